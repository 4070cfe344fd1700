"""The numbers of `world/` that are not settings. A size is the longer side of the box."""

# The target's shape
TAPER = 0.6  # of the radius: a head and feet are narrower than the body, and stay this far inside the rims
SHAPE_ERROR = 0.15  # of the radius: by how much each side may stand out, since few footprints are circles
STEEP_SINE = 0.5  # from 30° above, what shows of the rims is in doubt by as much as the taper itself
UNKNOWN_HEIGHT_ERROR = 2.0  # sizes: from straight above a box shows no height, and a person is three sizes tall
SURFACE_ERROR = 0.5  # of the way from the centre to the surface, where a depth is really measured

# A box's errors
BORDER_PIXELS = 2.0  # an edge so near the image's border may be where the image cuts the target off
CUT_EDGE_ERROR = 1.5  # sizes: how far the target may go on beyond such an edge
LEAST_BOX_ERROR = 0.1  # pixels: no box is better, and a covariance of zero has no Cholesky factor
USUAL_BOX_ERROR = 0.05  # of its width and height, for a box that comes with no covariance
LASTING_BOX_SHARE = 0.5  # of the variance: a tracker repeats much of its last frame's error
POSITION_NOISE = 0.02  # metres: the jitter of the camera's place, and the sway of a walker
NOISE_LEFT = 0.2  # of its variance, once the filter has averaged it: cues are weighed by this and by their biases

# The ground is level or sloping
SLOPE_SHARES = (0.75, 0.25)
SLOPE_VARIANCES = (0.04, 3.88)  # of `ground_slope` squared, which is their mean: by default 0.3° and 3°

# When cues give a fix
MOST_RANGE_ERROR = 0.75  # of the range: with more, the target might as well be at the horizon
FURTHEST = 1e5  # metres: past it, the world is not flat, and a variance swamps the others
CONFLICT = 16.0  # χ² of four standard deviations: past it, the target is not on the given ground
CUE_GAP_SECONDS = 0.5  # for which a better cue is expected back, as after a hole in the depth
BIAS_STEP = 10.0  # standard deviations allowed for the step between two cues: so many that it never shows as a velocity

# The motion modes: one that keeps its course, and one that manoeuvres
PROCESS_NOISE = (0.03, 3.0)  # m²/s³: in a second, the velocity changes by about 0.2 and 2 m/s
MODE_SECONDS = (20.0, 1.0)  # how long each usually lasts
FIRST_SPEED = (1.0, 15.0)  # m/s, as a standard deviation: a walker, and a vehicle
JUMP = 30.0  # χ² that a measurement of the same object passes about once in a million
JUMP_FRAMES = 2  # in a row that show a jump: one alone may be a bad box

# Where a hidden target can be
TURN_REACH = 1.5  # of the way that it went unseen: a turn by a right angle ends 1.41 times that from the prediction
WALKING_SPEED = 1.0  # m/s: one that stood may have set off
REACH_DEVIATIONS = 2.0  # of the measured place
STRIDE = 0.5  # metres: by this much, the middle of a body's underside is a matter of its stance

# Transforms
KEPT_SECONDS = 10.0  # as tf2 keeps them
MOST_SAMPLES = 10_000  # of one frame: those seconds at 1 kHz
MOST_FRAMES = 1000  # bounds the memory when a publisher keeps inventing names
CLOCK_JUMP_SECONDS = 0.5  # a transform that is older than its frame's newest by more is from a bag that looped
QUATERNION_TOLERANCE = 0.01  # on its squared length, as in tf2
