"""From cues to probabilities: where each track went, and how that changes the belief in it.

Each track has the same options in a frame: one for each measurement, then `HIDDEN`, then `GONE`. A cue is a cost in
nats once it is weighted. The move costs share a track's belief out among its options. The look costs then say how
well each option explains the picture.

Model files store the weights under the cues' names, so those never change. A cue that a file lacks has weight zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

HIDDEN, GONE = -2, -1
MEASURED = slice(None, HIDDEN)
"""These three pick the options out of an array's axis."""
MOVE_CUES = {
    "link": (-7.6, 2.9),
    "surprise": (1.1, 0.21),
    "vagueness": (-1.6, -0.3),
    "distance": (1.6, 0.2),
    "shift": (0.7, 0.31),
    "resize": (1.5, 0.6),
    "reshape": (1.0, 0.5),
    "change": (1.2, 0.8),
    "fading": (0.5, 0.31),
    "dimming": (0.7, 0.34),
    "taken": (0.6, 0.8),
    "rival_taken": (0.6, 0.8),
    "behind": (2.0, 2.0),
    "covered": (-1.8, -0.04),
    "crowded": (-1.7, -0.17),
    "leaving": (2.8, 3.2),
    "outside": (-4.1, -2.0),
    "exiting": (-4.0, 0.0),
}
MISMATCH_CUES = {
    "low_strength": 1.2,
    "low_first_strength": 0.11,
    "low_quality": 0.4,
    "low_likeness": 0.15,
    "low_first_likeness": 0.12,
    "poor": 0.8,
    "common_strength": 0.31,
    "common_quality": 0.29,
    "stranger": 0.8,
}
"""A mismatch that lasts is no news. It is charged when it appears and refunded when it goes, so it has one weight."""
LOOK_CUES = {
    **{name: (weight, weight) for name, weight in MISMATCH_CUES.items()},
    "seen": (-0.03, -7.4),
    "faint": (0.25, 0.02),
    "clutter": (0.1, 0.0),
    "known": (0.12, 0.04),
    "company": (0.17, 1.1),
    "suspect": (0.02, 0.0),
    "estranged": (0.19, 0.01),
    "scenery": (0.06, 1.25),
    "outdone": (0.03, 0.03),
    "rival": (0.1, 1.3),
    "sought": (0.0, 0.0),
    "unfound": (0.0, 0.11),
    "unbroken": (-0.06, 0.1),
    "unproven": (0.55, 0.6),
    "expected": (-0.8, -0.45),
    "outsize": (0.8, 0.8),
    "rival_find": (0.25, 0.45),
    "swerve": (0.3, 0.3),
    "changed": (0.14, 0.0),
    "second": (0.16, 0.01),
    "bystander": (0.45, 1.2),
    "undetected": (0.33, 1.0),
}
"""Each cue's weights without a fit: for a track that was just seen, and for one that has long been missed."""
SIGNED_CUES = (
    *("link", "vagueness", "covered", "crowded", "leaving", "outside", "exiting"),
    *("seen", "unbroken", "expected"),
)
"""Their weights may be below zero. Every other cue can only count against an option."""
CUES_OF_FORMAT_3 = (
    *("exiting", "unfound", "unbroken", "unproven", "expected", "outsize", "rival_find", "swerve"),
    *("changed", "second", "bystander", "undetected", "rival_taken", "behind"),
)
"""An older calibration gets the default weights for these, or it could neither end a doubt nor use a detector."""
CUE_NAMES = (*MOVE_CUES, *LOOK_CUES)


@dataclass(frozen=True)
class Weights:
    """Two for each cue: for a track that was just seen, and for one that has long been missed."""

    pairs: Mapping[str, tuple[float, float]]

    def __post_init__(self) -> None:
        if unknown := sorted(self.pairs.keys() - CUE_NAMES):
            raise ValueError(f"unknown cues: {', '.join(unknown)}")
        pairs = {name: self.pairs.get(name, (0.0, 0.0)) for name in CUE_NAMES}
        table = np.array(list(pairs.values()), float).reshape(len(pairs), 2)
        if not (np.abs(table) < 1e3).all():
            raise ValueError("a weight is out of range")
        object.__setattr__(self, "pairs", pairs)
        object.__setattr__(self, "_table", table)

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Weights":
        return cls({name: (near, far) for name, (near, far) in zip(CUE_NAMES, table.tolist(), strict=True)})

    @property
    def table(self) -> np.ndarray:
        """(K, 2), in the order of `CUE_NAMES`."""
        return self.__dict__["_table"]

    def halfway_to(self, other: "Weights") -> "Weights":
        return Weights.from_table((self.table + other.table) / 2)

    def move_costs(self, moves: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return _costs(moves, self.table[: len(MOVE_CUES)], gaps)

    def look_costs(self, looks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return _costs(looks, self.table[len(MOVE_CUES) :], gaps)

    def reasons(self, cues: "Cues", track: int, option: int) -> dict[str, float]:
        """What each cue cost one option, in nats."""
        values, gap = np.concatenate([cues.moves[track, option], cues.looks[track, option]]), cues.gaps[track]
        return dict(zip(CUE_NAMES, (values * (self.table @ (1 - gap, gap))).tolist(), strict=True))


def _costs(cues: np.ndarray, table: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return (cues @ (table[:, 0] + gaps[:, None] * (table[:, 1] - table[:, 0]))[..., None])[..., 0].clip(-60, 60)


UNFITTED_WEIGHTS = Weights(MOVE_CUES | LOOK_CUES)


class Cues(NamedTuple):
    """The K unweighted cues of T tracks with O options each."""

    moves: np.ndarray
    """(T, O, K): those of motion, in the order in which `reasons` lists them."""
    looks: np.ndarray
    """(T, O, K): those of appearance, which `reasons` lists after them."""
    gaps: np.ndarray
    """(T,) from 0 for a track that was just seen, to 1 for one that has long been missed."""


class AssociationCosts(NamedTuple):
    """One frame's association, complete enough to repeat it under other weights.

    Track 0 stands for "somewhere else". A track's options are the frame's measurements, then hiding, then leaving.
    Measurement `k` becomes track `k + 1` of `boxes`. For a single target, a frame starts with the tracks that the
    last full frame ended with.
    """

    cues: Cues
    """Of the tracks as they were before the frame."""
    destinations: np.ndarray
    """(T, O): the track that each option's belief went to."""
    boxes: np.ndarray
    """Of the tracks after the frame, as rows `x, y, w, h`."""
    seen: np.ndarray
    """Whether each has a measurement."""
    beliefs: np.ndarray
    """The probability that each is the target."""

    def reasons(self, weights: Weights, track: int, option: int) -> dict[str, float]:
        """What each cue cost one option of one track, in nats. `Tracker.weights` are the ones that were used."""
        return weights.reasons(self.cues, track, option)


def shares(costs: np.ndarray) -> np.ndarray:
    """(T, O) probabilities that sum to 1 for each track."""
    odds = np.exp(costs.min(1, keepdims=True) - costs)
    return odds / odds.sum(1, keepdims=True)


def flows(beliefs: np.ndarray, moves: np.ndarray, look_costs: np.ndarray) -> np.ndarray:
    """(T, O): the probability that the target was this track, and took this option."""
    joint = beliefs[:, None] * moves * np.exp(-look_costs)
    return joint / joint.sum()
