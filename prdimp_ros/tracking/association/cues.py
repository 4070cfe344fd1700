"""Measuring what speaks against each option of each track. `docs/identity.md` says what the cues mean."""

import math
from collections.abc import Sequence

import numpy as np

from prdimp_ros.geometry import Box, iou, overlap, share_inside
from prdimp_ros.tracking.association import constants as const
from prdimp_ros.tracking.association.costs import (
    GONE,
    HIDDEN,
    LOOK_CUES,
    MEASURED,
    MISMATCH_CUES,
    MOVE_CUES,
    Cues,
    Weights,
    shares,
)
from prdimp_ros.tracking.association.track import ELSEWHERE, Track
from prdimp_ros.tracking.measurement.detector import largest_share
from prdimp_ros.tracking.measurement.embedding import similarity
from prdimp_ros.tracking.measurement.measurements import Measurements
from prdimp_ros.tracking.measurement.scores import Scores, stacked
from prdimp_ros.tracking.motion.constants import MEASUREMENT_ERROR

Values = dict[str, np.ndarray | float]
"""By cue."""
_MOVE = {name: index for index, name in enumerate(MOVE_CUES)}
_LOOK = {name: index for index, name in enumerate(LOOK_CUES)}
_MISMATCH = [_LOOK[name] for name in MISMATCH_CUES]
_UNIT_ROW = np.array(const.SCORE_UNITS)
_UNITS = Scores.of(_UNIT_ROW)


def measure_cues(
    tracks: Sequence[Track], measurements: Measurements, weights: Weights, course: Track | None = None
) -> tuple[Cues, np.ndarray]:
    """The cues, and each measurement's (N, K) values of `MISMATCH_CUES`, which its track will remember."""
    shape = len(tracks), len(measurements.items) + len((HIDDEN, GONE))
    moves, looks = np.zeros((*shape, len(MOVE_CUES)), np.float32), np.zeros((*shape, len(LOOK_CUES)), np.float32)
    gaps = np.array([_gap(track) for track in tracks])
    scores = stacked(each.scores for each in measurements.items)

    pairs = _pair_cues(tracks, measurements, scores)
    for name, values in pairs.items():
        moves[:, MEASURED, _MOVE[name]] = values
    named = _mismatch_cues(measurements, scores)
    mismatches = np.array([named[name] for name in MISMATCH_CUES]).T
    charged = np.array([track.mismatch for track in tracks]) * (1 - gaps[:, None])
    looks[:, MEASURED, _MISMATCH] = mismatches - charged[:, None]
    own = Scores.of(scores)
    lasting = _lasting_cues(measurements, own, named) | _history_cues(tracks, measurements, own, named, pairs)
    for name, values in lasting.items():
        looks[:, MEASURED, _LOOK[name]] = values
    _fill_unseen_cues(moves, looks, tracks, measurements)
    _fill_competition_cues(Cues(moves, looks, gaps), tracks, measurements, own, weights, course)
    return Cues(moves, looks, gaps), mismatches.astype(np.float32)


def _gap(track: Track) -> float:
    return 1.0 if track.id == ELSEWHERE else track.time_missed / (track.time_missed + const.HALF_FORGOTTEN)


def _pair_cues(tracks: Sequence[Track], measurements: Measurements, scores: np.ndarray) -> Values:
    """(T, N): how unlike the measurement is to what the track was."""
    items = measurements.items
    places = np.array([(track.state.position, track.last_position) for track in tracks])
    variance, w, h = np.array([(t.state.variance, t.size.w, t.size.h) for t in tracks]).T[..., None]
    widths, heights = np.array([(each.box.w, each.box.h) for each in items]).T
    distance, shift = np.abs(np.array([each.position for each in items]) - places.T[..., None]) ** 2 / (w * h)
    least_variance = (2 * MEASUREMENT_ERROR) ** 2
    variance = variance / (w * h) + least_variance
    wider, higher = np.log(widths / w), np.log(heights / h)
    drops = Scores.of(((stacked(t.scores for t in tracks)[:, None] - scores) / _UNIT_ROW).clip(-4, 4))
    alike = similarity(np.array([t.embedding for t in tracks]), np.array([each.embedding for each in items]))
    return {
        "link": 1.0,
        "surprise": np.log1p(distance / (4 * variance)),
        "vagueness": np.log(variance / least_variance),
        "distance": np.log1p(distance),
        "shift": np.log1p(shift),
        "resize": np.abs(wider + higher) / 2,
        "reshape": np.abs(wider - higher) / 2,
        "change": (1 - alike) / _UNITS.similarity,
        "fading": np.maximum(drops.strength, -drops.strength / 2),
        "dimming": np.maximum(drops.iou_logit, -drops.iou_logit / 2),
    }


