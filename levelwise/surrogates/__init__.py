"""Models over the whole range of some unknowns: one for each discipline, with the couplings resolved on them."""

from levelwise.surrogates.estimates import Doubt, Estimate
from levelwise.surrogates.readings import Reading, State, limits_reading, objective_reading, output_reading
from levelwise.surrogates.system import System

__all__ = ["Doubt", "Estimate", "Reading", "State", "System", "limits_reading", "objective_reading", "output_reading"]
