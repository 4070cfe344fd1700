"""OpenCV's lens models, between directions and points of the normalised image plane.

OpenCV's own inverses stop at 90° from the axis, and return a number also where a model has no inverse. Here that is
NaN. A point is the complex number x + iy.
"""

import numpy as np

_MOST_STRETCH = 10.0  # of the image by the distortion; no lens has more, so the coefficients are wrong there
_MOST_STEPS = 20  # of Newton's method, which takes about three
_TOLERANCE = 1e-10  # in focal lengths: bearings are differentiated over a tenth of a pixel


class Lens:
    """An undistorted point's radius is the angle from the axis for a fisheye, and otherwise that angle's tangent."""

    def __init__(self, coefficients: tuple[float, ...], fisheye: bool) -> None:
        """`coefficients` are OpenCV's: four for a fisheye, and otherwise eight."""
        self._fisheye, self.is_pinhole = fisheye, not (fisheye or any(coefficients))
        if fisheye:
            numerator, denominator, self._tangential = [1.0, *coefficients], [1.0, 0, 0, 0, 0], 0j
        else:
            k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
            numerator, denominator, self._tangential = [1, k1, k2, k3, 0], [1, k4, k5, k6, 0], complex(p2, p1)
        polynomials = np.array([numerator, denominator], np.float64)
        with np.errstate(all="ignore"):
            self._polynomials = np.vstack([polynomials, np.roll(polynomials * np.arange(5), -1, 1)])
            self._radii, self._distorted_radii = self._rising_part()

    def project(self, directions: np.ndarray) -> np.ndarray:
        """Points from (n, 3) directions of any length."""
        across, ahead = directions[:, 0] + 1j * directions[:, 1], directions[:, 2]
        if self.is_pinhole and (abs(across) < self._radii[-1] * ahead).all():
            return across / ahead
        with np.errstate(all="ignore"):
            angle = np.arctan2(abs(across), ahead)
            radius = angle if self._fisheye else np.tan(np.minimum(angle, np.pi / 2))
            undistorted = radius * np.exp(1j * np.angle(across))
            points, mean, shear = self._distort(undistorted)
            return np.where(self._is_valid(undistorted, mean, shear), points, complex(np.nan, np.nan))

    def unproject(self, points: np.ndarray) -> np.ndarray:
        """(n, 3) directions: of length 1 for a fisheye, and otherwise with z = 1."""
        if self.is_pinhole and abs(points).max(initial=0) <= self._radii[-1]:  # the usual case, in a tenth of the time
            return np.array([points.real, points.imag, np.ones(len(points))]).T
        with np.errstate(all="ignore"):
            found = np.interp(abs(points), self._distorted_radii, self._radii) * np.exp(1j * np.angle(points))
            for _ in range(_MOST_STEPS):
                distorted, mean, shear = self._distort(found)
                error = points - distorted
                if (is_exact := abs(error) < _TOLERANCE).all():
                    break
                step = (mean * error - shear * error.conj()) / (mean**2 - abs(shear) ** 2)
                found = np.where(is_exact, found, found + step)
            across, ahead = found, np.ones(len(found))
            if self._fisheye:
                across, ahead = found * np.sinc(abs(found) / np.pi), np.cos(abs(found))
            is_valid = is_exact & self._is_valid(found, mean, shear)
        return np.where(is_valid[:, None], np.column_stack([across.real, across.imag, ahead]), np.nan)

    def _radial(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on the radius, and its derivative by the radius squared."""
        above, below, above_slope, below_slope = self._polynomials @ np.vander(squares, 5, increasing=True).T
        return above / below, (above_slope - above / below * below_slope) / below

    def _distort(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distorted points, and their derivative: a small step d becomes `mean * d + shear * conj(d)`."""
        squares, tangential = abs(points) ** 2, self._tangential
        factor, slope = self._radial(squares)
        distorted = points * factor + 2 * tangential * squares + tangential.conjugate() * points**2
        mean = factor + squares * slope + 4 * (tangential.conjugate() * points).real
        return distorted, mean, points**2 * slope + 2 * tangential * points

    def _is_valid(self, points: np.ndarray, mean: np.ndarray, shear: np.ndarray) -> np.ndarray:
        """The least and the greatest stretch at a point are `mean ∓ |shear|`."""
        return (abs(points) <= self._radii[-1]) & (mean > abs(shear)) & (mean + abs(shear) < _MOST_STRETCH)

    def _rising_part(self) -> tuple[np.ndarray, np.ndarray]:
        """Radii before and after the distortion, at each degree from the axis until the model turns back."""
        radii = np.radians(np.arange(181)) if self._fisheye else np.tan(np.radians(np.arange(90)))
        distorted = radii * self._radial(radii**2)[0]
        # A fitted rational model often has a pole that a zero all but cancels. It spoils only a thin ring.
        distorted[1:-1] = np.sort([distorted[:-2], distorted[1:-1], distorted[2:]], axis=0)[1]
        count = 1 + np.logical_and.accumulate(np.diff(distorted) >= 0).sum()
        return radii[:count], distorted[:count]
