"""A tree of coordinate frames over time, which answers as tf2's buffer does."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from prdimp_ros.errors import TransformError
from prdimp_ros.world import constants as const

Rigid = Sequence[float]
"""A translation `x, y, z`, and then a unit quaternion `x, y, z, w`. Plain floats are faster than arrays this small."""

_IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_MOST_NAMED = 8  # frames in an error's text


def compose(outer: Rigid, inner: Rigid) -> Rigid:
    tx, ty, tz, x, y, z, w = outer
    px, py, pz, a, b, c, d = inner
    ux, uy, uz = 2 * (y * pz - z * py), 2 * (z * px - x * pz), 2 * (x * py - y * px)
    return (
        tx + px + w * ux + y * uz - z * uy,
        ty + py + w * uy + z * ux - x * uz,
        tz + pz + w * uz + x * uy - y * ux,
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    )


def inverse(rigid: Rigid) -> Rigid:
    tx, ty, tz, x, y, z, w = rigid
    return compose((0.0, 0.0, 0.0, -x, -y, -z, w), (-tx, -ty, -tz, 0.0, 0.0, 0.0, 1.0))


def blend(first: Rigid, second: Rigid, share: float) -> Rigid:
    """A share of the way along the line and the shorter arc between two; above 1 it goes on beyond the second."""
    cosine = first[3] * second[3] + first[4] * second[4] + first[5] * second[5] + first[6] * second[6]
    angle, a, b = math.acos(min(abs(cosine), 1.0)), 1 - share, share
    place = [a * first[axis] + b * second[axis] for axis in (0, 1, 2)]
    if angle > 1e-6:
        a, b = math.sin(a * angle) / math.sin(angle), math.sin(b * angle) / math.sin(angle)
    b = -b if cosine < 0 else b
    return place + [a * first[axis] + b * second[axis] for axis in (3, 4, 5, 6)]


def as_matrix(rigid: Rigid) -> np.ndarray:
    tx, ty, tz, x, y, z, w = rigid
    return np.array(
        [
            (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), tx),
            (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), ty),
            (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), tz),
            (0.0, 0.0, 0.0, 1.0),
        ]
    )


class _Link:
    """One frame's transforms into its parent, in the order of their stamps."""

    def __init__(self, child: str, is_static: bool) -> None:
        self.child, self.is_static = child, is_static
        self.stamps: list[int] = []
        self.samples: list[tuple[str, Rigid]] = []

    def add(self, stamp: int, parent: str, rigid: Rigid) -> None:
        stamps, samples = self.stamps, self.samples
        if stamps and (self.is_static or stamp < stamps[-1] - const.CLOCK_JUMP_SECONDS * 1e9):
            del stamps[:], samples[:]
        index = bisect_left(stamps, stamp)
        if index < len(stamps) and stamps[index] == stamp:
            return  # as in tf2, the first stands
        stamps.insert(index, stamp)
        samples.insert(index, (parent, rigid))
        while len(stamps) > const.MOST_SAMPLES or stamps[-1] - stamps[0] > const.KEPT_SECONDS * 1e9:
            del stamps[0], samples[0]

    def parent(self, stamp: int) -> str:
        return self.samples[max(bisect_right(self.stamps, stamp) - 1, 0)][0]

    def at(self, stamp: int, ahead: float) -> Rigid:
        stamps, samples = self.stamps, self.samples
        if self.is_static:
            return samples[0][1]
        if stamp < stamps[0]:
            raise TransformError(f"{self._name(stamp)} begins {(stamps[0] - stamp) / 1e9:.3f} s after the stamp")
        if stamp - stamps[-1] > ahead * 1e9:
            raise TransformError(f"{self._name(stamp)} ends {(stamp - stamps[-1]) / 1e9:.3f} s before the stamp")
        later = min(bisect_left(stamps, stamp), len(stamps) - 1)
        if stamps[later] == stamp or later == 0:
            return samples[later][1]
        # Beyond the newest, the rate is taken over as long a time as it is carried on for, so that noise does not grow.
        earlier = later - 1 if stamp < stamps[later] else max(bisect_right(stamps, 2 * stamps[later] - stamp) - 1, 0)
        if samples[earlier][0] != samples[later][0]:
            return samples[earlier if stamp < stamps[later] else later][1]
        share = (stamp - stamps[earlier]) / (stamps[later] - stamps[earlier])
        return blend(samples[earlier][1], samples[later][1], share)

    def _name(self, stamp: int) -> str:
        return f"the transform from {self.parent(stamp)!r} to {self.child!r}"


class TransformBuffer:
    """Keeps the last ten seconds of each moving frame. Stamps are in nanoseconds. One thread at a time may use it."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, stamp: int, rigid: Rigid, is_static: bool = False) -> None:
        """`rigid` is the child's pose in the parent: `x, y, z` and a quaternion `x, y, z, w`."""
        parent, child = parent.removeprefix("/"), child.removeprefix("/")
        tx, ty, tz, x, y, z, w = rigid
        square = x * x + y * y + z * z + w * w
        if not parent or not child or parent == child:
            raise TransformError(f"a transform from {parent!r} to {child!r} needs two different names")
        if not (math.isfinite(tx + ty + tz) and abs(square - 1) < const.QUATERNION_TOLERANCE):
            raise TransformError(f"the transform from {parent!r} to {child!r} is not finite, or has no unit quaternion")
        link = self._links.pop(child, None)
        self._links[child] = link = link if link and link.is_static == is_static else _Link(child, is_static)
        scale = square**-0.5
        link.add(stamp, parent, (tx, ty, tz, x * scale, y * scale, z * scale, w * scale))
        if len(self._links) > const.MOST_FRAMES:  # the one that has been silent longest goes, a moving one first
            del self._links[min(self._links.values(), key=lambda each: each.is_static).child]

    def lookup(self, target: str, source: str, stamp: int, ahead: float = 0.0) -> np.ndarray:
        """The 4×4 transform that takes points from `source` to `target`, or a `TransformError` that says what lacks.

        A transform is extrapolated for up to `ahead` seconds beyond its newest.
        """
        down, up = (self._ancestry(frame.removeprefix("/"), stamp) for frame in (target, source))
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            raise TransformError(self._why_apart(down, up))
        into_common = []
        for frames in (down, up):
            rigid: Rigid = _IDENTITY
            for frame in frames[: frames.index(common)]:
                rigid = compose(self._links[frame].at(stamp, ahead), rigid)
            into_common.append(rigid)
        return as_matrix(compose(inverse(into_common[0]), into_common[1]))

    def _ancestry(self, frame: str, stamp: int) -> list[str]:
        frames = [frame]
        while link := self._links.get(frames[-1]):
            if (parent := link.parent(stamp)) in frames:
                raise TransformError(f"the transforms form a loop through {parent!r}")
            frames.append(parent)
        return frames

    def _why_apart(self, down: list[str], up: list[str]) -> str:
        known = sorted({*self._links, *(link.samples[-1][0] for link in self._links.values())})
        if not known:
            return "there are no transforms at all"
        if unknown := [frames[0] for frames in (down, up) if frames[0] not in known]:
            some = ", ".join(known[:_MOST_NAMED]) + ", …" * (len(known) > _MOST_NAMED)
            return f"no transform names {' or '.join(map(repr, unknown))}; the frames are {some}"
        return f"they are in separate trees, with the roots {down[-1]!r} and {up[-1]!r}"
