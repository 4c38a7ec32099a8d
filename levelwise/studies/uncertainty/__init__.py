"""Jobs whose inputs scatter: the statistics of one design, and the best design that holds."""

from levelwise.studies.uncertainty.plans import AssessmentPlan, ReliablePlan
from levelwise.studies.uncertainty.refusals import check_scatter

__all__ = ["AssessmentPlan", "ReliablePlan", "check_scatter"]
