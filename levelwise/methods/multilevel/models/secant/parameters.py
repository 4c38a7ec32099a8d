"""The secant models' tuned constants, each with its reason."""

# --- The fit

# One discipline's model is dense from this fill on, if it has at least this many entries.
DENSE_BLOCK_FILL, FEWEST_DENSE_ENTRIES = 0.1, 2500

# Over a shorter step, in scales, rounding hides curvature.
SHORTEST_CURVED_STEP = 1e-7
# Over a shorter one, the change in differenced gradients is mostly their error.
SHORTEST_SECANT = 1e-6
# Values that miss the model by this many times its own change are not used to bend it.
WILDEST = 100.0
# The same for an output's first curvature, of its value too.
WILDEST_AT_FIRST = 1e4
# Two curvatures agree if their difference is under this share of their sum.
AGREEMENT = 0.5
# Values that agree with the model may do so by chance, so they lower its roughness only to this share.
CURVATURE_ERROR_KEPT = 0.1
# A model goes unchecked while no input moves more than this many times as far as it has been tested.
UNTESTED_REACH = 5.0
MOST_SECANTS = 30
# Numbers kept for one discipline's secants; large disciplines remember fewer of them.
SECANT_BUDGET = 1_000_000
# Beyond one for each input: steps are seldom independent, but older ones go stale.
SPARE_SECANTS = 8
# Kept beyond those, in case the iterate comes back their way.
RESERVE_SECANTS = 2
# The weight of a fit's earlier record against its latest prediction.
SCORE_MEMORY = 0.5

# --- Jacobians

# One is skipped while the weighted error is under these shares of the worst model's, and of the KKT residual.
# Differences cost a call for each input, so more error is borne.
JACOBIAN_SHARES, DIFFERENCE_SHARES = (0.03, 0.02), (0.2, 0.1)
# Gradients are in doubt when they miss this share of a step's change, and wrong when they miss this share of a probe's.
DOUBTFUL, WRONG = 1e-2, 2e-3
# Over a step this short, curvature is no excuse.
SHORT_STEP = 3e-3
# A Jacobian that has never worked is not asked for again after this many tries.
MOST_FAILED_JACOBIANS = 3

# --- Kinks

# Among this many changes of gradient, two that agree to this share are one jump, if one step was this short.
MOST_JUMPS, SAME_JUMP, KINK_STEP = 20, 0.1, 1e-2
