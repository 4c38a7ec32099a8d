"""The method's tuned constants, each with its reason. Those of the models and the scaling are beside them."""

# --- The subproblem

# The rest of the radius is left for the objective.
RESTORING_SHARE = 0.9
# The objective waits while a step removes less than this share of the violation.
LEAST_RESTORATION = 0.03
# An unknown that must stay positive often divides something, so where it curves a step takes at most this share of it.
MOST_SHRINKING = 0.6
# Rows that a step misses by this share of its length count as met.
PRECISION = 1e-5

# --- The sweep

# Corrections stay within this fraction of the planned step.
CORRECTION_SHARE = 0.25
# A violation under this share of the step is left to the next plan, which keeps the calls at one point.
NEGLIGIBLE = 0.01
# A sweep is abandoned when a model misses by this many times what the step could change.
WILD = 5.0
# Each stage solves a correction over all unknowns, and is a round of waiting.
MOST_STAGES = 8

# --- Evaluation skipping

# A call is skipped while the model's weighted error is under this share of the worst model's.
VALUES_SHARE = 0.03
# No call is worth an error under this share of the optimality tolerance.
LEAST_ERROR = 0.03
# A looser tolerance ends the same path sooner. Models left that stale would cost more steps than they save calls.
LOOSEST_TOLERANCE = 1e-6
# A row matters within this many times its likely error of a limit, and then counts at least this much.
SAFE_MARGIN, LEAST_WEIGHT = 3.0, 0.1

# --- Merit function, funnel and acceptance

# The penalty stays this far above the multipliers' norm, which makes it exact, and falls by at most this factor a step.
PENALTY_MARGIN, PENALTY_DECAY = 1.2, 0.5
# The funnel opens at this many times the infeasibility, and shrinks by this factor down to this width.
FUNNEL_OPENING, FUNNEL_DECAY, NARROWEST_FUNNEL = 1.25, 0.95, 1e-2
# The share of the predicted reduction at which a step is accepted.
LEAST_RATIO = 1e-4
# A rise of more than this many times the predicted reduction is rejected, whatever the iterate before.
WORST_RISE = 2.0
# An estimate that was off by this share of the predicted reduction has misled the step.
MISLEADING = 0.3

# --- The trust region

# Shares of the predicted reduction: to keep the radius, and to widen it.
FAIR_RATIO, GOOD_RATIO = 0.1, 0.6
LARGEST_RADIUS = 8.0
# The trust region's shape changes by these factors, up to a limit.
QUICKLY, SLOWLY, MOST_STRETCH = 4.0, 1.5, 100.0

# --- Calls at the iterate

# At least this often every discipline is measured at one point, so that a job cut short has a recent best point.
MOST_ESTIMATED_STEPS = 3
# Estimates have led astray if the merit has risen by this much since every discipline was last measured.
ASTRAY = 1e3
# After they have hidden a rise this often, every iterate is measured, lest the descent go round in circles.
MOST_HIDDEN_RISES = 4
# Rejections in a row before the iterate is measured, before it is differentiated, and before curvature is dropped.
TO_MEASURE, TO_DIFFERENTIATE, TO_FORGET = 2, 3, 5
# A rough iterate that fails goes back this share of the way to the last one that was measured.
RETREAT = 0.002
# Rejections within this radius cast doubt on differences.
NOISY_RADIUS = 1e-4

# --- Termination

