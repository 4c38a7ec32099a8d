"""The performance profile of Dolan and Moré (2002), on calls."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cutest.comparison import Comparison
from benchmarks.cutest.measure import SOLVERS

WIDEST_FACTOR = 16
# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "sweep": ("#0072B2", "-", 2.4),
    "parallel": ("#56B4E9", "-", 2.4),
    "slsqp": ("#D55E00", "--", 1.5),
    "ipopt": ("#009E73", "-.", 1.5),
    "uno": ("#CC79A7", ":", 1.9),
}


def draw_profile(comparison: Comparison, path: Path) -> None:
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    axes, count = figure.subplots(), len(comparison.names)
    for solver, solved in comparison.solved.items():
        fewest = [min(other[name] for other in comparison.solved.values() if name in other) for name in solved]
        factors = np.sort(np.array(list(solved.values())) / fewest)
        corners = np.unique([1, *factors, WIDEST_FACTOR])
        shares = 100 * np.searchsorted(factors, corners, side="right") / count
        colour, dashes, width = STYLES[solver]
        title = SOLVERS[solver].title.replace("`", "")
        axes.step(corners, shares, where="post", label=title, color=colour, linestyle=dashes, linewidth=width)
    ticks = [1, 1.5, 2, 3, 4, 6, 8, WIDEST_FACTOR]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}×" for tick in ticks])
    axes.minorticks_off()
    axes.set(xlim=(1, WIDEST_FACTOR), ylim=(0, 101), ylabel=f"Solved, % of {count} CUTEst problems")
    axes.set_xlabel("Discipline calls allowed, over the fewest that any solver needed")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
