"""The numbers that shape the camera's behaviour."""

HEARTBEAT_SECONDS = 1.0  # as the protocol asks
SHORTEST_INTERVAL = 0.01  # seconds between two messages of a stream: the protocol's own example asks for 10 µs
FOLLOW_INTERVAL = 0.1  # seconds between two FOLLOW_TARGETs
RETRANSMISSION_SECONDS = 3.5  # a ground station that misses an acknowledgement sends its command again within this
PROMPT_SECONDS = 0.2  # that a point waits for its box before IN_PROGRESS: MAVSDK sends a command again after 0.5 s
PROGRESS_SECONDS = 1.0  # between two IN_PROGRESS: MAVSDK gives a command up after three seconds without one
MOST_TEXT = 149  # bytes of a reason that go to the ground station: three STATUSTEXTs

POLL_SECONDS = 0.05  # how soon closing, or a frame that stays incomplete, is noticed
FRAME_SECONDS = 0.3  # the longest frame takes this long at 9600 baud, so one that takes longer was noise
RECONNECT_SECONDS = 1.0  # between two attempts to open a link, and the longest that one may take
MOST_PEERS = 8  # addresses that `udpin` sends to: those that were heard last
READ_BYTES = 65536  # the largest datagram
DEFAULT_BAUD = 57600  # that of telemetry radios

POINT_SIZE = 0.1  # the box's side as a share of the image's shorter side, for a point without a radius
SMALLEST_SIDE = 8.0  # pixels: a smaller circle shows too little to track, so it says only where the target is

HEADING_SIGMAS = 2.0  # a speed within this many standard deviations of zero gives no heading
LARGEST_NUMBER = 1e12  # of a position, speed or variance: more is a fault, and may not fit a 32-bit float
