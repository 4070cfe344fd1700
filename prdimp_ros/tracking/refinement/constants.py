"""The numbers that shape the refinement of a box, beside the settings."""

# Gradient ascent, as in the paper's tracker
ASCENT_COPIES = 9  # jittered boxes beside the start, since the density may have several maxima
CENTER_JITTER = 0.05  # sizes; the most by which a copy is moved
SIZE_JITTER = 0.25  # sizes; the most by which its sides change
LONGEST_ASPECT = 6  # ratio; a longer box has diverged
BEST_BOXES = 3  # count; their mean is steadier than the best alone

# Importance sampling
SIGMA = 0.08  # of the box's sides; the samples' deviation, about as wide as the density
PRIOR = 0.3  # from 0 to 1; how far the samples' own Gaussian counts, which steadies a flat density
ROUGH_SIGMA = 0.15  # the same two for a first pass, where the network proposes no box
ROUGH_PRIOR = 0.5
PEAK_SHARE = 0.2  # of the centre; the filter's peak drifts less than the box head's mean
MOST_MARGIN = 1.15  # factor; a first box that is looser or tighter than this is taken for a mistake

# `Tracker.box_density`
SLICE_SPAN = 0.8  # of the box's sides; the width of each slice
