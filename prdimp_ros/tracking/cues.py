"""Measuring what speaks against each option of each track. `docs/identity.md` says what the cues mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, overlap, share_inside
from prdimp_ros.tracking.candidates import Candidate
from prdimp_ros.tracking.identity import likeness
from prdimp_ros.tracking.motion import MEASURING_ERROR
from prdimp_ros.tracking.profile import Profile
from prdimp_ros.tracking.track import Track
from prdimp_ros.tracking.weighing import FLAWS, GONE, HIDDEN, LOOK_CUES, MOVE_CUES, Cues, Weights, shares

_MOVE = {name: index for index, name in enumerate(MOVE_CUES)}
_LOOK = {name: index for index, name in enumerate(LOOK_CUES)}
_UNITS = np.array([4.0, 4.0, 1.0, 0.15, 0.15])  # of each sign: a drop by one is clear, but no disaster
_FAINT, _CLUTTER = 0.6, -0.5  # a drop of the strength in its unit, and a logit of the predicted overlap
_HALF_FORGOTTEN = 0.3  # seconds


class Sight(NamedTuple):
    """All that one frame showed."""

    candidates: list[Candidate]
    embeddings: np.ndarray
    signs: np.ndarray
    scenery: np.ndarray
    """Each candidate's likeness to what was in its place while the target was in sight."""
    regions: list[Box]
    """Where the network looked."""
    size: tuple[int, int]


def flaws_of(cues: Cues) -> np.ndarray:
    """(N, K) for each candidate, in the order of `FLAWS`."""
    return cues.looks[0, :HIDDEN, : len(FLAWS)]


def measure_cues(tracks: Sequence[Track], sight: Sight, profile: Profile, weights: Weights) -> Cues:
    shape = len(tracks), len(sight.candidates) + 2
    moves, looks = np.zeros((*shape, len(MOVE_CUES)), np.float32), np.zeros((*shape, len(LOOK_CUES)), np.float32)
    missed = np.array([track.missed for track in tracks])
    gaps = missed / (missed + _HALF_FORGOTTEN)
    gaps[0] = 1
    moves[:, :HIDDEN, : _MOVE["taken"]] = _pair_cues(tracks, sight)
    flaws, charged = _flaws(sight, profile), np.array([track.flaws for track in tracks]) * (1 - gaps[:, None])
    looks[:, :HIDDEN, : len(FLAWS)] = flaws - charged[:, None]
    looks[:, :HIDDEN, len(FLAWS) : _LOOK["outdone"]] = _lasting_cues(sight, flaws, profile.company)
    boxes, solid = [track.box for track in tracks], np.array([track.solidity for track in tracks])
    for index, (track, box) in enumerate(zip(tracks, boxes, strict=True)):
        covers = (s * overlap(box, other) for s, other in zip(solid.tolist(), boxes, strict=True) if other is not box)
        moves[index, HIDDEN, _MOVE["covered"]] = max(covers, default=0) * (track.solidity > 0)
        moves[index, HIDDEN, _MOVE["crowded"]] = track.crowding
        moves[index, GONE, _MOVE["outside"]] = 1 - share_inside(box, Box(0, 0, *sight.size))
        looks[index, HIDDEN, _LOOK["sought"]] = max(share_inside(box, region) for region in sight.regions)
    moves[:, GONE, _MOVE["leaving"]] = 1
    moves[0, HIDDEN:], looks[0, HIDDEN:] = 0, 0  # what is somewhere else can neither hide nor leave

    # How surely each other track needs a candidate for itself: its odds for it, against all its other options.
    alone = shares(weights.move_costs(moves, gaps))[:, :HIDDEN]
    needs = solid[:, None] * alone / (1.001 - alone)
    rivals = np.array([track.rival for track in tracks])[:, None] * alone
    moves[:, :HIDDEN, _MOVE["taken"]] = np.log1p(np.maximum(needs.sum(0) - needs, 0))
    looks[:, :HIDDEN, _LOOK["rival"]] = np.minimum(rivals.sum(0) - rivals, 1)
    # Against the believed candidates' mean, so that it only moves belief among them, and none to "somewhere else".
    believed, first_likeness = np.array([track.belief for track in tracks]) @ alone + 1e-12, sight.signs[:, 4]
    behind = believed @ first_likeness / believed.sum() - first_likeness
    looks[:, :HIDDEN, _LOOK["outdone"]] = (behind / _UNITS[4]).clip(-3, 3)
    return Cues(moves, looks, gaps)


