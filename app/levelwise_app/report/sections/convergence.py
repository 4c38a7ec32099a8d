"""How one optimization got to its design."""

from collections.abc import Iterator

from levelwise_app.report.blocks import Block, Note, Plots
from levelwise_app.report.plots import Plot, Series
from levelwise_app.report.words import counted, objective_name, titled
from levelwise_app.views.stored_job import StoredJob

# Below this share of its tolerance a residual is rounding error, and would squeeze the decades that matter.
FLOOR = 1e-4
FIGURES = ("iteration", "accepted", "estimated", "objective", "violation", "optimality")


def blocks(job: StoredJob) -> Iterator[Block]:
    problem, result, design = job.problem, job.final, job.best.get("design")
    if job.has_designs and design is None:
        return
    steps = [{key: step[key] for key in FIGURES} for step in job.events("iterate", design=design)]
    # A design may take several optimizations, each of which counts from 1.
    accepted = [
        step | {"iteration": k + 1} if job.has_designs else step for k, step in enumerate(steps) if step["accepted"]
    ]
    if not accepted:
        return
    numbers, last = [step["iteration"] for step in accepted], max(len(steps), accepted[-1]["iteration"])

    def course(key: str) -> list[Series]:
        values = [step[key] for step in accepted]
        return [
            Series("accepted steps", numbers, values),
            Series("result", [last], [getattr(result, key)], "dots", "ink"),
        ]

    def residual(title: str, key: str, tolerance: float) -> Plot:
        line = Series("tolerance", [numbers[0], last], [tolerance] * 2, "dashed", "good")
        return Plot(title, "step", [*course(key), line], FLOOR * tolerance)

    plots, options = [], problem.job.options
    if problem.job.objective:
        plots.append(Plot(titled(*objective_name(problem)), "step", course("objective")))
    if len(problem.row_lower):
        plots.append(residual("Violation", "violation", options.feasibility_tolerance))
    if problem.job.objective and any(step["optimality"] is not None for step in accepted):
        plots.append(residual("Optimality", "optimality", options.optimality_tolerance))
    yield Plots(plots)
    estimated = sum(step["estimated"] for step in accepted)
    yield Note(
        f"Design {design}: " * job.has_designs
        + f"{len(accepted):,} of {counted(len(steps), 'step')} accepted."
        + f" In {estimated:,} of them, the figures are estimates from the method's models." * bool(estimated)
        + " A violation or optimality far below its tolerance is drawn at a ten-thousandth of it."
    )
