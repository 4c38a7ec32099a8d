"""The scaling's tuned constants, each with its reason."""

# --- Variable scaling at the start

# A start below one may be small by chance, so its scale may be this many times as large.
LIFT = 10.0
# A guess is in doubt if it is this many times too large, or too small, for the outputs' gradients or their bending.
OVERSIZED, UNDERSIZED = 100.0, 30.0
# A wider scale changes the outputs by this share. It covers at most that share of its range.
REACH_SHARE, RANGE_SHARE = 0.3, 0.2
# No scale is widened beyond this many times the largest. Nor is one narrowed by more than that: its slope is singular.
FARTHEST, SINGULAR = 1e6, 1e9
# Differences over a scale that was this many times too large are taken again.
BLURRED = 1e3
# A coupling's entry is sized to have this share of the steepest slope in some function that reads it.
LEAST_INFLUENCE = 0.1

# --- Variable scaling on the way

# An unknown is outside its scale beyond this factor, either way.
SCALE_DRIFT = 4.0
# A start this many times too large gives way to a scale halfway back, in decades.
OUTGROWN = 1e4
# An unknown is oversized when the models curve this many times more in it than in the median one, and by this much.
OUTLYING_CURVATURE, LEAST_CURVATURE = 100.0, 10.0
# A coupling's scale may be this many times too large, and then shrinks to this many times what fits.
LOOSE_COUPLING, EASY_COUPLING = 30.0, 3.0

# --- Row scaling

# Row scales change only once they are off by this factor, since each change also changes the merit function.
DRIFT = 10.0
# A function's scale is at least these shares of its curvature and of its violation.
CURVATURE_SHARE, VIOLATION_SHARE = 0.03, 1e-3
