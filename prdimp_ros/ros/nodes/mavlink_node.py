"""The `mavlink` node: a tracking camera for a ground station, on the tracker's public topics and services."""

from contextlib import ExitStack

from rclpy.node import Node

from prdimp_ros.mavlink.url import Url, parse_url
from prdimp_ros.ros.inputs.tracker_proxy import TrackerProxy
from prdimp_ros.ros.mavlink_settings import MavlinkSettings
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import node_faults, run


class MavlinkNode(Node):
    finished = False

    def __init__(self) -> None:
        super().__init__("mavlink")
        self._settings = MavlinkSettings(**Parameters(self, MavlinkSettings).chosen(MavlinkSettings))
        self._parts = ExitStack()

    def begin(self) -> None:
        if self._settings.url.strip():
            self._serve(parse_url(self._settings.url))
        else:
            self.get_logger().warning("url is not set, so no link is opened; try url:=udpout://127.0.0.1:14550")

    def end(self) -> None:
        self._parts.close()

    def _serve(self, url: Url) -> None:
        from prdimp_ros.mavlink.camera import TrackingCamera  # which says so if the extra is missing
        from prdimp_ros.mavlink.server import Server
        from prdimp_ros.ros.inputs.locator_proxy import LocatorProxy

        settings, faults = self._settings, node_faults(self)
        name = self.resolve_topic_name(settings.tracker)
        tracker = TrackerProxy(self, name, settings.target, settings.timeout, faults)
        locator = LocatorProxy(self, settings, tracker.camera_frame, faults) if settings.target_frame else None
        if locator and settings.known_geoid_height is None:
            self.get_logger().warning("geoid_height is not set, so altitudes may be up to 100 m off sea level")
        camera = TrackingCamera(settings, tracker, locator, faults.report)
        self._parts.callback(Server(url, camera, faults.caught).close)
        self.get_logger().info(f"camera {settings.component_id} of system {settings.system_id} on {url}")


def main() -> int:
    return run(MavlinkNode)


if __name__ == "__main__":
    raise SystemExit(main())