def _mismatch_cues(measurements: Measurements, scores: np.ndarray) -> dict[str, np.ndarray]:
    """(N,): how unlike the measurement is to the target."""
    baseline, own = measurements.baseline, Scores.of(scores)
    low = Scores.of(((baseline.usual - scores) / _UNIT_ROW).clip(0, 5))
    common = Scores.of(np.logaddexp(0, 2 * (baseline.best_distractor - scores) / _UNIT_ROW).clip(0, 6) / 2)
    usual = Scores.of(baseline.usual)
    alike = np.array([own.similarity, own.first_similarity])
    unlike = (_remoteness(alike) - _remoteness(np.array([[usual.similarity], [usual.first_similarity]]))).clip(0, 5)
    return {
        "low_strength": low.strength,
        "low_first_strength": low.first_strength,
        "low_quality": low.iou_logit,
        "low_likeness": unlike[0],
        "low_first_likeness": unlike[1],
        "poor": np.logaddexp(0, -own.iou_logit).clip(0, 5),
        "common_strength": common.strength,
        "common_quality": common.iou_logit,
        "stranger": _excess(np.array([each.distractor_similarity for each in measurements.items]), own.similarity),
    }


def _lasting_cues(measurements: Measurements, own: Scores, mismatch: dict[str, np.ndarray]) -> Values:
    """(N,): what counts again in every frame. A lone target that merely looks unusual has none of it."""
    level = measurements.baseline.distractor_level
    return {
        "seen": 1.0,
        "faint": np.maximum(mismatch["low_strength"] - const.FAINT_DROP, 0),
        "clutter": (const.CLUTTER_LOGIT - own.iou_logit).clip(0, 3),
        "known": np.maximum(mismatch["stranger"] - const.KNOWN_EXCESS, 0),
        "suspect": level * (mismatch["low_strength"] + mismatch["low_quality"]),
        "estranged": level * (mismatch["low_likeness"] + mismatch["low_first_likeness"] / 2),
        "second": ((own.strength.max() - own.strength) / _UNITS.strength).clip(0, 2),
        "undetected": _undetected(measurements),
    }


def _undetected(measurements: Measurements) -> np.ndarray | float:
    """A box on nobody. One that lies within a neighbour's detection may be hidden from the detector, and is spared."""
    if not measurements.hit_rate:
        return 0.0
    boxes, detections = (each.box for each in measurements.items), measurements.detections
    covers = np.array([largest_share(box, detections) for box in boxes])
    return -math.log(1 - min(measurements.hit_rate, const.HIGHEST_HIT_RATE)) * (1 - covers / const.COVERED).clip(0, 1)


def _history_cues(
    tracks: Sequence[Track], measurements: Measurements, own: Scores, mismatch: dict[str, np.ndarray], pairs: Values
) -> Values:
    """(T, N): a track that has been followed since it was settled has a credit, and a find must prove itself.

    A find's look is much the same in each of its frames. So what is said of it counts only while it is new, or the
    least doubt would add up to a certainty. Only being known as something else counts for ever.
    """
    continuity, novelty, crowding = np.array([(t.continuity, t.novelty, t.crowding) for t in tracks]).T[..., None]
    missing = tracks[ELSEWHERE]
    precision = measurements.is_near / (1 + missing.state.variance / (const.VAGUE_PLACE * missing.size.side) ** 2)
    recency = measurements.is_near * math.exp(-missing.time_unseen / const.SIZE_SECONDS)
    surprise, resize = (np.asarray(pairs[name])[ELSEWHERE] for name in ("surprise", "resize"))
    level = measurements.baseline.distractor_level
    others = np.array([(each.background_similarity, each.bystander_similarity) for each in measurements.items]).T
    scenery, bystander = _excess(others, own.similarity) * (others > 0)
    bystander = (bystander - const.BYSTANDER_EXCESS).clip(0)
    return {
        "unbroken": continuity * (1 - level),
        "changed": continuity * mismatch["low_first_strength"],
        "company": (continuity * (1 + crowding) / 2 + novelty) * level,
        "scenery": scenery,
        "bystander": (1 - continuity) * bystander,
        "unproven": novelty * np.maximum.reduce([mismatch["stranger"], scenery, bystander]),
        "expected": novelty * precision * np.exp(-surprise),
        "outsize": novelty * recency * (resize - const.USUAL_RESIZE).clip(0),
    }


