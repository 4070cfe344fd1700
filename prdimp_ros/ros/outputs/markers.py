"""RViz markers for a target: its ray, and the cone and ellipsoid that hold it with 90% probability."""

from typing import Any

import cv2
import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from prdimp_ros.io.world_messages import CHI2_90
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.world.camera import Camera

RAY_METRES = 5.0  # the ray's length while the range is unknown
_ANGLES = np.linspace(0, 2 * np.pi, 25)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_COLORS = {State.TRACKING: (0.1, 0.9, 0.3), State.UNCERTAIN: (1.0, 0.7, 0.1)}


def point(xyz: np.ndarray) -> Point:
    return Point(x=float(xyz[0]), y=float(xyz[1]), z=float(xyz[2]))


def target_markers(
    header: Any, name: str, result: TrackResult, camera: Camera, located: tuple[np.ndarray, np.ndarray] | None
) -> list[Marker]:
    red, green, blue = _COLORS[result.state]

    def marker(part: str, kind: int, scale: Any, alpha: float, points: Any = ()) -> Marker:
        return Marker(
            header=header,
            ns=f"{name}/{part}",
            type=kind,
            scale=Vector3(x=float(scale[0]), y=float(scale[1]), z=float(scale[2])),
            color=ColorRGBA(r=red, g=green, b=blue, a=alpha),
            points=[point(xyz) for xyz in points],
            lifetime=Duration(sec=2),
        )

    variances, axes = np.linalg.eigh(result.covariance[:2, :2])
    ellipse = result.box.center + (_CIRCLE * np.sqrt(CHI2_90[2] * np.maximum(variances, 0))) @ axes.T
    rays = camera.directions(np.vstack([result.box.center, ellipse]))
    metres = np.linalg.norm(located[0] - camera.origin) if located else RAY_METRES
    tip, *rim = camera.origin + rays * metres / np.linalg.norm(rays[0])
    if not np.isfinite(tip).all():
        return []
    markers = [marker("ray", Marker.LINE_LIST, (0.01, 0, 0), 1.0, (camera.origin, tip))]
    if np.isfinite(rim).all():  # a part of the cone would understate the doubt
        faces = [corner for index in range(len(rim) - 1) for corner in (camera.origin, *rim[index : index + 2])]
        markers.append(marker("cone", Marker.TRIANGLE_LIST, (1, 1, 1), 0.3, faces))
    if located:
        variances, axes = np.linalg.eigh(located[1])
        ellipsoid = marker("ellipsoid", Marker.SPHERE, 2 * np.sqrt(CHI2_90[3] * np.maximum(variances, 1e-12)), 0.6)
        ellipsoid.pose.position, ellipsoid.pose.orientation = point(located[0]), _quaternion(axes)
        markers.append(ellipsoid)
    return markers


def _quaternion(axes: np.ndarray) -> Quaternion:
    turn = cv2.Rodrigues(axes * np.sign(np.linalg.det(axes)))[0].ravel()
    angle = np.linalg.norm(turn)
    x, y, z = (float(value) for value in turn * np.sinc(angle / (2 * np.pi)) / 2)
    return Quaternion(x=x, y=y, z=z, w=float(np.cos(angle / 2)))
