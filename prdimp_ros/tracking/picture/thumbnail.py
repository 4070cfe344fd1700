"""A small copy of the whole picture, and what can be measured on it."""

from functools import cached_property

import cv2
import numpy as np

from prdimp_ros.tracking.picture import constants as const

_CHROMA = np.array([[1, -1, 0], [0, -1, 1]], np.float32)


def grey(image: np.ndarray) -> np.ndarray:
    """With two axes. A grey image is not copied."""
    if image.ndim == 2 or image.shape[2] == 1:
        return image.reshape(image.shape[:2])
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY if image.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)


def bgr(image: np.ndarray) -> np.ndarray:
    if image.ndim == 3 and image.shape[2] > 1:
        return image if image.shape[2] == 3 else cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)


class Thumbnail:
    """Most frames need only the samples, so all else is computed on request."""

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = bgr(samples)
        """Those of `Sampled.pixels`."""
        few = cv2.resize(self.samples, const.FEW_SAMPLES, interpolation=cv2.INTER_NEAREST).ravel()
        self.channel_spread = cv2.norm(few[::3], few[2::3], cv2.NORM_L1) + cv2.norm(few[::3], few[1::3], cv2.NORM_L1)
        """A quick and rough measure of colour, in no unit."""

    @cached_property
    def pixels(self) -> np.ndarray:
        return cv2.resize(self.samples, const.THUMBNAIL, interpolation=cv2.INTER_AREA)

    @cached_property
    def colourfulness(self) -> float:
        """The mean size of the chroma."""
        blue, green, red = cv2.split(self.pixels)
        return (_untinted(blue, green) + _untinted(red, green)) / 2

    @property
    def is_grey(self) -> bool:
        """Where it is not overexposed."""
        return self.colourfulness < const.GREY and self.colourfulness <= const.GREY * self._exposed_share

    @cached_property
    def _exposed_share(self) -> float:
        return np.count_nonzero(self.luma < const.OVEREXPOSED) / self.luma.size

    @cached_property
    def detail(self) -> float:
        return cv2.norm(self.gradients, cv2.NORM_L1)

    @cached_property
    def luma(self) -> np.ndarray:
        return grey(self.pixels)

    @cached_property
    def chroma(self) -> np.ndarray:
        """(N, 2): blue and red, less green."""
        return self.pixels.reshape(-1, 3).astype(np.float32) @ _CHROMA.T

    @cached_property
    def gradients(self) -> np.ndarray:
        """(H, W, 2) of the luma, along x and y."""
        luma = cv2.GaussianBlur(self.luma.astype(np.float32), (3, 3), 0)
        along = cv2.Sobel(luma, cv2.CV_32F, 1, 0), cv2.Sobel(luma, cv2.CV_32F, 0, 1)
        length = cv2.magnitude(*along) + const.SOFT_GRADIENT
        return cv2.merge([each / length for each in along])

    def shared_hues(self, other: "Thumbnail") -> float:
        """From -1 for the opposite colours to 1 for the same ones, however strong."""
        return float(np.vdot(self.chroma, other.chroma)) / (cv2.norm(self.chroma) * cv2.norm(other.chroma) + 1e-6)

    def difference(self, other: "Thumbnail") -> float:
        return cv2.norm(self.samples, other.samples, cv2.NORM_L1) / self.samples.size


def _untinted(first: np.ndarray, second: np.ndarray) -> float:
    """The mean of two channels' difference, beyond a tint."""
    return cv2.mean(cv2.threshold(cv2.absdiff(first, second), const.TINT, 0, cv2.THRESH_TOZERO)[1])[0]


def edges(pixels: np.ndarray) -> np.ndarray:
    """How steep the picture is in its steepest channel, which no palette or polarity changes much."""
    smooth = cv2.GaussianBlur(bgr(pixels).astype(np.float32), (3, 3), 0)
    steepness = np.hypot(cv2.Sobel(smooth, cv2.CV_32F, 1, 0), cv2.Sobel(smooth, cv2.CV_32F, 0, 1))
    return np.sqrt(steepness.max(2))


def correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From -1 to 1, for each shift of the `second` field against the first. The middle is no shift."""
    across, down = const.FURTHEST_SHIFT
    padded = cv2.copyMakeBorder(second, down, down, across, across, cv2.BORDER_CONSTANT, value=(0, 0))
    return cv2.matchTemplate(padded, first, cv2.TM_CCORR) / (cv2.norm(first) * cv2.norm(second) + 1e-6)
