"""An example to copy: keeps a target in the middle of the picture, by asking a gimbal for pan and tilt rates."""

import math
from dataclasses import dataclass

from geometry_msgs.msg import TwistStamped
from rclpy.node import Node

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.msg import Bearing
from prdimp_ros.options import option
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import run
from prdimp_ros.ros.steering import Steering


@dataclass(frozen=True)
class GimbalSettings:
    target: str = option("target", "The id to follow")
    gain: float = option(6.0, "Rate asked for each unit of error, in 1/s", 0.0, 100.0)
    lookahead: float = option(0.1, "Seconds from the exposure until the gimbal acts; 0 predicts nothing", 0.0, 1.0)
    max_rate: float = option(2.0, "Radians a second", 0.0, 100.0)
    patience: float = option(0.3, "Seconds for which a target that is `uncertain` is still followed", 0.0, 10.0)
    timeout: float = option(0.5, "Seconds without a bearing before it stops", 0.05, 3600.0)
    max_age: float = option(1.0, "Most seconds between a bearing's stamp and this node's clock; 0 is any", 0.0, 3600.0)


class GimbalNode(Node):
    """`gimbal/rates` follows REP 103: `angular.z` pans to the left, and `angular.y` tilts down."""

    finished = False

    def __init__(self) -> None:
        super().__init__("gimbal")
        self._settings = settings = GimbalSettings(**Parameters(self, GimbalSettings).chosen(GimbalSettings))
        self._steering = Steering(self, TwistStamped, "gimbal/rates", settings.timeout, settings.max_age)

    def begin(self) -> None:
        self.create_subscription(Bearing, "prdimp/bearing", self._steer, 10)

    def end(self) -> None:
        self._steering.end()

    def _steer(self, bearing: Bearing) -> None:
        settings, rates = self._settings, TwistStamped(header=bearing.header)
        if bearing.id != settings.target:
            return
        if fault := self._fault(bearing):
            self._steering.warn(f"the gimbal rests: {fault}")
        elif bearing.state in (Bearing.TRACKING, Bearing.UNCERTAIN) and bearing.since_seen <= settings.patience:
            rates.twist.angular.z = self._rate(bearing.azimuth, bearing.azimuth_rate)
            rates.twist.angular.y = self._rate(bearing.elevation, bearing.elevation_rate)
        self._steering.command(rates, stamp_ns(bearing.header.stamp))

    def _fault(self, bearing: Bearing) -> str | None:
        """Why a bearing must not be obeyed."""
        numbers = (bearing.azimuth, bearing.elevation, bearing.azimuth_rate, bearing.elevation_rate, bearing.since_seen)
        if not bearing.has_bearing:
            return "no bearing: the tracker needs camera_info and a live picture; see its diagnostics"
        if not math.isfinite(sum(map(abs, numbers))):
            return "the bearing is not finite"
        if not (stamp := stamp_ns(bearing.header.stamp)):
            self.get_logger().warning("the bearings have no stamps, so their age is not checked", once=True)
            return None
        return self._steering.stamp_fault("the bearing", stamp)

    def _rate(self, angle: float, rate: float) -> float:
        settings = self._settings
        return -min(max(settings.gain * (angle + settings.lookahead * rate), -settings.max_rate), settings.max_rate)


def main() -> int:
    return run(GimbalNode)


if __name__ == "__main__":
    raise SystemExit(main())
