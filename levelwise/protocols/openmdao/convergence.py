"""How far a run of an OpenMDAO model has converged its loops. OpenMDAO itself may only print a line."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om

from levelwise.numerics.arrays import largest
from levelwise.protocols.openmdao.solvers import iterates

# A Gauss-Seidel solver tests its last change, which only estimates the residual.
SLACK = 10
# Once further runs gain nothing, a loop's relative error is its precision: silently up to the first, and at most the
# second. Stopping at six digits while runs still gain tripled the points tried, to tell noise from progress.
UNREMARKABLE, COARSEST = 1e-6, 1e-3
ROUNDING = 1e-12
# An implicit component's residual has units of its own, so it is judged by how far it has fallen, and more strictly.
IMPLICIT_WEIGHT = 1e3
LEAST_GAIN, MOST_RUNS = 0.9, 100


class _Shortfall(NamedTuple):
    error: float
    """Relative."""
    solver: str
    residual: float
    iterations: int


class Convergence:
    def __init__(self, model: Any) -> None:
        self._model = model
        self.precision = 0.0
        """The relative error that the latest run was left with, or zero if its solvers met their tolerances."""
        self._cold_residuals: dict[str, float] = {}

    def run(self, run_once: Callable[[], object]) -> tuple[str, ...]:
        """Runs again while a solver that has stopped early still gains. Returns warnings.

        Raises AnalysisError if it does not converge, and then leaves no bad guess for the next point.
        """
        state = self._model.get_nonlinear_vectors()[1]
        before = state.asarray(copy=True)
        try:
            return self._repeated(run_once)
        except Exception:
            state.set_val(before)
            raise

    def _repeated(self, run_once: Callable[[], object]) -> tuple[str, ...]:
        previous: _Shortfall | None = None
        for _ in range(MOST_RUNS):
            run_once()
            worst = max(self._shortfalls(self._model, 0.0), default=None)
            if worst is None:
                self.precision = 0.0
                return ()
            gains = not previous or worst.solver != previous.solver or worst.residual < LEAST_GAIN * previous.residual
            if not (gains and np.isfinite(worst.residual)):
                break
            previous = worst
        assert worst
        if worst.error > COARSEST:
            words = f"its residual is {worst.residual:.3g} after {worst.iterations} iterations"
            raise om.AnalysisError(f"{worst.solver} did not converge: {words}")
        self.precision = worst.error if worst.error > ROUNDING else 0.0
        if worst.error <= UNREMARKABLE:
            return ()
        return (f"{worst.solver} does not reach its tolerance, so the results have as few as three digits",)

    def _shortfalls(self, system: Any, tolerated: float) -> Iterator[_Shortfall]:
        """An inner solver may stop early, if its residual ends within what the solvers around it ask of theirs."""
        if iterates(system):
            solver, options = system.nonlinear_solver, system.nonlinear_solver.options
            tolerated = np.fmax(tolerated, np.fmax(options["atol"], options["rtol"] * solver._norm0))
            if np.isfinite(solver._norm0):
                self._cold_residuals.setdefault(system.pathname, solver._norm0)
            if _may_have_given_up(system):
                with system._scaled_context_all():
                    system._apply_nonlinear()
                    residual = float(system._residuals.get_norm())
                    error = 0.0 if residual <= SLACK * tolerated else self._relative_error(system, tolerated)
                if error:
                    name = f"the {type(solver).__name__} of '{system.pathname or 'model'}'"
                    yield _Shortfall(error, name, residual, solver._iter_count)
        for child in system.system_iter(recurse=False):
            yield from self._shortfalls(child, tolerated)

    def _relative_error(self, system: Any, tolerated: float) -> float:
        """Of the worst variable. Scaled, as the solver's tolerances are."""
        implicit = {part.pathname for part in system.system_iter(include_self=True, typ=om.ImplicitComponent)}
        cold, errors = self._cold_residuals.get(system.pathname, 0.0), [0.0]
        for name, residual in system._residuals._abs_item_iter():
            if not np.isfinite(residual).all():
                return np.inf
            if (size := largest(residual)) > tolerated:
                is_state = name.rpartition(".")[0] in implicit
                scale = cold / IMPLICIT_WEIGHT if is_state else largest(system._outputs._abs_get_val(name))
                errors.append(size / scale if scale > 0 else np.inf)
        return max(errors)


def _may_have_given_up(system: Any) -> bool:
    solver = system.nonlinear_solver
    if not all(np.isfinite(vector.asarray()).all() for vector in system.get_nonlinear_vectors()[1:]):
        return True
    return solver._iter_count > 0 and (solver._iter_count >= solver.options["maxiter"] or solver.options["stall_limit"])
