"""The numbers that shape where the network runs, beside the `search_*` settings."""

# Which places are worth a patch
WORTH_A_PATCH = 0.02  # belief; a track with less is not looked for
WORTH_A_SECOND_PATCH = 0.002  # belief, for a new track; its first hit is off centre and often at the wrong size
NEW_TRACK_HITS = 2  # hits; up to this many, a track counts as new
WORTH_A_SEARCH = 0.1  # belief that the target is missing; with less, no search starts
SEARCH_CHANCE = 0.05  # probability that a frame's first search patch holds a missing target
SEARCH_DECAY = 4  # factor by which each further patch is less likely to
REJECTED_SHARE = 0.5  # of that first chance; a rejected track is kept in sight, or the search would find it as new
STILL_SECONDS = 0.7  # s; for this long, the place where the target was last seen is also worth a patch
STILL_CHANCE = 0.2  # probability that it has not moved in the image: it stopped, or the camera follows it
WELL_INSIDE = 0.33  # of a patch's side; a box this near to its middle needs no patch of its own
LIKE_SIZE = 1.5  # ratio; unless their sizes differ by more

# Searching for a missing target
TILE_STEP = 0.7  # of a patch's side; a target that is cut by one tile's edge is whole in the next
MOST_TILES_ACROSS = 256  # count; bounds the sweep for a tiny target
PREDICTED_SCALES = (1.0, 1.9, 0.55)  # factors on its size, in turn; it may come back nearer or further
MATCHED_SCALES = (1.0, 1.9, 1.0, 0.55)  # the same for matches in the thumbnail
REMEMBERED_VISITS = 12  # matches; one that was tried is skipped for this long
DETECTION_VISITS = 4  # visits; a detection that was tried is skipped for this long, as people soon move
MOST_DETECTIONS = 32  # count; each costs an embedding
