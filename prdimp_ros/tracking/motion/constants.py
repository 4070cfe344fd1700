"""The numbers that shape motion estimation. A size is the root of the target box's area."""

# Time
USUAL_STEP = 1 / 30  # s; the step of frames without stamps, as most cameras have it
LONGEST_STEP = 5.0  # s; a longer gap would blow up every covariance
SHORTEST_STEP_SHARE = 0.2  # of the usual step; frames stamped on arrival come in bursts, but were not filmed so
FIRST_SHORT_STEP = 0.005  # s; stands in for the usual step in that bound until one is known
LONGEST_FIRST_STEP = 3 * USUAL_STEP  # s; the first gap often includes the start-up
STEP_RATE = 0.1  # per frame; the usual step follows the stamps, but not one dropped frame
CLOCK_JUMP = 1e6  # s; no camera pauses for weeks, so the clock was set, as on a robot that has just found a network
LATEST_STAMP = 1e11  # s; thousands of years after 1970, so a later stamp is in another unit
WARNING_FRAMES = 30  # frames; a warning about stamps lasts this long, so that a status display does not flicker

# A frozen picture
FREEZE_SAMPLES = 4_000  # pixels that are compared round the target, beside those of the whole picture
FREEZE_REGION = 2.0  # factor on the target's box; its surroundings are sampled more closely
REPEAT_MEAN = 0.05  # grey levels; the noise of even a good sensor changes pixels by more on average
REPEAT_LARGEST = 5  # grey levels; a codec that refines a still picture changes no pixel by more
STALLED_SECONDS = 0.2  # s; until then, repeats may be those of a slow camera, whose next picture is new
KEY_FRAME_NOISE = 3  # frames in a row in which a codec may add noise to a stalled picture
NOISE_BLOCK = 4  # samples; the side of the blocks over which such noise is averaged
NOISE_LARGEST = 24.0  # grey levels; a block that changes by more shows something new

# Camera motion
CORNERS = 40  # count; enough for RANSAC to outvote moving objects
FEWEST_CORNERS = 8  # count; fewer can agree on a wrong motion by chance
KEPT_CORNERS = 20  # count; with fewer left, corners are detected anew
CORNER_LIFE = 10  # frames; after that they are detected anew, as followed corners drift
AGREEING_SHARE = 0.35  # of the corners in view; a motion that fewer share belongs to an object
SURE_SHARE = 0.55  # of all corners; a motion that more share is not checked by correlation
CAMERA_TRIALS = 60  # of RANSAC; enough for that share
INLIER_DISTANCE = 0.8  # thumbnail px; about the error of the optical flow
CLEAR_CORRELATION = 0.2  # phase-correlation response; a lower one is noise
JUMP_DISAGREEMENT = 2  # thumbnail px; if correlation and flow differ by more, the flow starts again from the former
SAME_SCENE = 0.6  # Bhattacharyya coefficient of grey levels; below it the picture is a cut
FLAT_BACKGROUND = 3.0  # grey levels of deviation; on a flatter one, correlation would follow the target
LARGEST_SPIN = 0.5  # log zoom and radians together, in one frame; more is a failed fit
CAMERA_COASTING = 0.8  # per frame; the share of its last rate that an unmeasured camera keeps
CAMERA_COASTING_SECONDS = 0.5  # s; the rate says nothing about a longer gap
CAMERA_JUMP = 0.15  # of the image's height; a swinging camera goes on, but one that jumped this far does not

# Camera roll
QUICK_ROLL = 0.06  # rad per frame; a quicker turn of the picture is the camera's, and is followed at once
SMALL_ROLL = 0.35  # rad; the network bears this much, so half of it is ignored and less is not tried
CLEAR_ROLL = 0.8  # rad; past this, a trial that shows no gain settles the matter
ROLL_TRIAL_EVERY = 6  # frames; a trial costs one more pass of the network
ROLL_MARGIN = 0.3  # in units of `first_frame_fit`; a smaller gain is noise
ROLL_WIN = 0.6  # the same units; two such gains in a row, or one of three times this, turn the patches
ROLL_SIMILARITY_UNIT = 0.3  # similarity to the first frames that counts as one such unit
TURN_CONTINUITY = 0.5  # continuity; a track with less may be something else, and must not turn the patches
UPRIGHT_CREDIT = 0.8  # such units for each logit of predicted IoU that the upright patch has

