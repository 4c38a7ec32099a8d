"""Where a discipline keeps failing, steps follow the edge of that region, as its failures and successes outline it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from levelwise.formulation.block import Block
from levelwise.methods.multilevel import subproblem
from levelwise.methods.multilevel.parameters import (
    EDGE_DRAWS,
    EDGE_PLANS,
    FAILURES_AT_AN_EDGE,
    LEAST_EDGE_REDUCTION,
    SAFE_SHARE,
)
from levelwise.methods.multilevel.resolution import least_gain
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.trust_region import TrustRegion
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.separation import Edges, plausible_edges


def along_edge(state: State, step: Step, region: TrustRegion) -> Step | None:
    """The step with the highest expected reduction, if this one is likely to fail. It changes nothing."""
    counts = Counter(name for name in state.recent_failures if name)
    if not counts or (worst := counts.most_common(1)[0])[1] < FAILURES_AT_AN_EDGE:
        return None
    block = next((block for block in state.problem.blocks if block.name == worst[0]), None)
    if block is None or (edges := _edges(state, block)) is None:
        return None

    reads = np.isin(np.arange(len(state.x)), block.columns)

    if edges.share_allowing(step.step * reads) >= SAFE_SHARE:
        return None

    likeliest = step.likeliest or step
    merit = state.merit.with_penalty_for(likeliest, state.kkt.values)

    def expected(tried: Step) -> float:
        return edges.share_allowing(tried.step * reads) * merit.predicted_reduction(tried, state.kkt.values)

    candidates = []
    for k in range(EDGE_PLANS):
        cut = Quadratics.linear(-edges.offsets[[k]], edges.normals[[k]])
        cut = replace(cut, diagonal=2 * edges.curvatures[k] * reads[None])
        candidates.append(
            subproblem.solve(
                state.local, region.times(0.25 ** (k % 3)), likeliest.multipliers, state.row_slack, cut=cut
            )
        )
    best = max(candidates, key=expected)
    return replace(best, edge_gain=expected(best) / max(least_gain(state.kkt, best), LEAST_EDGE_REDUCTION))


def _edges(state: State, block: Block) -> Edges | None:
    """Over all the scaled unknowns."""
    columns, calls = block.columns, state.evaluator.outcomes[block]
    points = (np.array([state.x[columns], *(inputs for inputs, _ in calls)]) - state.x[columns]) / state.scales[columns]
    failed = np.array([False, *(not worked for _, worked in calls)])
    if not failed.any() or not points[failed].any(axis=1).all():
        return None
    if (found := plausible_edges(points, failed, EDGE_DRAWS, np.random.default_rng(state.evaluator.iteration))) is None:
        return None
    normals = np.zeros((EDGE_DRAWS, len(state.x)))
    normals[:, columns] = found.normals
    return replace(found, normals=normals)
