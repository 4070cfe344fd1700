"""The numbers that shape the second opinion, beside the fitted weights of its cues."""

# SAM's chain of masks
PATCH_SIZES = 4.0  # sizes; the side of SAM's patch, which shows the neighbours and leaves the target 56 px
PATCH_LENGTHS = 1.6  # of the box's longer side; the least side, so that a thin target fits
VELOCITY_SECONDS = 0.15  # s; the time constant of the mask's velocity
COASTING_SECONDS = 0.3  # s; for this long an unseen mask is looked for on its own course, and then at the box
LEASH = 0.5  # sizes; while both agree, the patch stays this near to where the box has gone
RESTART_SECONDS = 1.0  # s; if the tracker has been sure this long without SAM, SAM starts again on its box
SMALLEST_PART = 0.2  # of the mask's largest part; smaller specks do not count for its box

# SAM's memory
MEMORIES = 3  # patches beside the prompted ones; each costs a tenth more time
CLEAR_AREA, CLEAR_IOU = 0.8, 0.93  # of the usual; a mask with less of either may be partly hidden
CLEAR_SECONDS = 0.25  # s between two clear patches that are kept, so that they differ
USUAL_SECONDS = 0.7  # s; the time constant of the usual area and predicted IoU

# From a mask to cues
APART, TOGETHER = 0.1, 0.4  # IoU of a box with the mask's, between which agreement rises from 0 to 1
USUAL_GAP = 1 / 30  # s between two answers, for which the weights hold
LONGEST_GAP = 0.3  # s; an answer counts for the time since the last one, but for no more than this
NEWS_SECONDS = 0.5  # s; the time constant with which a disagreement stops being news
BROKEN_TRUST = 0.2  # factor on the cues once SAM has lost the target; it then mostly repeats the tracker's choice

# Running
OLDEST_MASK = 1.0  # s; an older outline says too little about this frame
FIRST_RETRY, LONGEST_RETRY = 5.0, 80.0  # s of the frames' clock after a failure; it doubles, as loading is costly