# A bound within this fraction of an unknown's scale is touched.
BOUND_CONTACT = 1e-8
# A gain under this share of the tolerance, relative to the typical slope or the level, is not worth a step.
WORTHLESS = 1e-3
# The error that a gradient may have where it only gives multipliers their signs, and their reported values.
VERTEX_ERROR, MULTIPLIER_ERROR = 1e-2, 5e-3
# A violation with a steeper slope than this is at no minimum.
LEVEL_VIOLATION = 1e-2
# The trust region has cut short a step of this share of its radius.
CUT = 0.99
# A residual is held against at most these multiples of the terms that cancel in it, or of the objective's level.
STEEP, LEVELS = 20.0, 2.0
# An objective this many squared tolerances of both its past fall and its typical slope has a minimum of zero.
VANISHED = 10.0
# A fit is exact once its misses, beside the measurements, are within this share of the optimality tolerance.
EXACT_FIT = 0.1
# Without help from the past, a point must hold to these tolerances if steps hardly improve it, and if none can.
NEARLY, ROUGHLY = 3e-5, 1e-3
# For a small objective that has fallen far, this slope in the user's unit is small enough.
LEAST_SLOPE = 1e-5
# A slope that a bound blocks counts for this share, which only keeps rounding from mattering.
BLOCKED_SHARE = 1e-8
# A gradient of this many times the objective's level belongs to a steep stretch, as of a penalty.
STEEP_RISE = 1e7
# A multiplier times its row's curvature is at most this many times the objective's slope.
EXPLODING = 1e5
# A row in small units must hold to this many feasibility tolerances of its level, or to this many times its noise.
ROW_LEVELS, ROW_NOISES = 30.0, 10.0
# Steps lost in noise before differences are sharpened, and before the descent is given up.
NOISY_STEPS, MOST_STEPS_IN_NOISE = 2, 5
# Over this many steps the objective must move, and a violation that no plan removes must fall by a hundredth.
PATIENCE = 20
# An acceptable point is polished until, over this many steps, each has gained under this share of the tolerance.
POLISHING_STEPS, LEAST_MOVEMENT = 6, 0.02
SMALLEST_RADIUS = 1e-11
# Unknowns that have grown by this factor are taken to be running off.
RUNAWAY = 1e13

# --- Termination within the outputs' precision

# An equality may be missed by this share of its tolerance, which still prints as met.
EQUALITY_MARGIN = 0.2
# A reduction is measurable above this many units of the objective's precision, and this many of each active row's.
OBJECTIVE_UNITS, ROW_UNITS = 0.5, 0.3
# A row's precision counts with at most this scaled multiplier: a design that is measured feasible and lower is better.
LARGEST_MULTIPLIER = 3.0
# So many plausible models must all see no measurable reduction.
DRAWS = 6
# They look this far, in scales, and less far by this factor after each try that gains nothing.
FIRST_REACH, REACH_DECAY = 0.5, 0.7
# After new ground, so many trials are made even for this share of a measurable reduction: valleys curve.
LAST_TRIALS, FAINT_GAIN = 2, 0.1
# The radius grows until a step predicts this many measurable reductions, or else its outcome would be mostly noise.
CLEAR_GAIN = 4.0
# So many trials, and two more for each unknown, may find no new ground before the descent ends.
IDLE_TRIALS = 15
MOST_SURPRISES = 3
# A reduction of this many measurable ones means new ground, and restores the reach.
NEW_GROUND = 10.0

# --- Edges of regions where a discipline fails

# So many of so many trials in a row must fail in one discipline. Fewer are taken for chance.
FAILURES_AT_AN_EDGE, RECENT_TRIALS = 3, 10
# So many plausible edges judge a step, and steps are planned along so many of them.
EDGE_DRAWS, EDGE_PLANS = 60, 12
# A step that this share of them allow is tried as it is.
SAFE_SHARE = 0.7
EDGE_SHRINKING = 0.8
# Each trial finds only one binary digit of an edge, so it is followed only while this reduction in merit is expected.
LEAST_EDGE_REDUCTION = 1e-5

# --- Restarts

FIRST_RADIUS, LATER_RADIUS, CAUTIOUS_RADIUS = 0.5, 0.1, 0.01
# How far, in scales, a point of least violation is left in turn before the job is called infeasible. A negative one
# mirrors the one before it. A job with no objective has nothing else to spend its calls on, and tries the start too.
PERTURBATIONS, START_PERTURBATIONS = (0.2, 3.0, -3.0, 1.0), (0.1, -0.1, 0.3, -0.3)
# A second stall within this many scales of the first is final.
SAME_PLACE = 1e-2

# --- Kinks

# A kink is told from a jump over this length, in scales.
KINK_PROBE = 1e-4

# --- Saddles

# Curvature in untried directions is probed over this length, in scales, at most this often.
SADDLE_PROBE, MOST_SADDLE_PROBES = 0.03, 3
# Moves that agree to this share of the longest one were tied by a symmetry.
TIED = 1e-6
# Iterates that are kept to tell which directions have been tried.
LONGEST_PATH = 30
