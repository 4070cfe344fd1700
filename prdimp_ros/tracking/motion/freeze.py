"""Noticing that a picture only repeats the last one, as when a thermal camera closes its shutter or a link stalls."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.motion import constants as const
from prdimp_ros.tracking.motion.bounds import scaled
from prdimp_ros.tracking.motion.clock import Clock
from prdimp_ros.tracking.sampling import Sampled


class _Samples(NamedTuple):
    """Single pixels, since averaging would hide the sensor's noise, which is what shows a still scene to be live."""

    shape: tuple[int, ...]
    whole: np.ndarray
    region: Box
    near: np.ndarray
    """Of the `region` round the target, which could move between the pixels of `whole`."""

    @classmethod
    def of(cls, image: np.ndarray, whole: np.ndarray, region: Box) -> "_Samples":
        x, y, w, h = region.to_pixels(image.shape[1], image.shape[0])
        return cls(image.shape, whole, region, _sampled(image[y : y + h, x : x + w], const.FREEZE_SAMPLES))

    def repeats(self, other: "_Samples") -> bool:
        """Whether next to no pixel differs."""
        if _differ(self.whole, other.whole):
            return False
        largest = max(cv2.norm(self.whole, other.whole, cv2.NORM_INF), cv2.norm(self.near, other.near, cv2.NORM_INF))
        return largest <= const.REPEAT_LARGEST

    def shows_the_same(self, other: "_Samples") -> bool:
        """Whether they differ by no more than noise, which cancels within a block."""
        changes = self.whole.astype(np.float32) - other.whole, self.near.astype(np.float32) - other.near
        return all(np.abs(cv2.blur(each, (const.NOISE_BLOCK,) * 2)).max() <= const.NOISE_LARGEST for each in changes)


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    return cv2.norm(first, second, cv2.NORM_L1) >= const.REPEAT_MEAN * first.size


def _sampled(image: np.ndarray, pixels: float) -> np.ndarray:
    scale = min(math.sqrt(pixels / (image.shape[0] * image.shape[1])), 1.0)
    size = max(round(scale * image.shape[1]), 1), max(round(scale * image.shape[0]), 1)
    return cv2.resize(image, size, interpolation=cv2.INTER_NEAREST)


class FreezeDetector:
    """A frozen picture that went through a video codec repeats almost exactly, but for a little noise at key frames."""

    def __init__(self, image: np.ndarray, box: Box) -> None:
        self._new = self._last = _Samples.of(image, Sampled(image).pixels, scaled(box, const.FREEZE_REGION))
        """The last new picture, and the last one of all."""
        self._noisy_frames, self._was_repeat = 0, False
        self._new_in_a_row = 0
        """How many new pictures led up to the last new one; 0 while the first has never changed."""
        self.seconds = 0.0
        """For how long the picture has repeated; 0 if it is new, or is a still picture and no video that stopped."""

    def observe(self, picture: Sampled, box: Box, clock: Clock) -> None:
        """`box` is where the target last was."""
        image, whole = picture.image, picture.pixels
        is_repeat = self._is_repeat(image, whole)
        if is_repeat:
            # Without stamps, a program may be handing in one still picture after another.
            is_video = self._new_in_a_row > (0 if clock.is_stamped else 1)
            self.seconds += clock.elapsed * is_video
        else:
            self._new = self._last = _Samples.of(image, whole, scaled(box, const.FREEZE_REGION))
            self._noisy_frames, self.seconds = 0, 0.0
            self._new_in_a_row = 1 if self._was_repeat else self._new_in_a_row + 1
        self._was_repeat = is_repeat

    def _is_repeat(self, image: np.ndarray, whole: np.ndarray) -> bool:
        if image.shape != self._new.shape:
            return False
        is_stalled = self.seconds >= const.STALLED_SECONDS or not self._new_in_a_row
        if not is_stalled and _differ(whole, self._last.whole):
            return False
        last, self._last = self._last, _Samples.of(image, whole, self._new.region)
        self._noisy_frames = 0 if self._last.repeats(last) else self._noisy_frames + 1
        return self._noisy_frames <= const.KEY_FRAME_NOISE * is_stalled and self._last.shows_the_same(self._new)
