"""From cues to probabilities: where each track went, and how that changes the belief in it.

Each track has the same options in a frame: one for each candidate, then `HIDDEN`, then `GONE`. A cue is a cost in
nats once it is weighted. The move costs share a track's belief out among its options. The look costs then say how
well each option's reading explains the picture.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

HIDDEN, GONE = -2, -1
MOVE_CUES = {
    "link": (-8.0, 2.5),
    "surprise": (1.0, 0.3),
    "vagueness": (-0.6, -0.3),
    "distance": (1.5, 0.4),
    "shift": (0.5, 0.2),
    "resize": (1.5, 0.6),
    "reshape": (1.0, 0.5),
    "change": (0.7, 0.5),
    "fading": (0.4, 0.3),
    "dimming": (0.6, 0.3),
    "taken": (0.7, 0.7),
    "covered": (-2.0, 0.0),
    "crowded": (-1.0, 0.0),
    "leaving": (3.0, 3.0),
    "outside": (-4.0, -2.0),
}
SIGNS = ("strength", "first_strength", "quality", "likeness", "first_likeness")
"""What is measured of each candidate, to be compared with the target's usual."""
FLAWS = {
    **dict(zip((f"low_{sign}" for sign in SIGNS), (1.3, 0.1, 0.4, 0.3, 0.2), strict=True)),
    "poor": 0.8,
    "common_strength": 0.4,
    "common_quality": 0.4,
    "stranger": 0.8,
}
"""A flaw that lasts is no news. It is charged when it appears and refunded when it goes, so it has one weight."""
LOOK_CUES = {
    **{name: (weight, weight) for name, weight in FLAWS.items()},
    "seen": (-0.15, -7.0),
    "faint": (0.3, 0.0),
    "clutter": (0.3, 0.0),
    "known": (0.1, 0.0),
    "company": (0.0, 1.0),
    "suspect": (0.1, 0.0),
    "estranged": (0.25, 0.0),
    "scenery": (0.2, 1.0),
    "outdone": (0.08, 0.1),
    "rival": (0.2, 1.3),
    "sought": (0.1, 0.1),
}
"""Each cue's weights without a fit: for a track that was just seen, and for one that has long been missed."""
SIGNED_CUES = ("link", "vagueness", "covered", "crowded", "leaving", "outside", "seen")
"""Their weights may be below zero. Every other cue can only count against an option."""


@dataclass(frozen=True)
class Weights:
    pairs: Mapping[str, tuple[float, float]]

    def __post_init__(self) -> None:
        if self.pairs.keys() != {*MOVE_CUES, *LOOK_CUES}:
            raise ValueError("not the cues of this release")
        table = np.array([self.pairs[name] for name in (*MOVE_CUES, *LOOK_CUES)], float).reshape(len(self.pairs), 2)
        if not (np.abs(table) < 1e3).all():
            raise ValueError("a weight is out of range")
        object.__setattr__(self, "_table", table)

    @property
    def table(self) -> np.ndarray:
        """(K, 2): the move cues' rows, then the look cues'."""
        return self.__dict__["_table"]

    def halfway_to(self, other: "Weights") -> "Weights":
        middle = ((self.table + other.table) / 2).tolist()
        return Weights({name: (near, far) for name, (near, far) in zip((*MOVE_CUES, *LOOK_CUES), middle, strict=True)})

    def move_costs(self, moves: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return _costs(moves, self.table[: len(MOVE_CUES)], gaps)

    def look_costs(self, looks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return _costs(looks, self.table[len(MOVE_CUES) :], gaps)


def _costs(cues: np.ndarray, table: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return (cues @ (table[:, 0] + gaps[:, None] * (table[:, 1] - table[:, 0]))[..., None])[..., 0].clip(-60, 60)


UNFITTED_WEIGHTS = Weights(MOVE_CUES | LOOK_CUES)


class Cues(NamedTuple):
    """Of T tracks with O options each."""

    moves: np.ndarray
    """(T, O, K), in the order of `MOVE_CUES`."""
    looks: np.ndarray
    """(T, O, K), in the order of `LOOK_CUES`."""
    gaps: np.ndarray
    """(T,) from 0 for a track that was just seen, to 1 for one that has long been missed."""


class Weighing(NamedTuple):
    """One frame's association, complete enough to repeat it under other weights."""

    cues: Cues
    destinations: np.ndarray
    """(T, O): the track that each option's belief went to."""
    boxes: np.ndarray
    """Of those tracks. The first stands for "somewhere else"."""
    seen: np.ndarray
    beliefs: np.ndarray

    def reasons(self, weights: Weights, track: int, option: int) -> dict[str, float]:
        """What each cue cost one option, in nats."""
        values = np.r_[self.cues.moves[track, option], self.cues.looks[track, option]]
        gap = self.cues.gaps[track]
        return dict(zip((*MOVE_CUES, *LOOK_CUES), (values * (weights.table @ (1 - gap, gap))).tolist(), strict=True))


def shares(costs: np.ndarray) -> np.ndarray:
    """(T, O) probabilities that sum to 1 for each track."""
    odds = np.exp(costs.min(1, keepdims=True) - costs)
    return odds / odds.sum(1, keepdims=True)


def flows(beliefs: np.ndarray, moves: np.ndarray, look_costs: np.ndarray) -> np.ndarray:
    """(T, O): the probability that the target was this track, and took this option."""
    joint = beliefs[:, None] * moves * np.exp(-look_costs)
    return joint / joint.sum()


def logit(probability: float, limit: float = 1e-4) -> float:
    probability = min(max(probability, limit), 1 - limit)
    return math.log(probability / (1 - probability))
