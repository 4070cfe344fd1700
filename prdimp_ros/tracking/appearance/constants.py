"""The numbers that shape online learning, beside the settings."""

from prdimp_ros.tracking.measurement.constants import LONE_STRENGTH_GAP
from prdimp_ros.tracking.measurement.scores import Scores

# The first frame's augmentation, as in the paper's tracker
CORNER_SHIFT = 0.3  # of the patch's side; four samples have the target toward the corners
RANDOM_SHIFT = 1 / 6  # of the patch's side; the most by which the other samples are moved
BLURS = ((3, 1), (1, 3), (2, 2))  # px of deviation, across and down; they stand for motion and defocus
ROTATIONS = (10, -10, 45, -45)  # degrees; a slight and a strong turn each way
DROPOUT_COPIES = 2  # samples; they keep the filter from leaning on a few channels
DROPOUT_SHARE = 0.2  # of the channels in each of those

# The online filter and the box head's reference
FIRST_STEPS = 10  # optimiser steps on the first frame, as in the paper's tracker
RELEARNING_STEPS = 4  # optimiser steps after samples were dropped; it starts from the first filter, which is near
HARD_NEGATIVE_GAIN = 2  # factor on the learning rate beside a strong distractor, as in the paper's tracker
HARD_NEGATIVE_MARGIN = 1.5  # nats below the target; a distractor this strong is learned against at once
REFERENCE_RATE = 0.15  # per refresh; the recent reference is a mean over several of them
REFERENCE_EVERY = 3  # full frames; a refresh costs a pass of the box head
RECENT_REFERENCE_SHARE = 0.55  # of the reference, for a lone target; the rest is the first frame's
CROWDED = 0.5  # crowding; from here the box may hold a neighbour, so the reference is left alone
COVERED = 0.45  # cover; from here the box shows more of a detected occluder than of the target
FIRST_IOU_EVERY = 6  # full frames; asking the first reference alone costs a pass of the box head
PROVISIONAL_BELIEF = 0.2  # probability; a doubted track is learned from if this much of its belief is inherited

# The fast path's window
WINDOW_MARGIN = 0.5  # sizes round the box; enough for the filter's taps
UNSEEN_SCORE = -20.0  # nats; outside the window there is taken to be nothing

# The template, for searching a thumbnail
TEMPLATE_MARGIN = 0.15  # sizes round the box, so that the target's outline is in it
TEMPLATE_IOU = 0.6  # predicted IoU; a worse box may show an occluder
TEMPLATE_EVERY = 5  # full frames; it need not be fresher
THUMBNAIL_TARGET = 8  # px; the target's size in the thumbnail, at which its colours and outline still show
THUMBNAIL_PIXELS = 30_000  # px²; bounds the cost of template matching
FLAT_VARIANCE = 0.1  # grey levels²; a place with less shows only rounding
MATCHES = 8  # count; the identity embedding chooses among them

# The gallery
FIRST_DROPS = Scores(strength=1.0, first_strength=1.0, iou_logit=0.3, similarity=0.1, first_similarity=0.1)
"""How far the usual scores start below the first frame's: all was fitted to that frame, so no other does as well."""
LONE_GAPS = Scores(LONE_STRENGTH_GAP, LONE_STRENGTH_GAP, iou_logit=3.5, similarity=0.6, first_similarity=0.6)
"""How far the best distractor's scores are taken to be below the usual, where there is none."""
DISTRACTOR_RISING = 0.25  # per settled frame; a look-alike is noticed at once
DISTRACTOR_FALLING = 0.007  # per settled frame; and is remembered for seconds, as it may come back
USUAL_RATE = 0.03  # per clear frame; the usual scores follow a slow change of look
USUAL_RATE_IN_DOUBT = 0.01  # per unclear frame; it may be half hidden, but the change may also last
FIRST_FRAME_COUNT = 4  # frames that the first one counts for in the usual scores
GALLERY_SIZE = 48  # embeddings; when full, every second one is dropped, so that it spans the whole track
SPARSEST_GALLERY = 16  # clear frames between two embeddings at most, so that it keeps up with a long track
NEAREST = 3  # embeddings that a similarity is taken from; one alone could be a bad sample
WAIT = 20  # clear frames before an embedding counts, or a box that slides off would vouch for itself
MOST_DISTRACTORS = 32  # embeddings; the oldest go first
NEW_DISTRACTOR = 0.9  # similarity; one that is nearer to a known one adds nothing
DISTRACTOR_MARGIN = 9.0  # nats below the target; a weaker one is not worth remembering

# The background model
SNAPSHOT_EVERY = 12  # settled frames; the older of two is used, as the newer may already show a mistake
SNAPSHOT_SIDE = 480  # px of the longer side; bounds the memory, but is tripled for a small target
SNAPSHOT_TARGET = 24  # px; the least size of the target in a snapshot, for its embedding to mean something
SNAPSHOT_APART = 0.3  # share of either box; a place that overlaps the target's more showed the target
SNAPSHOT_INSIDE = 0.6  # share of the box; a place that is less inside the snapshot is not known
SNAPSHOT_ZOOM = 100.0  # factor either way; after more, a snapshot shows nothing of use, and would overflow in the end
MOST_BYSTANDERS = 16  # embeddings of what was found in a snapshot; the oldest go first
RECALL_SHIFTS = ((0, 0), (0.12, 0), (-0.12, 0), (0, 0.12), (0, -0.12))  # of the sides; a thumbnail's match is rough
RECALL_WINDOW = 10.0  # sizes; a find is also looked for more finely this near to its place, as most things move little
RECALL_SIDE = 160  # px of that window; twice what a thumbnail needs, as it is sampled without averaging
RECALL_BELIEF = 0.03  # probability; a track with less is not worth looking for in a snapshot
RECALL_EVERY = 8  # hits; its look and size change little in fewer