def _pair_cues(tracks: Sequence[Track], sight: Sight) -> np.ndarray:
    """(T, N, 10): how unlike the candidate is to what the track was."""
    places = np.array([(t.motion.position, t.seen_at) for t in tracks])
    variance, w, h = np.array([(t.motion.variance, t.size.w, t.size.h) for t in tracks]).T[..., None]
    positions = np.array([candidate.position for candidate in sight.candidates])
    widths, heights = np.array([candidate.box[2:] for candidate in sight.candidates]).T
    distance, shift = np.abs(positions - places.T[..., None]) ** 2 / (w * h)
    variance = variance / (w * h) + (2 * MEASURING_ERROR) ** 2
    wider, higher = np.log(widths / w), np.log(heights / h)
    drops = ((np.array([track.signs for track in tracks])[:, None] - sight.signs) / _UNITS).clip(-4, 4)
    cues = np.ones((*distance.shape, _MOVE["taken"]))
    for name, values in (
        ("surprise", np.log1p(distance / (4 * variance))),
        ("vagueness", np.log(variance / (2 * MEASURING_ERROR) ** 2)),
        ("distance", np.log1p(distance)),
        ("shift", np.log1p(shift)),
        ("resize", np.abs(wider + higher) / 2),
        ("reshape", np.abs(wider - higher) / 2),
        ("change", (1 - likeness(np.array([track.embedding for track in tracks]), sight.embeddings)) / _UNITS[3]),
        ("fading", np.maximum(drops[..., 0], -drops[..., 0] / 2)),
        ("dimming", np.maximum(drops[..., 2], -drops[..., 2] / 2)),
    ):
        cues[..., _MOVE[name]] = values
    return cues


def _flaws(sight: Sight, profile: Profile) -> np.ndarray:
    """(N, K): how unlike the candidate is to the target."""
    signs = sight.signs
    return np.column_stack(
        [
            ((profile.usual - signs) / _UNITS).clip(0, 5),
            np.logaddexp(0, -signs[:, 2]).clip(0, 5),
            np.logaddexp(0, 2 * (profile.best_stranger - signs)[:, [0, 2]] / _UNITS[[0, 2]]).clip(0, 6) / 2,
            _excess(profile.stranger_likeness(sight.embeddings), signs[:, 3]),
        ]
    )


def _lasting_cues(sight: Sight, flaws: np.ndarray, company: float) -> np.ndarray:
    """(N, K): what counts again in every frame. A lone target that merely looks unusual has none of it."""
    signs = sight.signs
    return np.column_stack(
        [
            np.ones(len(signs)),
            np.maximum(flaws[:, 0] - _FAINT, 0),
            (_CLUTTER - signs[:, 2]).clip(0, 3),
            np.maximum(flaws[:, -1] - 0.35, 0),
            np.full(len(signs), company),
            company * (flaws[:, 0] + flaws[:, 2]),
            company * (flaws[:, 3] + flaws[:, 4] / 2),
            _excess(sight.scenery, signs[:, 3]) * (sight.scenery > 0),
        ]
    )


def _excess(other: np.ndarray, own: np.ndarray) -> np.ndarray:
    """By how much something is more like another thing than like the target, with a soft floor."""
    return np.minimum(np.logaddexp(0, 2 * (other - own) / _UNITS[3]) / 2, 3)