# The flow inside the target's box
FLOW_SIDE = 48  # px; the side of the picture in which the flow is measured
FLOW_EXTENT = 1.25  # of the box's longer side; what that picture spans
FLOW_REACH = 0.36  # of the box's sides; the points keep this near its centre, as its rim is often background
FLOW_POINTS = 5  # points across the box
FLOW_INLIER = 0.8  # px of that picture; about the error of the flow
FLOW_AGREEING = 0.6  # of the points; a turn that fewer share is that of a limb
FLOW_TRIALS = 20  # of RANSAC; enough for that share
FLOW_TURN_GAIN = 1.25  # factor; edges and the background in its windows make the flow read a turn too low
FLOW_GROWTH = 0.04  # log size per frame; a box may grow by this much more than its pixels, to mend an old error
SWELLING_FADING = 0.995  # per frame; the flow's errors add up, but a box that took in a neighbour stays so for long
FLOW_INSIDE = 0.9  # of the box; past the image's edge its pixels are repeated, and seem to turn and stretch
FLOW_SECONDS = 0.35  # s; over a longer gap the flow is not to be trusted

# Kalman filter
MEASUREMENT_ERROR = 0.05  # sizes; the deviation of a well-seen centre
FIRST_SPEED = 5.0  # sizes/s; the deviation of a new track's unknown velocity
VELOCITY_SECONDS = 2.0  # s; the velocity fades, or a hidden track would run off for ever
JUMP_INNOVATION = 6.0  # normalised innovation; a larger miss is a jump, which says little of the velocity
FIRST_PROCESS_NOISE = 100.0  # sizes²/s³; generous until the target's own is known
PROCESS_NOISE_RANGE = (0.5, 3e4)  # sizes²/s³; from a parked car to a bouncing ball
PROCESS_NOISE_RATE = 0.3  # per frame, on the log; it adapts within a few frames to a manoeuvre

# Size
CROWDED_SIZE_DOUBT = 0.7  # share of trust lost in a crowd; the box head takes two touching look-alikes for one
LARGEST_SIZE_STEP = 0.4  # log size per frame; bounds the harm of one bad box
ASPECT_RATE = 0.7  # of the size's rate; the shape is measured worse than the scale
USUAL_SIZE_RATE = 0.1  # per frame; the usual size is the memory that a doubted size returns to
SIZE_PULL = 0.1  # per frame at no trust; toward the usual size, lest the box swell over neighbours
ASPECT_PULL = 0.08  # per frame; toward the usual shape, which changes less than its measurements
VISIBLE_SHARE = 0.2  # of each side; this much of a box stays in the image, so that there is something to see
SMALLEST_SIDE = 2.0  # px; a smaller box cannot be resampled

# Image velocity
VELOCITY_RATES = (0.1, 0.3, 0.9)  # per frame; running means for steady to agile targets
VELOCITY_GAINS = (0.5, 1.0)  # factor; half suits a target that keeps turning back
VELOCITY_LAG = 3  # frames; each mean is judged over about a controller's delay
VELOCITY_MISS_RATE = 0.05  # per frame; the memory of how well each mean has predicted
VELOCITY_ERROR_RATE = 0.25  # per frame; the reported deviation follows a manoeuvre quickly
VELOCITY_SHARPNESS = 10  # exponent; gives nearly all weight to the best mean, without switching abruptly
VELOCITY_JUMP = 2.0  # sizes; a longer step is a change of track, not motion
VELOCITY_COASTING_SECONDS = 0.5  # s; without the target, its velocity is soon unknown
FIRST_VELOCITY_ERROR = 3.0  # sizes/s; that of a velocity that is unknown
LEAST_VELOCITY_ERROR = 0.1  # sizes/s; even a steady target may start to move
VELOCITY_ERROR_GAIN = 0.85  # factor; from the mean length of a miss to about the deviation of one axis
