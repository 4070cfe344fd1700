"""The numbers that shape the second opinion, beside the fitted weights of its cues."""

# SAM's chain of masks
PATCH_SIZES = 4.0  # sizes; the side of SAM's patch, which shows the neighbours and leaves the target 56 px
PATCH_LENGTHS = 1.6  # of the box's longer side; the least side, so that a thin target fits
VELOCITY_SECONDS = 0.15  # s; the time constant of the mask's velocity
COASTING_SECONDS = 0.3  # s; for this long an unseen mask is looked for on its own course, and then at the box
LEASH = 0.5  # sizes; while both agree, the patch stays this near to where the box has gone
AGREEING = 0.25  # IoU of the reported box with the mask's; with more, the mask is that box's own
DISPUTE_SECONDS = 3.0  # s; if the association has been sure this long without SAM, SAM starts again on its box
RESTART_SECONDS = 1.0  # s; the same while SAM does not see the target
SMALLEST_PART = 0.2  # of the mask's largest part; smaller specks do not count for its box

# SAM's memory
MEMORIES = 3  # patches beside the prompted ones; each costs a tenth more time
CLEAR_AREA, CLEAR_IOU = 0.8, 0.93  # of the usual; a mask with less of either may be partly hidden
CLEAR_SECONDS = 0.25  # s between two clear patches that are kept, so that they differ
USUAL_SECONDS = 0.7  # s; the time constant of the usual area and predicted IoU
LONGEST_GAP = 0.3  # s; a mask counts toward those for the time since the last one, but for no more than this

# From a mask to cues
SAME_OBJECT = 0.2  # IoU of a box with the mask's, up to which their agreement rises from 0 to 1
OLDEST_OPINION = 2.0  # s since an answer came; until then, or until the next one, it stands

# Running
OLDEST_MASK = 1.0  # s; an older outline says too little about this frame
FIRST_RETRY, LONGEST_RETRY = 5.0, 80.0  # s of the frames' clock after a failure; it doubles, as loading is costly
