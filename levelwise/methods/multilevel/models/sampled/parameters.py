"""The tuned constants of the sampled models, each with its reason."""

# --- The fit

# The first samples move each input by this share of its scale: far above the rounding, and still fairly linear.
FIRST_SPREAD = 0.1
# They are useless if an output changes among them by this many times its value.
DWARFING = 1e4
# Samples span a direction if they reach this share of the radius along it.
POISED = 0.4
# A failed sample is tried again at these multiples of its move.
RETRIES = (-1.0, 0.5, -0.4, 0.1)
# Earlier calls this close together, in scales, count as one sample: of a rough output, and of one with saw teeth.
SAME_SAMPLE, SAME_TOOTH = 1e-4, 1e-2
# A model is fitted to at most this many samples beyond three for each input.
SPARE_SAMPLES = 45
# The search for a prior starts afresh at every so many samples, since it can settle in a poor one.
FRESH_SEARCH = 5
# Beyond this many operations a fit, a discipline is differenced, with steps fitted to its noise.
MOST_ARITHMETIC = 3e9
# A long vector that formulas read is fitted in this many runs of neighbouring entries, each under one prior.
MOST_FAMILIES = 8
# A sample is left out if what formulas read of it is this many times as large as at the centre and at the start.
BLOWN_UP = 1e3
# A clean output is given this relative precision, which keeps its fit well posed.
FINEST = 1e-14
# Over this move, in scales, any noise that would spoil differences outweighs the slope.
NOISE_PROBE = 1e-9
# From so few samples, the noise may be this many times what they show.
NOISE_MARGIN = 4.0

# --- Geometry

# After a poor step, a sample is taken if the gradient's deviation is this share of the slope that the step counted on,
DOUBTFUL_SLOPE = 0.3
# and the sample would remove this share of its variance.
WORTH_LEARNING = 0.6

# --- Before a stop

# The samples must span the distance over which curvature adds this many measurable reductions.
CERTIFYING_RISE = 30.0
# A plausible model has errors of this many times their likely size.
BOLDNESS = 1.5
# For the KKT test, a gradient's error is taken as so many standard deviations. Probes for it have one of these lengths.
SIGMAS, PROBE_LENGTHS = 5.0, (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# On clean outputs, differences take over after this many times the samples that a fit can hold.
PATIENCE = 3
# Every input must have moved among the samples within this distance.
NEAR = 0.01