def _fill_unseen_cues(moves: np.ndarray, looks: np.ndarray, tracks: Sequence[Track], seen: Measurements) -> None:
    """Those of hiding and of leaving."""
    places = {track: (track.box, track.existence_probability) for track in tracks}
    for row, (track, (box, existence)) in enumerate(places.items()):
        inside = share_inside(box, Box(0, 0, *seen.image_size))
        if track.id == ELSEWHERE:  # it can neither hide nor leave, but the search would find it in the picture
            seconds = 0.0 if any(each.is_continuous for each in tracks) else track.time_unseen
            looks[row, HIDDEN:, _LOOK["unfound"]] = (
                max(inside, const.OUTSIDE_RETURN) * seen.is_near / (1 + seconds / const.SEARCH_SECONDS)
            )
            continue
        covers = (exists * overlap(box, place) for other, (place, exists) in places.items() if other is not track)
        moves[row, HIDDEN, _MOVE["covered"]] = max(covers, default=0) * (existence > 0)
        moves[row, HIDDEN, _MOVE["crowded"]] = track.crowding
        looks[row, HIDDEN, _LOOK["sought"]] = max(share_inside(box, region) for region in seen.regions)
        moves[row, GONE, _MOVE["outside"]] = 1 - inside
        moves[row, GONE, _MOVE["leaving"]] = 1
        step = const.EXIT_SECONDS * track.state.velocity
        ahead = share_inside(box._replace(x=box.x + step.real, y=box.y + step.imag), Box(0, 0, *seen.image_size))
        moves[row, GONE, _MOVE["exiting"]] = max(inside - ahead, 0)


def _fill_competition_cues(
    cues: Cues, tracks: Sequence[Track], seen: Measurements, own: Scores, weights: Weights, course: Track | None
) -> None:
    """Those that compare tracks, and so need to know what each track would choose alone."""
    alone, looks = shares(weights.move_costs(cues.moves, cues.gaps))[:, MEASURED], cues.looks[:, MEASURED]
    belief, distractor, continuity = np.array([(t.belief, t.distractor_probability, t.continuity) for t in tracks]).T
    usual, moves = seen.baseline.usual_strength, cues.moves[:, MEASURED]
    existence = np.array([track.existence_probability * track.salience(usual) for track in tracks])
    moves[..., _MOVE["taken"]] = _taken(existence, alone)
    if distractor.any():
        moves[..., _MOVE["rival_taken"]] = _taken(existence * distractor, alone)
        moves[..., _MOVE["behind"]] = _behind(np.array([track.box for track in tracks]), existence, distractor, alone)
    distractors, believed = distractor[:, None] * alone, belief @ alone + 1e-12
    looks[..., _LOOK["rival"]] = rival = np.minimum(distractors.sum(0) - distractors, 1)
    looks[..., _LOOK["rival_find"]] = (1 - continuity[:, None]) * rival
    looks[..., _LOOK["outdone"]] = _above_mean(_remoteness(own.first_similarity), believed)
    if course and course.time_unseen > const.FRESH_COURSE:
        looks[..., _LOOK["swerve"]] = _above_mean(_off_course(course, seen), believed)


def _taken(existence: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """How surely the other tracks need a measurement for themselves: their odds for it, against their other options."""
    needs = existence[:, None] * alone / (1.001 - alone)
    return np.log1p(np.maximum(needs.sum(0) - needs, 0))


def _behind(boxes: np.ndarray, existence: np.ndarray, distractor: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """Where two objects overlap, the one that stands lower in the picture is nearer, and is the one that is seen."""
    feet = boxes[:, 1] + boxes[:, 3]
    touching = np.minimum(iou(boxes[:, None], boxes) / const.TOUCHING, 1) * np.maximum(distractor, distractor[:, None])
    covers = touching * existence * np.tanh((feet - feet[:, None]) / (const.LEVEL_FEET * boxes[:, 3:]))
    covers[ELSEWHERE] = 0
    return (covers @ alone).clip(-1, 1)


def _off_course(course: Track, measurements: Measurements) -> np.ndarray:
    misses = np.abs(np.array([each.position for each in measurements.items]) - course.state.position)
    return np.log1p(misses**2 / (4 * course.state.variance + (const.COURSE_ERROR * course.size.side) ** 2))


def _above_mean(values: np.ndarray, believed: np.ndarray) -> np.ndarray:
    """That of the believed measurements, so that it moves belief only among them, and none to "elsewhere"."""
    return (values - believed @ values / believed.sum()).clip(-2, 2)


def _remoteness(similarity: np.ndarray) -> np.ndarray:
    """The log of the embeddings' distance. For a target whose look is steady, a small drop in similarity says much."""
    return np.log(const.EMBEDDING_NOISE + np.maximum(1 - similarity, 0)) / const.REMOTENESS_UNIT


def _excess(other: np.ndarray, own: np.ndarray) -> np.ndarray:
    """By how much something is more like another object than like the target, with a soft floor."""
    return np.minimum(np.logaddexp(0, 2 * (_remoteness(own) - _remoteness(other))) / 2, 3)
