"""Where one box puts a target, and how each source of error moves that place.

The target is an upright cylinder. Each edge of its box is a plane through the camera that touches it, which is a linear
equation in its foot, height and radius at any tilt. With all lengths divided by the range, each cue is a linear
equation too, in the inverse range; and that stays well behaved at the horizon. Generalised least squares solves them.
"""

import math
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import NoFixError, PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.world import constants as const
from prdimp_ros.world.camera import Camera
from prdimp_ros.world.settings import LocatorSettings

# The unknowns: the foot's x, y and z from the camera, the height and the radius, all over the range; and its inverse.
_FOOT, _TALL, _RADIUS, _INVERSE, _UNKNOWNS = slice(0, 3), 3, 4, 5, 6
# The equations. The first four are the left, top, right and bottom edge.
_EDGES, _RANGE, _ANY_HEIGHT, _EQUATIONS = slice(0, 4), 4, 5, 9
_CUE_ROWS = {"depth": 6, "ground": 7, "height": 8}
# The sources of error, each of variance 1. The first `_BIASES` are the same in every frame.
_BOX, _SHAPE, _MOUNTING, _SLOPE = slice(0, 4), slice(4, 8), slice(8, 11), slice(11, 13)
_GROUND, _HEIGHT, _DEPTH, _GUESS, _BIASES = 13, 14, 15, 16, 17
_BOX_NOISE, _POSE_NOISE, _DEPTH_NOISE, _SOURCES = slice(17, 21), slice(21, 24), 24, 25
_SLOPE_VARIANCES = np.array(const.SLOPE_VARIANCES)
_WEIGHED = np.r_[np.ones(_BIASES), np.full(_SOURCES - _BIASES, const.NOISE_LEFT)]

_OUTWARD = np.array([(-1.0, 0), (0, -1), (1, 0), (0, 1)])
_ALONG = _OUTWARD @ [[0, 1], [-1, 0]]
_EDGES_BY_BOX = np.hstack([_OUTWARD, abs(_OUTWARD) / 2])  # how far `cx, cy, w, h` move each edge outward
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


class Cues(NamedTuple):
    """What can give a box its range, in metres. None is unknown."""

    ground_height: float | None = None
    target_height: float | None = None
    depth: float | None = None
    depth_deviation: float = 0.0


class Measurement(NamedTuple):
    position: np.ndarray
    """Of the foot."""
    center: np.ndarray
    """The point of the target that the box's centre shows."""
    biases: np.ndarray
    """Its columns say how far one standard deviation of each lasting error moves the position."""
    noise: np.ndarray
    """The 3×3 covariance of the error that is new in this frame."""
    cues: tuple[str, ...]
    basis: tuple[object, ...]
    """The cues, and which edges are cut. Measurements of one basis have much the same biases."""

    @property
    def covariance(self) -> np.ndarray:
        return self.biases @ self.biases.T + self.noise


class _Solution(NamedTuple):
    unknowns: np.ndarray
    by_source: np.ndarray
    misfit: float
    """The χ² of the equations."""


def measure(
    camera: Camera, box: Box, covariance: np.ndarray, pose: np.ndarray, cues: Cues, settings: LocatorSettings
) -> Measurement:
    """Raises a `NoFixError` that says why, if the cues give no range."""
    system = _System(camera, box, covariance, pose, cues, settings)
    used = system.cues
    if not used:
        raise NoFixError("there is no cue to the range: give a depth, the ground's height or the target's height")
    solution = system.solve(used)
    if "ground" in used and len(used) > 1 and solution.misfit > const.CONFLICT:
        others = tuple(name for name in used if name != "ground")
        without = system.solve(others)
        if "depth" in used or _range_error(without) < _range_error(system.solve(("ground",))):
            used, solution = others, without
    if not _range_error(solution) < const.MOST_RANGE_ERROR:
        raise NoFixError("; ".join(system.why_useless(name) for name in used))
    if (metres := 1 / solution.unknowns[_INVERSE]) > const.FURTHEST:
        raise NoFixError(f"the range would be {metres:.3g} m: are the cues in metres?")
    foot = solution.unknowns[_FOOT] * metres
    by_source = (solution.by_source[_FOOT] - foot[:, None] * solution.by_source[_INVERSE]) * metres
    by_source *= math.sqrt(max(solution.misfit / const.CONFLICT, 1))  # cues that disagree are worse than stated
    fresh = by_source[:, _BIASES:]
    noise = fresh @ fresh.T + const.POSITION_NOISE**2 * np.eye(3)
    center, basis = system.eye + system.ray * metres, (used, *system.is_cut.tolist())
    return Measurement(system.eye + foot, center, by_source[:, :_BIASES], noise, used, basis)


