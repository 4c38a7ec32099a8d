"""The model under a driver, as functions from its design variables to its responses. All values are driver-scaled."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import RecordingDebugging
from openmdao.core.total_jac import _TotalJacInfo
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, largest
from levelwise.openmdao import scaled
from levelwise.protocols.function import Values, same_point
from levelwise.protocols.openmdao import solvers
from levelwise.protocols.openmdao.convergence import Convergence

Slopes = dict[str, dict[str, Matrix]]
# A Jacobian with a smaller share of nonzero entries is passed on as sparse.
SPARSE_SHARE = 0.1


class ModelBug(BaseException):
    """Carries an error that is no failed analysis past the optimizer, which would step around it."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class ModelRuns:
    def __init__(self, driver: Any) -> None:
        self._driver, self._problem = driver, driver._problem()
        self._model = self._problem.model
        self._last: Values | None = None
        self._coloured = False
        self.has_failed = False
        """Whether the latest run did."""
        self.linear = [name for name, meta in driver._cons.items() if meta["linear"]]
        self._nonlinear = [name for name in [*driver._objs, *driver._cons] if name not in self.linear]
        sources = ([meta["source"] for meta in metas.values()] for metas in (driver._designvars, driver._responses))
        self._relevant = solvers.between(self._model, *sources)
        self.warnings = solvers.complete_nonlinear_solvers(self._model, self._relevant)
        self._convergence = Convergence(self._model)

    @cached_property
    def has_derivatives(self) -> bool:
        if not self._problem._metadata["use_derivatives"]:
            return False
        if lacking := sorted(self._relevant & set(solvers.without_partials(self._model))):
            warnings.warn(f"{lacking} declare no partials, so levelwise takes differences", stacklevel=1)
            return False
        for path in solvers.complete_linear_solvers(self._model):
            warnings.warn(f"'{path or 'model'}' has no linear solver, so it is given a DirectSolver", stacklevel=1)
        return True

    def responses(self, design: Values) -> Values:
        self.run(design)
        return self._driver.get_objective_values() | self._driver.get_constraint_values()

    def precisions(self, design: Values) -> dict[str, float]:
        """Of the responses there, if a loop cannot be converged to its tolerance."""
        responses, share = self.responses(design), self._convergence.precision
        return {name: error for name, values in responses.items() if (error := share * largest(values))}

    def run(self, design: Values) -> None:
        """Unless the model is there already."""
        if same_point(self._last, design):
            return
        driver, self._last, self.has_failed = self._driver, None, True
        with self._sorting_errors():
            scaled.set_design(driver, design)
            with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
                driver.iter_count += 1
                with self._model._relevance.nonlinear_active("iter"):
                    warned = self._convergence.run(driver._run_solve_nonlinear)
                self.warnings += [words for words in warned if words not in self.warnings]
                self.has_failed = False
        self._last = design

    def nonlinear_slopes(self, design: Values) -> Slopes:
        self.run(design)
        with self._sorting_errors():
            if not self._coloured:
                self._problem.get_total_coloring(self._driver._coloring_info, run_model=False)
                self._coloured = True
            return self._totals(self._nonlinear) if self._nonlinear else {}

    def linear_slopes(self, design: Values) -> Slopes:
        self.run(design)
        driver = self._driver
        plan = _TotalJacInfo(self._problem, self.linear, list(design), "dict", approx=self._model._owns_approx_jac)
        if hasattr(plan, "_identify_unit_active_vars"):
            # OpenMDAO converts units only in the totals of the nonlinear responses.
            plan._identify_unit_active_vars()
        usual, driver._total_jac = driver._total_jac, plan
        try:
            with self._sorting_errors():
                return self._totals(self.linear)
        finally:
            driver._total_jac = usual

    def _totals(self, responses: list[str]) -> Slopes:
        totals = self._driver._compute_totals(responses, list(self._driver._designvars), return_format="dict")
        blocks: list[Array] = [block for by in totals.values() for block in by.values()]
        is_sparse = sum(map(np.count_nonzero, blocks)) < SPARSE_SHARE * sum(block.size for block in blocks)
        stored = sparse.csr_array if is_sparse else np.array
        return {of: {name: stored(block) for name, block in by.items() if block.any()} for of, by in totals.items()}

    @contextmanager
    def _sorting_errors(self) -> Iterator[None]:
        """Besides AnalysisError, a singular matrix or a stumble over NaN is the design's fault, and not the code's."""
        try:
            yield
        except (om.AnalysisError, np.linalg.LinAlgError):
            raise
        except Exception as error:
            if "singular" in str(error).lower() or not np.isfinite(self._model._outputs.asarray()).all():
                raise
            raise ModelBug(error) from None
