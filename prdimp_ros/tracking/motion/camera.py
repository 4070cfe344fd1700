"""How the whole picture moved since the last frame: shift, turn and zoom."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.tracking.motion import constants as const
from prdimp_ros.tracking.motion.similarity import fit_similarity
from prdimp_ros.tracking.sampling import Sampled

_FLOW: dict[str, Any] = {
    "winSize": (9, 9),
    "maxLevel": 3,
    "criteria": (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03),
}
_WINDOW = np.sqrt(cv2.createHanningWindow((96, 64), cv2.CV_32F))


class CameraMotion(NamedTuple):
    """A point `x + iy` of the last frame is at `spin · point + shift` in this one."""

    spin: complex = 1
    shift: complex = 0
    is_known: bool = True
    """False where the picture gave no answer, as on sky and water, and this is a guess."""
    is_cut: bool = False
    """Whether the picture has nothing to do with the last one."""

    def moved(self, point: complex) -> complex:
        return self.spin * point + self.shift

    @classmethod
    def from_matrix(cls, matrix: object) -> "CameraMotion":
        """The similarity that is nearest to a 2×3 map of image points."""
        try:
            (a, b, x), (c, d, y) = np.asarray(matrix, float).tolist()
            motion = cls(complex(a + d, c - b) / 2, complex(x, y))
        except (TypeError, ValueError):
            raise PrdimpError("camera_motion is a 2×3 matrix of numbers") from None
        if not (0.1 < abs(motion.spin) < 10 and abs(motion.shift) < 1e7):
            raise PrdimpError("camera_motion must be finite, and scale by less than 10")
        return motion


class CameraState(NamedTuple):
    """What the estimation carries from frame to frame.

    It follows corners of the background on a thumbnail. A jump too far for that is found by phase correlation.
    """

    image_shape: tuple[int, ...]
    thumbnail: np.ndarray
    previous_thumbnail: np.ndarray
    corners: np.ndarray
    corner_age: int = 0
    spin_rate: complex = 0
    """The log of the spin in a second."""
    shift_rate: complex = 0
    """The shift of the thumbnail's middle in a second."""
    motion: CameraMotion = CameraMotion()
    """From the previous frame to this one, in the image's pixels."""

    @classmethod
    def first(cls, image: np.ndarray) -> "CameraState":
        thumbnail = Sampled(image).thumbnail
        return cls(image.shape[:2], thumbnail, thumbnail[:0], np.zeros((0, 2), np.float32))

    def rolled(self, pixels: int) -> "CameraState":
        """As if the last image had been rolled to the right."""
        columns = round(pixels * self.thumbnail.shape[1] / self.image_shape[1])
        return self._replace(thumbnail=np.roll(self.thumbnail, columns, 1), corners=self.corners[:0])

    def follows(self, earlier: "CameraState") -> bool:
        """Whether this is the very next frame, so that another target need not measure it again."""
        return self.image_shape == earlier.image_shape and np.array_equal(self.previous_thumbnail, earlier.thumbnail)


def estimate_camera_motion(
    state: CameraState, picture: Sampled, movers: Sequence[Box], seconds: float, hint: CameraMotion | None = None
) -> CameraState:
    """`movers` are where the targets were in the last frame. A `hint` stands where the picture gives no answer."""
    image, last, now = picture.image, state.thumbnail, picture.thumbnail
    corners, age = state.corners, state.corner_age
    if image.shape[:2] != state.image_shape:
        return CameraState(image.shape[:2], now, last, corners[:0], age, motion=CameraMotion(is_known=False))
    scale, middle, age = image.shape[1] / last.shape[1], complex(*last.shape[::-1]) / 2, age + 1
    background = _background(last, [[value / scale for value in box] for box in movers])
    if len(corners) < const.KEPT_CORNERS or age >= const.CORNER_LIFE:
        corners, age = _corners(last, background), 0
    expected = _coasted(state, middle, seconds) if hint is None else CameraMotion(hint.spin, hint.shift / scale, False)
    motion, corners = _measured(last, now, background, corners, expected)
    if hint is not None and not motion.is_known:
        motion = expected._replace(is_known=True)
    spin_rate, shift_rate = _rates(state, motion, middle, seconds)
    corner = complex(0.5, 0.5)  # OpenCV counts from pixel centres
    in_image = motion._replace(shift=scale * (motion.shift + corner - motion.spin * corner))
    return CameraState(state.image_shape, now, last, corners, age, spin_rate, shift_rate, in_image)


def _coasted(state: CameraState, middle: complex, seconds: float) -> CameraMotion:
    seconds = min(seconds, const.CAMERA_COASTING_SECONDS)
    spin = cmath.exp(state.spin_rate * seconds)
    return CameraMotion(spin, middle * (1 - spin) + state.shift_rate * seconds, False)


