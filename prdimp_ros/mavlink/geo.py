"""From an east-north-up frame to latitude, longitude and north-east-down."""

import math
from dataclasses import dataclass

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.mavlink.constants import HEADING_SIGMAS, LARGEST_NUMBER
from prdimp_ros.mavlink.extra import enu2geodetic
from prdimp_ros.mavlink.tracker import GeoTarget


@dataclass(frozen=True, eq=False)
class Anchor:
    """A satellite fix, and where its antenna was in the east-north-up frame at that time."""

    latitude: float
    longitude: float
    """Degrees."""
    altitude: float
    """Metres above the WGS 84 ellipsoid."""
    covariance: np.ndarray | None
    """3×3, east, north and up. None if it is unknown."""
    position: np.ndarray


def check_fix(latitude: float, longitude: float, altitude: float) -> None:
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and abs(altitude) < LARGEST_NUMBER):
        raise DataError(f"the fix is no place: latitude {latitude:g}, longitude {longitude:g}, altitude {altitude:g}")


def geo_target(
    anchor: Anchor, position: np.ndarray, velocity: np.ndarray, covariance: np.ndarray, geoid_height: float | None
) -> GeoTarget:
    """`covariance` is 6×6, over both. `geoid_height` is the sea's above the ellipsoid; None takes it as zero."""
    check_fix(anchor.latitude, anchor.longitude, anchor.altitude)
    if not all((abs(each) < LARGEST_NUMBER).all() for each in (anchor.position, position, velocity, covariance)):
        raise DataError("the target's position is not finite, or absurdly large")
    offset = position - anchor.position
    latitude, longitude, altitude = enu2geodetic(*offset, anchor.latitude, anchor.longitude, anchor.altitude)
    spread = covariance[:3, :3] + (math.nan if anchor.covariance is None else anchor.covariance)
    east, north, up = map(float, velocity)
    speed, speed_error = math.hypot(east, north), _deviation(covariance[3:5, 3:5])
    is_moving = speed > HEADING_SIGMAS * speed_error
    return GeoTarget(
        latitude=float(latitude),
        longitude=float(longitude),
        altitude=float(altitude) - (geoid_height or 0.0),
        horizontal_accuracy=_deviation(spread[:2, :2]),
        vertical_accuracy=math.nan if geoid_height is None else _deviation(spread[2:, 2:]),
        velocity=(north, east, -up),
        velocity_accuracy=_deviation(covariance[3:, 3:]),
        heading=math.atan2(east, north) % math.tau if is_moving else math.nan,
        heading_accuracy=speed_error / speed if is_moving else math.nan,
    )


def _deviation(covariance: np.ndarray) -> float:
    is_known = (abs(covariance) < LARGEST_NUMBER).all()
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0)) if is_known else math.nan
