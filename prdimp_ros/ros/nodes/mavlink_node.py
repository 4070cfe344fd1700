"""The `mavlink` node: a tracking camera for a ground station, on the tracker's public topics and services."""

from contextlib import ExitStack
from dataclasses import dataclass

from rclpy.node import Node

from prdimp_ros.mavlink.settings import CameraSettings
from prdimp_ros.mavlink.url import parse_url
from prdimp_ros.options import option
from prdimp_ros.ros.inputs.tracker_proxy import TrackerProxy
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import node_faults, run
from prdimp_ros.ros.udp_profile import receiving_over_udp
from prdimp_ros.targets.ids import DEFAULT_ID, checked_id


@dataclass(frozen=True)
class MavlinkSettings(CameraSettings):
    tracker: str = option("prdimp", "The tracker node's name")
    target: str = option(DEFAULT_ID, "The id of the target that is started, stopped and reported")
    timeout: float = option(1.0, "Seconds without news after which the target is stale", 0.05, 3600.0)


class MavlinkNode(Node):
    finished = False

    def __init__(self) -> None:
        super().__init__("mavlink")
        self._settings = MavlinkSettings(**Parameters(self, MavlinkSettings).chosen(MavlinkSettings))
        self._parts = ExitStack()

    def begin(self) -> None:
        from prdimp_ros.mavlink.camera import TrackingCamera  # which says so if the extra is missing
        from prdimp_ros.mavlink.server import Server

        settings, faults = self._settings, node_faults(self)
        if not settings.url.strip():
            self.get_logger().warning("url is not set, so no link is opened; try url:=udpout://127.0.0.1:14550")
            return
        url, target = parse_url(settings.url), checked_id(settings.target or DEFAULT_ID)
        tracker = TrackerProxy(self, self.resolve_topic_name(settings.tracker), target, settings.timeout, faults)
        self._parts.callback(tracker.close)
        camera = TrackingCamera(settings, tracker, None, faults.report)
        self._parts.callback(Server(url, camera, faults.caught).close)
        self.get_logger().info(f"camera {settings.component_id} of system {settings.system_id} on {url}")

    def end(self) -> None:
        self._parts.close()


def main() -> int:
    with receiving_over_udp():
        return run(MavlinkNode)


if __name__ == "__main__":
    raise SystemExit(main())
