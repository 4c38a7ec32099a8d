"""The recursive multilevel trust-region method in the infinity norm, for bounds alone.

Gratton, Mouffe, Toint and Weber-Mendonça (2007), Algorithm 2.1.
"""

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.feasible_descent import Descent, constraint_refusal
from levelwise.methods.rmtr.coarse_start import coarse_start
from levelwise.methods.rmtr.layout import coarsenings
from levelwise.methods.rmtr.levels import build_levels
from levelwise.methods.rmtr.minimization import Minimization
from levelwise.methods.rmtr.taylor import Step
from levelwise.methods.steps import Iterate, Run
from levelwise.methods.termination import failed_derivatives
from levelwise.numerics.arrays import Array, largest

# Differences cost a call for each unknown, at every step of every level.
MOST_DIFFERENCED_UNKNOWNS = 300


def refusal(problem: Problem) -> str | None:
    if reason := constraint_refusal(problem, "rmtr", "bounds"):
        return reason
    others = "use 'structured' or 'multilevel'"
    if len(problem.linear.lower):
        return f"'rmtr' takes bounds only, and the job has linear rows or constrained variables; {others}"
    if problem.job.formulas or any(block.listed not in (None, block.name) for block in problem.blocks):
        return f"'rmtr' takes no formulas and no scenarios, as it has no coarse levels for them; {others}"
    if (hierarchy := problem.job.hierarchy) is None:
        return f"'rmtr' needs a hierarchy of levels; give one, or {others}"
    coarser = coarsenings(problem)
    lacking = [block.name for block in problem.blocks if not block.description.hessian]
    if lacking and coarser and not hierarchy.disciplines:
        return f"Galerkin levels need a Hessian from '{lacking[0]}'; give one, name hierarchy.disciplines, or {others}"
    for level in [problem, *(coarsening.problem for coarsening in coarser if coarsening.problem)]:
        for block in level.blocks:
            if not block.description.jacobian and (count := len(block.columns)) > MOST_DIFFERENCED_UNKNOWNS:
                return f"'rmtr' needs a Jacobian from '{block.name}', which has {count} unknowns; or use 'multilevel'"
    return None


def run(evaluator: Evaluator, start: Point) -> Run:
    if (first := evaluator.point(start.x, derivatives=True)) is None:
        return failed_derivatives(evaluator)
    level, f = build_levels(evaluator, first)
    here = f.state_at(first)
    finest, descent = Minimization(level, f, here, f.bounds), Descent(evaluator, first)
    step = (evaluator.problem.job.options.rmtr_coarse_start and coarse_start(finest)) or finest.step()
    while (verdict := descent.verdict(_distance_to_go(finest, step))) is None:
        evaluator.begin_iteration()
        x = f.bounds.after(finest.here.x, step.move)
        if accepted := finest.take(step):
            descent.move_to(finest.here.measured)
        yield Iterate(
            x,
            accepted,
            f.trial.objective if f.trial else None,
            start.constraints,
            finest.radius,
            descent.stationarity if accepted else None,
            radii={each.name: each.radius for each in level.downwards() if each.radius is not None},
            substeps={step.kind: largest(step.move / level.scales)},
        )
        step = finest.step()
    return (yield from descent.reviewed(verdict))


def _distance_to_go(finest: Minimization, step: Step) -> Array:
    """Only a step that all the levels had a say in tells how far the answer is."""
    if step.predicted <= 0:
        return 0 * step.move
    return step.move if step.kind in ("recurse", "solve") else finest.radius * finest.level.scales
