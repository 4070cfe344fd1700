"""The numbers that shape the confidence and the covariance, beside the fitted ones in a `Calibration`."""

# Modes of the centre density
SECONDARY_MASS = 0.02  # probability; a lighter mode is not reported
FAINT_PEAK = 5e-4  # probability of one cell; a lower peak is no mode

# Features
RECENT_RATE = 0.2  # per frame; the `recent_*` features are means over a few frames
SLOW_RATE = 0.03  # per clear frame; the `slow_*` ones over about a second
SIZE_RATE = 0.05  # per frame; of the mean size that `size_change` compares with
AGREEMENT_RATE = 0.1  # per frame; of `slow_agreement`
LARGE_TARGET = 5.0  # log px; a larger target is shrunk for the network, so more pixels do not help
LEAST_RESHAPING = 1e-3  # squared log of the aspect ratio; even a rigid target's measured shape varies this much
LEAST_JITTER = 0.005  # log size per frame; the same for its sides
SUREST = 1e-3  # probability; a belief is kept this far from 0 and 1, to bound its logit
BELIEF_RECOVERY = 0.1  # logits per frame; how fast a spell of doubt is forgotten
CROSSING_REACH = 1.2  # sizes; a secondary mode that passes nearer may have been swapped with the target
CROSSING_FADING = 0.99  # per frame; after a swap all looks well again, so a close pass is remembered for long

# Without the target
LEAST_DRIFT = (0.05, 0.05, 0.03, 0.03)  # sizes per frame; the deviation that is added to (cx, cy, w, h) at least
PAPER_DRIFT = 0.3  # sizes per frame; that of the centre in the paper's mode, which has no motion model
LOST_FADING = 0.9  # per frame; the confidence keeps falling while the target is lost

# The covariance
WIDEST = 0.26  # of the box's sides; the deviation that it tends to, as a box on the target cannot be far off
THINNEST = 3.3  # ratio of the box's sides; a thinner one is known no worse across
