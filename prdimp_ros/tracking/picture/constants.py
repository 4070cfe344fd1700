"""The numbers that shape the stage in front of the tracker. A size is the root of the target box's area."""

NOTICE_FRAMES = 30  # frames; a change is reported for this long, so that a status display shows it

# Noticing a change of the whole picture
THUMBNAIL = (64, 48)  # px; coarse enough to bear a frame's turn and zoom, and each is the mean of four samples
FEW_SAMPLES = (16, 12)  # px; enough to see that the colour may have gone
SPREAD_JUMP = 1.5  # factor on their colour; a smaller change is not examined
SUDDEN = 1.3  # factor on the usual difference between frames; a smaller one is not examined
LEAST_DIFFERENCE = 1.5  # grey levels on top of that; a still camera's noise stays below it
USUAL_RATE = 0.3  # per frame; the usual difference follows a camera that starts to swing
FURTHEST_SHIFT = (16, 12)  # thumbnail px; a quarter of the picture, which the camera may move in the same frame
SOFT_GRADIENT = 24.0  # Sobel units; steeper edges all count alike, so that a logo or a black bar cannot outvote a scene
SAME_SCENE = 0.35  # correlation of gradients; unrelated pictures stay below it
SURELY_UNCHANGED = 0.9  # the same; above it, no other explanation is tried
CLEAR_LEAD = 0.7  # factor; a flip or inversion must leave at most this share of the mismatch that there is without it
BLINDED_SHARE = 0.6  # of the edges; a picture that suddenly has fewer is blank or overexposed
BLIND_FRAMES = 10  # frames; for this long, the pictures after such a one are compared with the last good one
EXACT_FLIP = 0.03  # of the picture's sides; how far a lone object may be from where a flip would put it
SPARSE_AREA = 0.06  # of the picture; a scene is a lone object if this holds
SPARSE_ENERGY = 0.9  # this share of its squared gradients
SAME_TONES = 12.0  # grey levels between sorted pixels; a flip only moves them
GREY = 0.5  # levels of mean chroma; a codec colours a grey picture by less
TINT = 4  # levels of chroma; video decoders tint all of a grey picture by up to 3, which is no colour
OVEREXPOSED = 245  # grey levels; a brighter pixel has no colour in any camera
COLOUR_JUMP = 3.0  # factor on chroma; daylight and white balance never change it so much in one frame
SAME_HUES = 0.7  # correlation of chroma, pixel by pixel; a frame of motion or a flash leaves more
FALSE_COLOUR = 25.0  # levels of mean chroma; palettes are vivid
OFF_PALETTE = 0.2  # of the mean chroma; in a palette, the brightness explains all but this share
OFF_KNOWN_PALETTE = 25.0  # levels; a codec moves pixels less far off a palette on average
PALETTE_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)  # where the two pictures' tones are matched
LEAST_TONE_STEP = 8.0  # grey levels between those; across fewer, rounding would set the slope

# Carrying the target into a look that cannot be undone
TEMPLATE_SIDE = 40  # px; the target with its margin
TEMPLATE_MARGIN = 1.25  # factor on the box, so that the outline is inside
CARRY_REACH = 32  # template px; one box's width or height
CARRY_DISTANCE_COST = 0.25  # correlation at that reach; of two look-alikes, the nearer is the target
NEXT_MATCH = 0.18  # correlation of edges; enough for a target whose place in the frame before is known
LATER_MATCH = 0.4  # the same after a gap, in which it may have moved off or hidden, and for a mere change of exposure
CARRY_FRAMES = 15  # frames since the target was last followed; after that its place says too little
FLASH_FRAMES = 2  # frames; a look that lasts no longer is not learned
STEADY_EXPOSURE = 0.02  # of the mean brightness per frame; the camera has found its exposure
OTHER_EXPOSURE = 0.15  # of the mean brightness; a look that was learned further off is learned again
SETTLING_FRAMES = 45  # frames; a camera finds its exposure within this many

# Ignored regions
IGNORED_SHARE = 0.5  # of a box; with more of it in such a region, a detection is dropped and a first box refused

# A panorama
SEAM_MARGIN = 0.2  # of the width; a target nearer to the seam is rolled away from it

# Burnt-in marks
WATCH_MARGIN = 1.0  # sizes round the box in which marks are looked for
WATCH_SIDES = (64, 224)  # px; room for a reticle round a tiny target, and a bound on the cost for a large one
SCAN_EVERY = 4  # frames; a target cannot leave a reticle in fewer
WATCH_SCANS = 12  # count; then the watch starts anew, as captions change
PLAIN_SCANS = 3  # count; strokes without an outline must stand still for longer, as a scene has such strokes too
BRIGHT = 195  # level of the brightest channel; a codec leaves a thin white or green stroke at least this bright
BLACK = 36  # the same; and a black one darker than this
STROKE_WIDTH = 4  # px; of the widest stroke
STROKE_CONTRAST = 50  # levels; a fainter stroke does not draw the tracker
STILL_RANGE = 45  # levels; a codec changes a stroke by less
FAINT, FAINT_CONTRAST = 140, 30  # levels; those of the smoothed parts of a stroke that is known to be a mark
VIVID = 120  # levels between channels; a mark of such a colour is known by it
LETTER_GAP = 6  # px; strokes that are nearer belong to one mark
OUTLINE_WIDTH = 2  # px; of the black beside a stroke
SHORTEST_STROKE = 6  # px; shorter ones stand still by chance
MOST_STROKES = 16  # count; bounds the cost of a scan in a busy scene
SMALLEST_FIGURE = 7  # px along both axes; that of the smallest legible letters
DENSEST_FIGURE = 0.5  # of its bounding box; more ink is a blob
LEAST_INK = 14  # px; of an outlined figure's strokes
LEAST_PLAIN_INK = 28  # px; of any other
CROSSING_SHARE = 0.6  # of its edges along one axis; with fewer along the other, it is lines that the camera moves along
RIDGE_SHARE = 0.08  # of the pixels beside a figure; if more have its colour, it is part of the scene
SYMMETRIC_SHARE = 0.7  # of the ink; this much of a reticle lies on its mirror images
CHANGED_RANGE = 16  # levels; a pixel beside a mark that changes by this much shows the scene passing behind it
PASSING_SHARE = 0.75  # of the pixels beside a stroke; beside a stripe on a target that a gimbal holds, fewer change
DRAWN_PASSING_SHARE = 0.08  # the same for an outlined or symmetric figure, which need only not be part of a still scene
MARK_TOLERANCE = 50  # levels; a pixel that differs by more no longer shows the mark
PRESENT_SHARE = 0.7  # of a mark's pixels; with fewer left, it is gone
KNOWN_SHARE = 0.9  # of a mark; if less of it is filled in already, it is new
MOST_MARKS = 32  # count; bounds the cost of filling them in
FILL_REACH = 12  # px; a mark's pixel is filled from the nearest clean ones within this distance
LEARNED_SHARE = 0.02  # of the first box; if a mark covers more, the target is learned again without it
