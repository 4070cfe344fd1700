"""A walking person, as coloured capsules in three dimensions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prdimp_ros.simulation import constants as c

# In BGR.
_JACKETS = ((140, 85, 50), (55, 55, 160), (120, 120, 120), (70, 105, 80), (60, 55, 55), (170, 190, 200))
_TROUSERS = ((105, 70, 50), (45, 42, 42), (100, 125, 140))
_HAIR = ((28, 28, 32), (35, 50, 75), (50, 80, 115), (105, 150, 180))
_SKIN = ((150, 175, 220), (110, 145, 195), (65, 90, 135))
_GEAR = ((35, 35, 35), (210, 210, 210), (50, 70, 100), (90, 65, 50))


class Outfit(NamedTuple):
    jacket: np.ndarray
    trousers: np.ndarray
    hair: np.ndarray
    skin: np.ndarray
    shoes: np.ndarray
    backpack: np.ndarray | None


class Capsules(NamedTuple):
    ends: np.ndarray
    """(n, 2, 3)"""
    radii: np.ndarray
    colors: np.ndarray


def similar_outfits(random: np.random.Generator) -> Iterator[Outfit]:
    """All have shades of one jacket and one pair of trousers. The rest is each person's own."""
    jacket, trousers = random.choice(_JACKETS), random.choice(_TROUSERS)

    def shade(color: np.ndarray) -> np.ndarray:
        return np.minimum(color * np.exp(random.normal(0, c.CLOTH_BRIGHTNESS) + random.normal(0, c.CLOTH_TINT, 3)), 255)

    while True:
        hair, skin, shoes, backpack = (shade(random.choice(colors)) for colors in (_HAIR, _SKIN, _GEAR, _GEAR))
        has_backpack = random.random() < c.BACKPACK_SHARE
        yield Outfit(shade(jacket), shade(trousers), hair, skin, shoes, backpack if has_backpack else None)


def figure(outfit: Outfit, phase: float, speed: float) -> Capsules:
    """One unit tall, standing on the origin and facing along x."""
    swing = min(speed / c.PACE[0], 1.0)
    parts = [
        ((0, 0, 0.56), (0.01, 0, 0.76), 0.075, outfit.jacket),
        ((0.01, -0.075, 0.795), (0.01, 0.075, 0.795), 0.045, outfit.jacket),
        ((0.01, 0, 0.84), (0.015, 0, 0.88), 0.03, outfit.skin),
        ((0.025, 0, 0.905), (0.025, 0, 0.93), 0.048, outfit.skin),
        ((0.0, 0, 0.93), (0.012, 0, 0.947), 0.053, outfit.hair),
    ]
    if outfit.backpack is not None:
        parts += [((-0.1, y, 0.63), (-0.09, y, 0.75), 0.055, outfit.backpack) for y in (-0.025, 0.025)]
    for side in (-1, 1):
        forward, bend = side * swing * math.sin(phase), swing * max(side * math.cos(phase + 0.5), 0)
        hip, shoulder = (0, side * 0.05, 0.51), (0.01, side * 0.115, 0.795)
        knee = _joint(hip, 0.24, 0.4 * forward + 0.25 * bend)
        ankle = _joint(knee, 0.245, 0.4 * forward - 0.7 * bend)
        elbow = _joint(shoulder, 0.17, -0.35 * forward, side * 0.02)
        wrist = _joint(elbow, 0.14, 0.3 - 0.5 * forward)
        parts += [
            ((0, side * 0.04, 0.56), (0.01, side * 0.045, 0.76), 0.06, outfit.jacket),
            (hip, knee, 0.047, outfit.trousers),
            (knee, ankle, 0.035, outfit.trousers),
            (ankle, (ankle[0] + 0.08, *ankle[1:]), 0.026, outfit.shoes),
            (shoulder, elbow, 0.031, outfit.jacket),
            (elbow, wrist, 0.026, outfit.jacket),
            (wrist, _joint(wrist, 0.04, 0.3 - 0.5 * forward), 0.02, outfit.skin),
        ]
    starts, ends, radii, colors = map(np.array, zip(*parts, strict=True))
    return Capsules(np.stack([starts, ends], 1), radii, colors)


def _joint(start: tuple[float, ...], length: float, angle: float, sideways: float = 0.0) -> tuple[float, float, float]:
    """The lower end of a limb that is swung forward by `angle`."""
    return start[0] + length * math.sin(angle), start[1] + sideways, start[2] - length * math.cos(angle)
