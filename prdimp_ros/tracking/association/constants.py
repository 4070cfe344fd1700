"""The numbers that shape the association, beside the fitted weights of `costs.py`."""

from prdimp_ros.tracking.measurement.scores import Scores

# A track
RECENT_RATE = 0.3  # per hit; a track's embedding and scores are means over its last few hits
CROWDING_FADING = 0.95  # per frame; a look-alike that has just passed may still be in the box
SURE_BELIEF = 0.95  # probability; above it, the background model and the full path may be spared
CONFIRMING_HITS = 3  # hits; clutter seldom repeats that often
EXISTENCE_SECONDS = 0.6  # s; the time constant with which a missed track stops being believed to exist
REJECTED_SECONDS = 3.0  # s; the same for one that an operator has rejected, which must not come back as a new track
CUT_SECONDS = 2.0  # s; a cut counts as a miss this long, as nothing carries over it
GAP_SECONDS = 0.15  # s; the time constant with which a miss breaks a track's continuity
CAMERA_ERROR = 0.1  # of the camera's move that was taken out; its estimate is never exact
UNKNOWN_CAMERA_ERROR = 0.08  # sizes per frame; added where the camera's motion is only guessed
REAL_ZOOM = 0.02  # log scale per frame; less may be the ground passing under a camera that keeps its distance
LARGEST_UNSEEN_ZOOM = 1.9  # factor either way; flying on looks like a zoom, and the search still reaches the old size
FURTHEST = 1e5  # px and px/s; far outside any image, yet it keeps a track that is never seen again finite
LEAST_TRUST = 0.25  # bounds a doubtful centre's deviation to four times a good one's
CROWDED_ERROR = 3  # times the variance that is added in a crowd, where a centre is pulled toward its neighbour

# Starting, continuing and deleting tracks
LEAST_LINK = 0.2  # weight of a claim; under it, a measurement starts a new track
BELIEF_CLAIM = 2  # factor; the target's claim to a measurement counts more than that of a track that merely exists
LEAST_BELIEF = 0.01  # probability; a missed track with less is kept only if it surely exists
LEAST_EXISTENCE = 0.1  # probability; a missed track with less is kept only if it may be the target
EXISTENCE_PRIORITY = 0.02  # belief that existing is worth, when missed tracks compete for room
MOST_MISSED_TRACKS = 6  # count; bounds the cost of a frame
LONGEST_OCCLUSION = 2.0  # s; after that, a hidden target is just somewhere else
SAME_PLACE = 0.3  # sizes; two occlusion hypotheses this near are one
SAME_TARGET = 0.5  # IoU; a track that overlaps another tracker's target this much is that target
APART = 0.1  # IoU; a track that overlaps the settled target less is something else
DISTRACTOR_FRAMES = 3  # settled frames; the time constant with which such a track becomes a known distractor
KNOWN_DISTRACTOR = 0.5  # probability; from here a track is treated as one

# A distractor that touches the target
TOUCHING = 0.15  # IoU; the network often gives two boxes that overlap more only one peak
CLUTTER_DROP, LOOK_ALIKE_DROP = 6.0, 3.0  # nats below the usual strength; clutter cannot claim the target's peak
MERGE_SECONDS = 1.7  # s; for this long after a distractor has vanished into the box, that may show either
LEVEL_FEET = 0.08  # heights; lower edges that differ by less do not say which of two is in front

# Choosing the track to report
HIDDEN_ON_TARGET = 0.4  # probability that a hidden target is still in its track's box
ELSEWHERE_ON_TARGET = 0.1  # the same for a target that is somewhere else
ON_TARGET_SECONDS = 0.5  # s; both have halved after this
FIND_DOUBT = 2.0  # factor on the odds that settle a find; learning a stranger cannot be told from learning the target
CONTINUOUS = 0.5  # continuity; a track with less is a find
CROWD_REACH = 1.6  # sizes; a strong measurement that is nearer crowds a track
CROWD_MARGIN = 4.0  # nats below the usual strength; a weaker one does not
EDGE_MARGIN = 1.2  # factor on the box; a target that touches the image's edge may be leaving
COURSE_SECONDS = 1.5  # s; for this long, the target's course from before a crossing says where it is
PLAIN_MARGIN = 2.0  # nats below the usual strength; a weaker target may be half hidden, and is seen off its course
PLAIN_CROWDING = 0.3  # crowding; and so is one with more

# Cues
SCORE_UNITS = Scores(strength=4.0, first_strength=4.0, iou_logit=1.0, similarity=0.15, first_similarity=0.15)
"""A drop of one unit is clear, but no disaster."""
HALF_FORGOTTEN = 0.3  # s; a track missed this long has weights halfway between "just seen" and "long missed"
TELLING_HITS = 8  # hits; the time constant with which a find's look and place stop being news
EMBEDDING_NOISE = 0.05  # similarity; even the same object loses about this much from frame to frame
REMOTENESS_UNIT = 0.45  # log distance; at a usual similarity, that is about one unit of it
VAGUE_PLACE = 3.0  # sizes of deviation; being near so vague a prediction is worth half as much
SIZE_SECONDS = 2.0  # s; the time constant with which a missing target's size is forgotten
USUAL_RESIZE = 0.15  # log size; a true find is about this far from the last size
FRESH_COURSE = 0.1  # s; a younger course says no more than the track's own prediction
COURSE_ERROR = 0.2  # sizes; a miss this small is a step of the gait
FAINT_DROP = 0.6  # units of strength; a larger drop counts in every frame
CLUTTER_LOGIT = -0.5  # of the predicted IoU; below it a box fits nothing
KNOWN_EXCESS = 0.35  # units of similarity; about what a tie between target and distractor gives
BYSTANDER_EXCESS = 0.1  # units of similarity; the soft floor leaves less for what is clearly the target
SEARCH_SECONDS = 3.0  # s; the longer a search has found nothing, the likelier that the target has really gone
HIGHEST_HIT_RATE = 0.95  # probability; even a detector that has never missed the target may
COVERED = 0.5  # share of a box; with this much inside a detection, it is on somebody
OUTSIDE_RETURN = 0.5  # of a search's evidence, for a target that left by an edge; the camera often brings it back
EXIT_SECONDS = 0.15  # s; a box at the edge clings to what is left in sight, so it is judged by where it is heading
