"""Who walks where, and where the roof stands. The ground is z = 0, and lengths are in metres."""

import math
from dataclasses import dataclass

import numpy as np

from prdimp_ros.geometry import rotation
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.figure import Outfit, similar_outfits

TIMES = np.arange(c.SECONDS * c.RATE) / c.RATE
# A look-alike's heading against the target's in degrees, and its pace over the usual one.
_MEETINGS = {"crossing": ((50, 130), 1.0), "oncoming": ((165, 180), 1.0), "overtaking": ((0, 8), 1.35)}


@dataclass(frozen=True, eq=False)
class Walker:
    """The arrays have a row for each frame."""

    outfit: Outfit
    height: float
    places: np.ndarray
    headings: np.ndarray
    speeds: np.ndarray
    phases: np.ndarray
    """Of the gait, in radians."""


@dataclass(frozen=True, eq=False)
class Roof:
    """A level rectangle on four posts."""

    center: np.ndarray
    heading: float
    length: float

    @property
    def corners(self) -> np.ndarray:
        local = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (self.length / 2, c.ROOF_WIDTH / 2)
        return self.center + local @ rotation(self.heading).T

    def hides(self, points: np.ndarray, eye: np.ndarray) -> np.ndarray:
        """Whether it is between each of (n, 3) points below it and an eye above it."""
        crossings = points + (eye - points) * (c.ROOF_HEIGHT - points[:, 2:]) / (eye[2] - points[:, 2:])
        local = (crossings[:, :2] - self.center) @ rotation(self.heading)
        return (np.abs(local) <= (self.length / 2, c.ROOF_WIDTH / 2)).all(1)


class Scene:
    """The first of the `walkers` is the target. It starts from rest at the origin, along x."""

    def __init__(self, seed: int) -> None:
        self.seed, random = seed, np.random.default_rng(seed)
        outfits = similar_outfits(random)
        turn_time, hidden_time = random.permutation([random.uniform(*times) for times in c.EVENT_TIMES])
        self.target = _target(random, next(outfits), turn_time)
        self.roof = _roof(self.target, round(hidden_time * c.RATE))
        # One meeting is just as the target comes back into sight, and the others are at even intervals from it.
        first = (hidden_time + c.HIDDEN_SECONDS / 2) % c.MEETING_INTERVAL
        times = [time for time in np.arange(first, c.SECONDS - 1, c.MEETING_INTERVAL) if time > 3]
        kinds = random.permutation(np.resize(list(_MEETINGS), len(times)))
        self.walkers = [self.target] + [
            _look_alike(random, next(outfits), self.target, kind, round(time * c.RATE))
            for kind, time in zip(kinds, times, strict=True)
        ]


def _walker(random: np.random.Generator, outfit: Outfit, headings: np.ndarray, speeds: np.ndarray) -> Walker:
    height, steps = random.uniform(*c.HEIGHT), speeds / c.RATE
    places = np.cumsum(steps[:, None] * np.column_stack([np.cos(headings), np.sin(headings)]), 0)
    phases = 2 * math.pi * (random.random() + np.cumsum(steps) / (c.STRIDE * height))
    return Walker(outfit, height, places, headings, speeds, phases)


def _target(random: np.random.Generator, outfit: Outfit, turn_time: float) -> Walker:
    def wander(period: float) -> np.ndarray:
        return np.sin(2 * math.pi * (TIMES / period + random.random()))

    turn = random.choice((-1, 1)) * random.uniform(*c.TURN) * np.clip((TIMES - turn_time) / c.TURN_SECONDS, 0, 1)
    speeds = random.uniform(*c.PACE) * (1 + 0.1 * wander(17)) * np.minimum(TIMES, 1)
    return _walker(random, outfit, turn + 0.08 * wander(11), speeds)


def _roof(target: Walker, frame: int) -> Roof:
    """`frame` is the middle of the time for which it hides the target."""
    # How far behind the target the lines of sight to its feet and to its head pass the roof's height.
    feet, head = (c.DISTANCE * (c.ROOF_HEIGHT - z) / (c.ALTITUDE - z) for z in (0, target.height))
    heading = float(target.headings[frame])
    center = target.places[frame] - rotation(heading)[:, 0] * (feet + head) / 2
    return Roof(center, heading, c.HIDDEN_SECONDS * float(target.speeds[frame]) + feet - head)


def _look_alike(random: np.random.Generator, outfit: Outfit, target: Walker, kind: str, frame: int) -> Walker:
    angles, haste = _MEETINGS[kind]
    while True:
        heading = target.headings[frame] + random.choice((-1, 1)) * math.radians(random.uniform(*angles))
        speed = haste * random.uniform(*c.PACE)
        walker = _walker(random, outfit, np.full_like(TIMES, heading), np.full_like(TIMES, speed))
        gap = rotation(random.uniform(0, 2 * math.pi))[:, 0] * random.uniform(*c.MEETING_GAP)
        walker.places[:] += target.places[frame] + gap - walker.places[frame]
        apart = np.linalg.norm(walker.places - target.places, axis=1)
        if apart.min() >= c.PERSONAL_SPACE and apart[0] > 2:  # the first box holds the target alone
            return walker