def _rates(state: CameraState, motion: CameraMotion, middle: complex, seconds: float) -> tuple[complex, complex]:
    """Those of spin and shift that the camera is expected to keep."""
    if motion.is_cut:
        return 0, 0
    spin_rate, shift_rate = cmath.log(motion.spin) / seconds, (motion.moved(middle) - middle) / seconds
    is_smooth = abs(shift_rate - state.shift_rate) * seconds < const.CAMERA_JUMP * len(state.thumbnail)
    kept = is_smooth if motion.is_known else const.CAMERA_COASTING
    return kept * spin_rate, kept * shift_rate


def _measured(
    last: np.ndarray, now: np.ndarray, background: np.ndarray, corners: np.ndarray, expected: CameraMotion
) -> tuple[CameraMotion, np.ndarray]:
    motion, agreeing = _followed(last, now, corners, expected)
    if motion.is_known and len(agreeing) >= const.SURE_SHARE * len(corners):
        return motion, agreeing
    # On an empty sky, the correlation would take the target's motion for the camera's.
    has_texture = background.any() and last[background > 0].std() > const.FLAT_BACKGROUND
    jump = _correlated(last, now) if has_texture else None
    middle = complex(*last.shape[::-1]) / 2
    if jump is None and not motion.is_known and _shared_tones(last, now) < const.SAME_SCENE:
        return CameraMotion(is_known=False, is_cut=True), agreeing
    if abs((jump or 0) - motion.moved(middle) + middle) > const.JUMP_DISAGREEMENT or not motion.is_known:
        other, more = _followed(last, now, corners, CameraMotion(shift=jump or 0, is_known=False))
        if len(more) > len(agreeing) or (jump is not None and not motion.is_known):
            return other, more
    return motion, agreeing


def _background(thumbnail: np.ndarray, movers: Sequence[Sequence[float]]) -> np.ndarray:
    mask = np.zeros(thumbnail.shape, np.uint8)
    mask[3:-3, 3:-3] = 1
    for x, y, w, h in movers:
        mask[max(int(y - 3), 0) : max(int(y + h + 4), 0), max(int(x - 3), 0) : max(int(x + w + 4), 0)] = 0
    return mask


def _corners(thumbnail: np.ndarray, background: np.ndarray) -> np.ndarray:
    """They are found at half the size, which is exact enough to start from."""
    half = cv2.resize(thumbnail[: len(thumbnail) // 2 * 2, : thumbnail.shape[1] // 2 * 2], None, fx=0.5, fy=0.5)
    mask = np.ascontiguousarray(background[1::2, 1::2])
    found = cv2.goodFeaturesToTrack(half, const.CORNERS, 0.005, math.sqrt(half.size) / 11, mask=mask)
    return np.zeros((0, 2), np.float32) if found is None else 2 * found.reshape(-1, 2) + 1


def _followed(
    last: np.ndarray, now: np.ndarray, corners: np.ndarray, guess: CameraMotion
) -> tuple[CameraMotion, np.ndarray]:
    """The motion that enough corners agree on, and where those are now. Else the guess, and none."""
    unknown = guess, corners[:0]
    if len(corners) < const.FEWEST_CORNERS:
        return unknown
    start = (guess.spin * corners.view(np.complex64) + guess.shift).astype(np.complex64).view(np.float32)
    in_view = np.count_nonzero(((start >= 0) & (start < now.shape[::-1])).all(1))
    moved, found, _ = cv2.calcOpticalFlowPyrLK(last, now, corners, start, flags=cv2.OPTFLOW_USE_INITIAL_FLOW, **_FLOW)
    before, after = corners[kept := found.ravel() > 0], moved[kept]
    fewest = max(const.FEWEST_CORNERS, const.AGREEING_SHARE * in_view)
    fit = fit_similarity(before, after, const.INLIER_DISTANCE, fewest, const.CAMERA_TRIALS)
    if fit and fit.spin and abs(cmath.log(fit.spin)) < const.LARGEST_SPIN:
        return CameraMotion(fit.spin, fit.shift), after[fit.inliers]
    return unknown


def _correlated(last: np.ndarray, now: np.ndarray) -> complex | None:
    """The shift, if the two pictures show one clearly."""
    size = _WINDOW.shape[::-1]
    first, second = (cv2.resize(each, size).astype(np.float32) for each in (last, now))
    if min(first.std(), second.std()) < 1:
        return None
    (x, y), response = cv2.phaseCorrelate(first - first.mean(), second - second.mean(), _WINDOW)
    shift = complex(x * last.shape[1] / size[0], y * last.shape[0] / size[1])
    return shift if response > const.CLEAR_CORRELATION else None


def _shared_tones(last: np.ndarray, now: np.ndarray) -> float:
    """The Bhattacharyya coefficient of the two pictures' grey levels, compared quarter by quarter."""

    def counts(picture: np.ndarray) -> np.ndarray:
        quarters = [part for half in np.array_split(picture[::2, ::2], 2) for part in np.array_split(half, 2, 1)]
        return np.concatenate([np.bincount(part.ravel() // 32, minlength=8) for part in quarters])

    first, second = counts(last), counts(now)
    return float(np.sqrt(first * second).sum() / first.sum())
