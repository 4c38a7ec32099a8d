"""Solvers side by side on one suite."""

from dataclasses import dataclass
from functools import cached_property
from statistics import geometric_mean, median

import numpy as np

from benchmarks.cutest.measure import SOLVERS, Measured
from benchmarks.problems import cutest
from benchmarks.tables import markdown

OURS, BASELINE = "sweep", "slsqp"
WORST_LISTED = 5


@dataclass(frozen=True)
class Comparison:
    names: list[str]
    columns: dict[str, dict[str, Measured]]
    """By solver, then by problem."""

    @cached_property
    def best(self) -> dict[str, float]:
        """The best known objective; where none is, the lowest that any solver found at a feasible point."""

        def found(name: str) -> float:
            judgements = [column[name].judgement for column in self.columns.values()]
            return min((judged.objective for judged in judgements if judged.feasible), default=np.inf)

        return {name: cutest.best_known().get(name, found(name)) for name in self.names}

    @cached_property
    def solved(self) -> dict[str, dict[str, int]]:
        """By solver: the calls on each problem that it solved."""
        return {
            solver: {name: row.calls for name, row in column.items() if row.judgement.solves(self.best[name])}
            for solver, column in self.columns.items()
        }

    def ratios(self, solver: str, other: str) -> dict[str, float]:
        """Of calls, on the problems that both solve."""
        theirs = self.solved.get(other, {})
        return {name: calls / theirs[name] for name, calls in self.solved[solver].items() if name in theirs}

    def summary(self) -> str:
        rows = []
        for solver, column in self.columns.items():
            false_claims = sum(row.claimed and name not in self.solved[solver] for name, row in column.items())
            ratios = self.ratios(solver, BASELINE).values()
            times = [1e3 * row.own_seconds / row.iterations for row in column.values() if row.iterations]
            figures = f"{geometric_mean(ratios):.2f}" if ratios else "", f"{median(times):.2f}" if times else ""
            rows.append([SOLVERS[solver].title, len(self.solved[solver]), false_claims, *figures])
        header = ["Solver", f"Solved, of {len(self.names)}", "False claims", "Calls / SLSQP's", "Own ms an iteration"]
        return markdown(header, rows)

    def where_peers_win(self) -> str:
        rows = []
        for peer in (solver for solver in self.columns if SOLVERS[solver].package and OURS in self.columns):
            ratios = self.ratios(OURS, peer)
            lost = sorted((name for name in ratios if ratios[name] > 1), key=lambda name: -ratios[name])
            rows.append(
                [
                    SOLVERS[peer].title,
                    ", ".join(name for name in self.solved[peer] if name not in self.solved[OURS]) or "none",
                    f"{len(lost)} of {len(ratios)}",
                    ", ".join(f"{name} {ratios[name]:.1f}" for name in lost[:WORST_LISTED]),
                ]
            )
        header = ["Peer", "Solves, and levelwise does not", "Takes fewer calls on", "levelwise's calls / its, at worst"]
        return markdown(header, rows) if rows else ""

    def failures(self) -> str:
        """levelwise's own."""
        rows = []
        for solver in (solver for solver in self.columns if not SOLVERS[solver].package):
            for name, row in self.columns[solver].items():
                if name not in self.solved[solver]:
                    judged, words = row.judgement, "FALSE CLAIM" if row.claimed else row.words[:100].replace("|", "/")
                    objective = f"{judged.objective:.7g} ({self.best[name]:.7g})"
                    figures = objective, f"{judged.violation:.0e}", f"{judged.kkt:.0e}"
                    rows.append([name, solver, row.calls, *figures, words])
        header = ["Unsolved", "Schedule", "Calls", "Objective (best)", "Violation", "KKT", "It said"]
        return markdown(header, rows) if rows else ""

    def by_problem(self) -> str:
        def cell(solver: str, name: str) -> str:
            return f"{self.columns[solver][name].calls}{'' if name in self.solved[solver] else ' (unsolved)'}"

        rows = ([name, *(cell(solver, name) for solver in self.columns)] for name in self.names)
        return markdown(["Calls", *(SOLVERS[solver].title for solver in self.columns)], rows)
