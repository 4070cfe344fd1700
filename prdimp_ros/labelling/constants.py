"""The numbers that shape labelling."""

# Which frames are labelled. docs/labelling.md says how these were chosen.
LEAST_OVERLAP = 0.5  # IoU of the two models' boxes, below which a frame is in dispute
LEAST_CONFIDENCE = 0.7  # the tracker's, likewise
SAM_SHARE = 0.25  # of a label, which is a weighted mean of the two boxes; a mask often lacks a part of the target
LEAST_OVERLAP_OF_PASSES = 0.5  # IoU of a forward and a backward pass; below it, one of them is a miss

MOST_TARGETS = 100  # of one video: each is a button on the page
MOST_UNDOS = 200  # edits that can be taken back; each keeps a copy of one target's marks
MOST_RUNNING = 8  # passes that take turns; each holds a tracker's memory
TURN_FRAMES = 30  # of a pass, before another has its turn; each change costs a seek in the video
REPLAY_FRAMES = 60  # how far back an interrupted pass looks for a frame to start again on
SAVE_SECONDS = 1.0  # of tracking that a kill can lose
EXPORT_SECONDS = 60.0  # between two exports while tracking, as a long video's take seconds to write
RETRY_SECONDS = 5.0  # after a fault such as a full disk, which the user may mend meanwhile
