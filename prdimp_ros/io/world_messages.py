"""Fixes as ROS messages, without ROS, for the node and the bag writer."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from prdimp_ros.targets.world import Placement
from prdimp_ros.world import Fix

UNKNOWN_ANGLE_VARIANCE = 1e6  # rad²: a box has no orientation, so filters must give it no weight
CHI2_90 = {2: 4.605, 3: 6.251}  # the 90% quantile of χ², by degrees of freedom
_MARKER_SECONDS = 2  # after which RViz removes what a stopped node drew
_LINE_METRES = 0.05  # a trail's width, and an ellipse's thickness
_SAFE, _DOUBTED = (0.1, 0.9, 0.3), (1.0, 0.7, 0.1)
_CYLINDER, _LINE_STRIP, _ADD, _DELETE_ALL = 3, 4, 0, 3  # of visualization_msgs/Marker


def target_frame_id(node: str, target_id: str) -> str:
    """A target's own tf frame, such as `prdimp/target`."""
    return f"{node.strip('/')}/{target_id}"


class WorldMessageBuilder:
    """`lookup` is as for a `MessageBuilder`. Each header has the image's stamp, and the world's frame."""

    def __init__(self, lookup: Callable[[str], Any]) -> None:
        self._lookup = lookup

    def odometry(self, header: Any, child_frame_id: str, fix: Fix) -> Any:
        """The child's axes are parallel to the world's, so the twist is also the velocity in the world."""
        new, linear = self._new, self._xyz("Vector3", fix.velocity)
        twist = new("geometry_msgs/Twist", linear=linear, angular=self._xyz("Vector3", (0, 0, 0)))
        place, speed = without_angles(fix.covariance[:3, :3]), without_angles(fix.covariance[3:, 3:])
        return new(
            "nav_msgs/Odometry",
            header=header,
            child_frame_id=child_frame_id,
            pose=new("geometry_msgs/PoseWithCovariance", pose=self._pose(fix.position), covariance=place),
            twist=new("geometry_msgs/TwistWithCovariance", twist=twist, covariance=speed),
        )

    def target_pose(self, header: Any, fix: Fix, bearing: float) -> Any:
        return self._new("geometry_msgs/PoseStamped", header=header, pose=self._pose(fix.position, bearing))

    def transforms(self, header: Any, fixes: Mapping[str, Fix]) -> Any:
        """A `tf2_msgs/TFMessage`, from fixes by their frames' names."""
        new, transforms = self._new, []
        for child, fix in fixes.items():
            shift = new(
                "geometry_msgs/Transform", translation=self._xyz("Vector3", fix.position), rotation=self._yaw(0)
            )
            transforms.append(
                new("geometry_msgs/TransformStamped", header=header, child_frame_id=child, transform=shift)
            )
        return new("tf2_msgs/TFMessage", transforms=transforms)

    def markers(self, header: Any, placements: Mapping[str, Placement]) -> Any:
        """Each target's trail, and the ellipse on the ground that holds it with 90% probability."""
        origin = self._pose((0, 0, 0))
        markers = [self._marker(header, "", _LINE_STRIP, origin, (0, 0, 0), (0, 0, 0, 0), action=_DELETE_ALL)]
        for name, (fix, _, doubt, _, trail) in placements.items():
            if fix:
                color = _DOUBTED if doubt else _SAFE
                variances, axes = np.linalg.eigh(fix.covariance[:2, :2])
                pose = self._pose(fix.position, math.atan2(axes[1, 0], axes[0, 0]))
                sides = *(2 * np.sqrt(CHI2_90[2] * variances)), _LINE_METRES
                markers.append(self._marker(header, f"{name}/ellipse", _CYLINDER, pose, sides, (*color, 0.5)))
                line = _LINE_STRIP, origin, (_LINE_METRES, 0, 0), (*color, 1)
                markers.append(self._marker(header, f"{name}/trail", *line, (*trail, fix.position)))
        return self._new("visualization_msgs/MarkerArray", markers=markers)

    def _new(self, name: str, /, **fields: Any) -> Any:
        return self._lookup(name.replace("/", "/msg/"))(**fields)

    def _xyz(self, kind: str, values: Any) -> Any:
        return self._new(f"geometry_msgs/{kind}", x=float(values[0]), y=float(values[1]), z=float(values[2]))

    def _yaw(self, angle: float) -> Any:
        return self._new("geometry_msgs/Quaternion", x=0.0, y=0.0, z=math.sin(angle / 2), w=math.cos(angle / 2))

    def _pose(self, position: Any, yaw: float = 0.0) -> Any:
        return self._new("geometry_msgs/Pose", position=self._xyz("Point", position), orientation=self._yaw(yaw))

    def _marker(
        self,
        header: Any,
        name: str,
        kind: int,
        pose: Any,
        scale: Any,
        color: Iterable[float],
        points: Iterable[np.ndarray] = (),
        action: int = _ADD,
    ) -> Any:
        new = self._new
        unused: dict[str, Any] = {}
        if not hasattr(self._lookup("visualization_msgs/msg/Marker"), "get_fields_and_field_types"):
            nothing = np.zeros(0, np.uint8)  # unlike rclpy's classes, those of rosbags have no defaults
            unused = {"id": 0, "colors": [], "uv_coordinates": [], "text": "", "texture_resource": ""}
            unused |= {"mesh_resource": "", "frame_locked": False, "mesh_use_embedded_materials": False}
            unused["texture"] = new("sensor_msgs/CompressedImage", header=header, format="", data=nothing)
            unused["mesh_file"] = new("visualization_msgs/MeshFile", filename="", data=nothing)
        return new(
            "visualization_msgs/Marker",
            header=header,
            ns=name,
            type=kind,
            action=action,
            pose=pose,
            scale=self._xyz("Vector3", scale),
            color=new("std_msgs/ColorRGBA", **dict(zip("rgba", map(float, color), strict=True))),
            lifetime=new("builtin_interfaces/Duration", sec=_MARKER_SECONDS, nanosec=0),
            points=[self._xyz("Point", point) for point in points],
            **unused,
        )


def without_angles(covariance: np.ndarray) -> np.ndarray:
    """A 3×3 covariance as the 36 numbers of a pose's or a twist's."""
    whole = np.eye(6) * UNKNOWN_ANGLE_VARIANCE
    whole[:3, :3] = covariance
    return whole.ravel()