def _range_error(solution: _Solution) -> float:
    """As a share of the range."""
    inverse, by_source = solution.unknowns[_INVERSE], solution.by_source[_INVERSE]
    return math.sqrt(by_source @ by_source) / inverse if inverse > 0 else math.inf


def _least_squares(matrix: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What turns the known side into the weighted residuals, and into the unknowns. An equation may be exact."""
    count = len(matrix)
    bordered = np.zeros((count + _UNKNOWNS, count + _UNKNOWNS))
    bordered[:count, count:], bordered[count:, :count] = matrix, matrix.T
    bordered[:count, :count] = errors * _WEIGHED @ errors.T
    inverse = np.linalg.inv(bordered)
    return inverse[:count, :count], inverse[count:, :count]


def _slope_scales(residual: float, weight: float, usual: float) -> tuple[float, float]:
    """Two factors on the ground's slope: to weigh it by, and to expect. `usual` is the variance that it adds as it is.

    Most ground is nearly level and some is far from it, whereas heights and depths have no such outliers. So it
    counts for more while the other cues agree with it, and for less when they do not.
    """
    stretches = 1 + weight * usual * (_SLOPE_VARIANCES - 1)  # of the residual's variance
    if not (weight * usual > 1e-6 and stretches.min() > 0):
        return 1.0, 1.0
    distances = residual**2 / weight / stretches
    chances = const.SLOPE_SHARES * np.exp((distances.min() - distances) / 2) / np.sqrt(stretches)
    pulls = chances / stretches
    return math.sqrt(pulls @ _SLOPE_VARIANCES / pulls.sum()), math.sqrt(chances @ _SLOPE_VARIANCES / chances.sum())


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of rows; `np.cross` takes several times as long."""
    return a.take(_NEXT, 1) * b.take(_LAST, 1) - a.take(_LAST, 1) * b.take(_NEXT, 1)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt((rows * rows).sum(1, keepdims=True))


def _cut_edges(box: Box, size: tuple[int, int]) -> np.ndarray:
    room = (box.x, box.y, size[0] - box.x - box.w, size[1] - box.y - box.h)
    return np.array([all(size) and pixels < const.BORDER_PIXELS for pixels in room])


class _System:
    """The equations `matrix @ unknowns = known`, and how far each source of error upsets each of them."""

    def __init__(
        self, camera: Camera, box: Box, covariance: np.ndarray, pose: np.ndarray, cues: Cues, settings: LocatorSettings
    ) -> None:
        self._given, self._settings, self.is_cut = cues, settings, _cut_edges(box, camera.size)
        self._matrix, self._known = np.zeros((_EQUATIONS, _UNKNOWNS)), np.zeros(_EQUATIONS)
        self._errors = np.zeros((_EQUATIONS, _SOURCES))
        rotation = pose[:3, :3]
        self.eye = pose[:3, 3] + rotation @ camera.origin
        self._add_box(camera, box, covariance, rotation)
        self.cues = self._add_cues(rotation[:, 2])

    def solve(self, cues: tuple[str, ...]) -> _Solution:
        """The errors depend on the unknowns and on how well the ground fits, so a first pass finds those roughly."""
        rows = [*range(_ANY_HEIGHT + 1), *(_CUE_ROWS[name] for name in cues)]
        matrix, known, given = self._matrix[rows], self._known[rows], self._given
        guess = 1 / given.depth if given.depth else self._size / (given.target_height or math.inf)
        rough = np.array([*self.ray, self._size, self._width / 2, guess])
        weighed = expected = 1.0
        try:
            errors = self._errors_at(rough)[rows]
            weights, gain = _least_squares(matrix, errors)
            if "ground" in cues:
                row, usual = rows.index(_CUE_ROWS["ground"]), np.square(errors[:, _SLOPE]).sum()
                weighed, expected = _slope_scales(weights[row] @ known, weights[row, row], usual)
            errors = self._errors_at(gain @ known)[rows]
            errors[:, _SLOPE] *= weighed
            weights, gain = _least_squares(matrix, errors)
        except np.linalg.LinAlgError:
            return _Solution(np.zeros(_UNKNOWNS), np.zeros((_UNKNOWNS, _SOURCES)), 0.0)
        errors[:, _SLOPE] *= expected / weighed
        return _Solution(gain @ known, gain @ errors, float(known @ weights @ known))

    def why_useless(self, cue: str) -> str:
        if cue == "depth":
            return "the depth is too uncertain"
        if cue == "ground" and self._matrix[_CUE_ROWS[cue], _INVERSE] <= 0:
            return "the camera is not above the ground's height"
        if self.is_cut.any():
            return f"the image's edge cuts the box, so the {cue} gives no range"
        if cue == "ground":
            return "the ray to the target's foot is above the horizon, or too near it, to meet the ground"
        return "the box is too uncertain, or the view too steep, for the target's height to give a range"

    def _add_box(self, camera: Camera, box: Box, covariance: np.ndarray, rotation: np.ndarray) -> None:
        middles = box.center + _OUTWARD * (box.w / 2, box.h / 2)
        rays = _unit(camera.directions(np.concatenate([middles, middles + _ALONG, middles + _OUTWARD, [box.center]])))
        if not math.isfinite(rays.sum()):
            raise NoFixError("the calibration gives no direction for this part of the image")
        normals = _unit(_cross(rays[4:8], rays[:4]))
        per_pixel = (normals * rays[8:12]).sum(1)
        self.ray = rotation @ rays[12]
        self._width, self._size = min(spans := (box.w * per_pixel[0], box.h * per_pixel[1])), max(spans)

        outward = normals @ rotation.T
        level, inside = np.hypot(outward[:, 0], outward[:, 1]), const.TAPER * abs(outward[:, 2])
        self._shape_errors = level * np.hypot(const.SHAPE_ERROR, inside * np.minimum(level / const.STEEP_SINE, 1))
        self._matrix[_EDGES, _FOOT] = outward
        self._matrix[_EDGES, _TALL] = np.maximum(outward[:, 2], 0)
        self._matrix[_EDGES, _RADIUS] = level * (1 - inside)
        self._matrix[_RANGE, _FOOT], self._matrix[_RANGE, _TALL], self._known[_RANGE] = self.ray, self.ray[2] / 2, 1
        self._matrix[_ANY_HEIGHT, _TALL], self._known[_ANY_HEIGHT] = 1, self._size

        try:
            root = np.linalg.cholesky(covariance + const.LEAST_BOX_ERROR**2 * np.eye(4))
        except np.linalg.LinAlgError:
            raise PrdimpError("the box's covariance is not positive semi-definite") from None
        by_box, by_turn = per_pixel[:, None] * _EDGES_BY_BOX @ root, _cross(normals, rays[:4])
        self._errors[_EDGES, _BOX] = math.sqrt(const.LASTING_BOX_SHARE) * by_box
        self._errors[_EDGES, _BOX_NOISE] = math.sqrt(1 - const.LASTING_BOX_SHARE) * by_box
        self._errors[_EDGES, _MOUNTING] = math.radians(self._settings.mounting_error) * by_turn
        self._errors[_EDGES, _POSE_NOISE] = math.radians(self._settings.pose_noise) * by_turn
        self._errors[_ANY_HEIGHT, _GUESS] = const.UNKNOWN_HEIGHT_ERROR * self._size

    def _add_cues(self, axis: np.ndarray) -> tuple[str, ...]:
        given, equations = self._given, {}
        if given.depth is not None and axis @ self.ray > 0:  # it is measured along the axis
            equations["depth"] = [*axis, axis[2] / 2, 0, -given.depth]
        if given.ground_height is not None:
            equations["ground"] = [0, 0, 1, 0, 0, self.eye[2] - given.ground_height]
        if given.target_height is not None:
            equations["height"] = [0, 0, 0, 1, 0, -given.target_height]
        for name, equation in equations.items():
            self._matrix[_CUE_ROWS[name]] = equation
        return tuple(equations)

    def _errors_at(self, unknowns: np.ndarray) -> np.ndarray:
        errors, given, settings = self._errors, self._given, self._settings
        x, y, _, tall, radius, inverse = unknowns.tolist()
        radius, inverse = max(radius, self._width / 4), max(inverse, 0.0)
        shape = radius * self._shape_errors + const.CUT_EDGE_ERROR * self._size * self.is_cut
        errors[_EDGES, _SHAPE] = np.diag(shape)
        slope = math.radians(settings.ground_slope)
        errors[_CUE_ROWS["ground"], _SLOPE] = slope * x, slope * y
        errors[_CUE_ROWS["ground"], _GROUND] = settings.ground_error * inverse
        if given.target_height is not None:
            errors[_CUE_ROWS["height"], _HEIGHT] = settings.target_height_error * given.target_height * inverse
        if given.depth is not None:
            steep = abs(self.ray[2])
            surface = min(radius / max(math.sqrt(max(1 - steep**2, 0)), 1e-6), abs(tall) / 2 / max(steep, 1e-6))
            share = max(settings.depth_error, given.depth_deviation / given.depth)
            errors[_CUE_ROWS["depth"], _DEPTH] = math.hypot(share / math.sqrt(2), const.SURFACE_ERROR * surface)
            errors[_CUE_ROWS["depth"], _DEPTH_NOISE] = share / math.sqrt(2)
        return errors
