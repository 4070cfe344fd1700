"""The numbers that shape how the labelling tools' exports are read and written."""

MAX_EXPORT_BYTES = 128 * 2**20  # about a million boxes as CVAT writes them
MAX_WRITTEN_KEYFRAMES = 400_000  # so that what is written stays within the limits for reading it
MAX_TRACKS = 10_000  # of one video; MOT20's densest has about 1,200
MAX_TRACK_FRAMES = 10_000_000  # tracks times frames; each takes 35 bytes, and a few keyframes can ask for them all
LARGEST_NUMBER = 1e9  # no frame, pixel or id is as large, and sums of such stay exact
MOST_LISTED = 20  # tracks or videos that an error names, to keep it to a line or two
PIXEL_DECIMALS = 3  # of a written coordinate in px
PERCENT_DECIMALS = 6  # of a written coordinate in percent: as fine as the above, up to the largest picture

# Label Studio counts frames as the browser's duration times the project's frame rate.
COUNT_ROUNDING = 1  # frames; it rounds that product up
LENGTH_SLACK = 1.0  # s; a sound track may outlast the pictures
LENGTH_SHARE = 0.1  # of the length; labels that are off by more than both are of other footage
SLOWEST_RATE, FASTEST_RATE = 0.1, 10_000  # frames a second; beyond these, the file's times are in another unit
