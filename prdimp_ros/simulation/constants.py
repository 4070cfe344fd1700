"""The numbers of the simulated flight. A pair is the range that a seed draws from."""

import math

RATE = 20  # Hz: pictures, and steps of the simulation
SECONDS = 60  # the length of a scene

# The camera is a drone's reduced video stream.
IMAGE_SIZE = (640, 360)  # px
FIELD_OF_VIEW = 70.0  # degrees across
TILT = math.radians(36)  # down, so that a walker at `DISTANCE` is in the middle; the horizon is never in view
SENSOR_NOISE = 2.0  # grey levels, standard deviation
JPEG_QUALITY = 90

# The drone is a small multirotor that holds its own altitude.
ALTITUDE = 6.0  # m
DISTANCE = 7.0  # m over the ground, which it is to keep
MAX_SPEED = 3.0  # m/s
PATIENCE = 5.0  # s for which it flies on while the target is unseen: some of it is hidden for about that long
DELAY = 0.15  # s from an exposure until the drone takes up the command for it
LAG = 0.4  # s: the time constant with which its velocity follows the command
TURN_LAG = 0.15  # s: the same for its yaw rate
SWAY = math.radians(1.0)  # root mean square of the roll and pitch that the wind causes
SWAY_HZ = (0.2, 1.2)
ATTITUDE_ERROR = math.radians(0.5)  # root mean square, on each axis, of the error in the attitude that it reports
ATTITUDE_ERROR_HZ = (0.02, 0.3)  # an attitude filter drifts; it does not jitter

# The walkers are adults.
USUAL_HEIGHT = 1.72  # m: what the tracker is told
HEIGHT = (1.6, 1.85)  # m
PACE = (1.1, 1.5)  # m/s
STRIDE = 0.83  # two steps, as a share of the height
CLOTH_BRIGHTNESS = 0.15  # standard deviation of the logarithm of a garment's brightness, between look-alikes
CLOTH_TINT = 0.06  # the same for each of its colour channels
BACKPACK_SHARE = 0.3

# The target's walk has one turn and one roof, in either order.
EVENT_TIMES = ((15.0, 21.0), (39.0, 45.0))  # s: far enough apart for the drone to be behind the target again
TURN = (math.radians(70), math.radians(110))
TURN_SECONDS = 2.5
HIDDEN_SECONDS = 2.0  # for which the roof hides all of the target from a drone that keeps its distance
ROOF_HEIGHT = 2.3  # m
ROOF_WIDTH = 3.6  # m

# Each look-alike walks a straight line that meets the target's.
MEETING_INTERVAL = 5.0  # s
MEETING_GAP = (0.6, 1.2)  # m between the two, as they pass
PERSONAL_SPACE = 0.5  # m: nobody comes nearer to the target

# Scoring
DISTANCE_TOLERANCE = 1.5  # m
OFF_TARGET_IOU = 0.3  # a box that overlaps the target less, and a look-alike more, is on the look-alike
