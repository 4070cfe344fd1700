"""Between the user's pixels and the tracker's, in which the picture is turned back and rolled away from its seam."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.result import BoxDensity, Density, Mask, TrackResult

Signs = tuple[int, int]
"""Of the x and y axes: -1 for one that is mirrored."""
UPRIGHT: Signs = (1, 1)
_FLIP_CODES = {(-1, 1): 1, (1, -1): 0, (-1, -1): -1}


def flipped(image: np.ndarray, signs: Signs) -> np.ndarray:
    return image if signs == UPRIGHT else cv2.flip(image, _FLIP_CODES[signs])


class Framing(NamedTuple):
    """The user's picture is first mirrored, then rolled by half its width. Points are complex, `x + iy`."""

    width: int
    height: int
    signs: Signs = UPRIGHT
    is_rolled: bool = False

    @property
    def is_plain(self) -> bool:
        return self.signs == UPRIGHT and not self.is_rolled

    @property
    def roll(self) -> int:
        """In pixels to the right."""
        return self.width // 2 * self.is_rolled

    def of(self, image: np.ndarray) -> "Framing":
        """The same for an image of any size."""
        return Framing(image.shape[1], image.shape[0], self.signs, self.is_rolled)

    def show(self, image: np.ndarray) -> np.ndarray:
        image = flipped(image, self.signs)
        return np.roll(image, self.roll, 1) if self.roll else image

    def point_to_tracker(self, point: complex) -> complex:
        return self._rolled(self._mirrored(point), self.roll)

    def point_to_user(self, point: complex) -> complex:
        return self._mirrored(self._rolled(point, -self.roll))

    def box_to_tracker(self, box: Box) -> Box:
        return box if self.is_plain else _centred(box, self.point_to_tracker(complex(*box.center)))

    def box_to_user(self, box: Box) -> Box:
        return box if self.is_plain else _centred(box, self.point_to_user(complex(*box.center)))

    def motion_to_tracker(self, motion: CameraMotion, near: Box) -> CameraMotion:
        """Across the seam a turn is no longer one similarity, so it is that of the part `near` a tracker's box."""
        if self.is_plain:
            return motion
        point = complex(*near.center)
        start = self.point_to_user(point)
        spin = motion.spin if self.signs[0] == self.signs[1] else motion.spin.conjugate()
        return motion._replace(spin=spin, shift=point + self._turned(motion.moved(start) - start) - spin * point)

    def track_to_tracker(self, track: Track) -> Track:
        return self._moved(track, self.point_to_tracker)

    def track_to_user(self, track: Track) -> Track:
        return self._moved(track, self.point_to_user)

    def result_to_user(self, result: TrackResult) -> TrackResult:
        if self.is_plain:
            return result
        box, signs, evidence = self.box_to_user(result.box), np.array([*self.signs, 1, 1]), result.evidence
        points = [self.point_to_user(complex(mode.x, mode.y)) for mode in result.rivals]
        if evidence:
            costs = evidence.weighing
            if costs:
                boxes = [self.box_to_user(Box(*row)) for row in costs.boxes.tolist()]
                costs = costs._replace(boxes=np.array(boxes, costs.boxes.dtype))
            evidence = replace(
                evidence,
                box_covariance=evidence.box_covariance * np.outer(signs, signs),
                center_covariance=evidence.center_covariance * np.outer(self.signs, self.signs),
                disagreement=evidence.disagreement * signs,
                weighing=costs,
            )
        covariance, velocity = result.covariance * np.outer(signs, signs), result.velocity * self.signs
        covariance.flags.writeable = velocity.flags.writeable = False
        return replace(
            result,
            box=box,
            covariance=covariance,
            density=self._density_to_user(result.density, result.box),
            rivals=tuple(mode._replace(x=at.real, y=at.imag) for mode, at in zip(result.rivals, points, strict=True)),
            evidence=evidence,
            velocity=velocity,
            mask=result.mask and self._mask_to_user(result.mask, result.box),
        )

    def box_density_to_user(self, slices: BoxDensity, box: Box) -> BoxDensity:
        return slices if self.is_plain else replace(slices, centers=self._density_to_user(slices.centers, box))

    def _moved(self, track: Track, to_other: Callable[[complex], complex]) -> Track:
        if self.is_plain:
            return track
        position, velocity = to_other(track.state.position), self._turned(track.state.velocity)
        state = replace(track.state, position=position, velocity=velocity)
        return replace(track, state=state, last_position=to_other(track.last_position))

    def _density_to_user(self, density: Density, box: Box) -> Density:
        return Density(*self._grid_to_user(density.values, density.region, box))

    def _mask_to_user(self, mask: Mask, box: Box) -> Mask:
        values, region = self._grid_to_user(mask.values, mask.box, box)
        return replace(mask, values=values, box=region)

    def _grid_to_user(self, values: np.ndarray, region: Box, box: Box) -> tuple[np.ndarray, Box]:
        """It stays on the same side of the seam as the `box`."""
        center = complex(*box.center)
        middle = self.point_to_user(center) + self._turned(complex(*region.center) - center)
        return values[:: self.signs[1], :: self.signs[0]], _centred(region, middle)

    def _turned(self, step: complex) -> complex:
        return complex(self.signs[0] * step.real, self.signs[1] * step.imag)

    def _mirrored(self, point: complex) -> complex:
        return self._turned(point) + complex(self.width * (self.signs[0] < 0), self.height * (self.signs[1] < 0))

    def _rolled(self, point: complex, pixels: int) -> complex:
        return complex((point.real + pixels) % self.width, point.imag) if pixels else point


def _centred(box: Box, center: complex) -> Box:
    return Box.from_center(center.real, center.imag, box.w, box.h)
