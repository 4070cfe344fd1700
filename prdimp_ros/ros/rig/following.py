"""The tracker and the example follower in a closed loop with the simulated drone. Time is simulated, in lockstep."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import STATE_CODES, stamp_ns
from prdimp_ros.msg import BoxCovariance
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.rig.drone_messages import WORLD, mount_message, sensor_messages, true_pose
from prdimp_ros.ros.rig.processes import Rig
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.drone import MOUNT, Drone
from prdimp_ros.simulation.rendering import Renderer, View
from prdimp_ros.simulation.scene import Scene
from prdimp_ros.simulation.scoring import Moment, score
from prdimp_ros.srv import StartTarget
from prdimp_ros.tracking.result import State

Recorder = Callable[[int, dict[str, Any]], None]
"""Takes a stamp, and the messages of that time by topic."""

REMAP = ("/tf:=tf", "/tf_static:=tf_static", "/clock:=clock")  # apart from any other run that drew the same domain
TRACKER = {"target_frame": WORLD, "ground_height": 0.0, "target_height": c.USUAL_HEIGHT, "compressed": True}
FOLLOWER = {
    "distance": c.DISTANCE,
    "max_speed": c.MAX_SPEED,
    "patience": c.PATIENCE,
    "holonomic": True,
    "stamped": True,
}
_ANSWERS = {"~/covariance": BoxCovariance, "~/target_pose": PoseStamped, "~/odom": Odometry, "cmd_vel": TwistStamped}
_STATES = {code: state for state, code in STATE_CODES.items()}
_FRAME_NS = 10**9 // c.RATE
# A closed loop magnifies even the rounding of stamps, so the first flight starts here however long discovery took.
_FLIGHT_NS = 1000 * 10**9
_ANSWER_SECONDS = 2.0  # no message says that the tracker has stopped coasting; silence for this long does


class ClosedLoop:
    """Starts both nodes, and returns when they have found each other and the drone."""

    def __init__(self, rig: Rig, namespace: str = "", **tracker: Any) -> None:
        self.client = client = TrackerClient(rig, namespace, remap=REMAP, use_sim_time=True, **TRACKER | tracker)
        self.follower = rig.launch("follower_node", namespace, REMAP, use_sim_time=True, **FOLLOWER)
        self.answer_seconds = _ANSWER_SECONDS
        self._stamp = 0
        self._answers: dict[str, Any] = {}
        """To the last image, by topic."""
        for topic, kind in _ANSWERS.items():
            client.listen(kind, topic, partial(self._hear, topic))
        client.publisher(TFMessage, "tf_static", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL))
        client.send("tf_static", mount_message())
        client.connect()
        self._close_the_loop()

    def fly(self, scene: Scene, count: int, record: Recorder | None = None) -> Iterator[tuple[np.ndarray, Moment]]:
        """Each picture, and what came of it. The tracker is given the target's box in the first."""
        drone, renderer = Drone(scene.seed), Renderer(scene)
        self._stamp = (self._stamp // _FLIGHT_NS + 1) * _FLIGHT_NS
        for frame in range(count):
            view = renderer.view(frame, drone.pose() @ MOUNT)
            if frame == 0:
                self._start(view.boxes[0])
            sent = self._exchange(drone, view.image)
            if record:
                sent |= {"truth": true_pose(self._stamp, scene.target, frame)}
                record(self._stamp, sent if frame else {"tf_static": mount_message(), **sent})
            yield view.image, self._moment(scene, frame, drone, view)
            twist = self._answers.get("cmd_vel", TwistStamped()).twist  # without one, the follower's timeout rests it
            drone.step((twist.linear.x, twist.linear.y, twist.angular.z))

    def close(self) -> None:
        self.follower.stop()
        self.client.close()

    def _hear(self, topic: str, message: Any) -> None:
        if stamp_ns(message.header.stamp) == self._stamp:
            self._answers.setdefault(topic, message)

    def _start(self, box: Box) -> None:
        """On the next image."""
        self.client.call(Trigger, "~/reset")
        stamp = header(self._stamp + _FRAME_NS).stamp
        self.client.call(StartTarget, "~/start", stamp=stamp, x=box.x, y=box.y, width=box.w, height=box.h)

    def _exchange(self, drone: Drone, image: np.ndarray) -> dict[str, Any]:
        """Send one frame's messages, which are returned, and wait for the answers that are to be expected."""
        self._stamp += _FRAME_NS
        messages, before, client = sensor_messages(self._stamp, drone, image), self._answers, self.client
        self._answers = {}
        for topic, message in messages.items():
            if topic != "image":
                client.send(topic, message)
        has_box = bool(client.step(messages["image"]).detections)

        def wait(topic: str, is_due: bool) -> Any:
            return client.rig.within(self.answer_seconds if is_due else 0.0, lambda: self._answers.get(topic))

        box = wait("~/covariance", has_box or "~/covariance" in before)
        is_tracking = bool(box) and _STATES[box.state] is State.TRACKING
        if wait("~/odom", is_tracking or "~/odom" in before):
            wait("~/target_pose", is_tracking)
            if not wait("cmd_vel", True):
                self.follower.check_alive()
        return messages

    def _close_the_loop(self) -> None:
        """Show a target that is too far until the follower asks to move. Until discovery is over, messages are lost."""
        drone, usual, self.answer_seconds = Drone(0), self.answer_seconds, 0.2
        drone.place[0] -= 1
        view = Renderer(Scene(0)).view(0, drone.pose() @ MOUNT)

        def is_closed() -> bool:
            if self._answers.keys() != _ANSWERS.keys() or not self._answers["cmd_vel"].twist.linear.x:
                self._start(view.boxes[0])
                for _ in range(3):
                    self._exchange(drone, view.image)
                return False
            return True

        self.client.rig.until(is_closed, "the follower to move", self.follower)
        self.answer_seconds = usual

    def _moment(self, scene: Scene, frame: int, drone: Drone, view: View) -> Moment:
        box, odometry = self._answers.get("~/covariance"), self._answers.get("~/odom")
        return Moment(
            frame=frame,
            drone=drone.place,
            yaw=drone.yaw,
            target=scene.target.places[frame],
            true_boxes=view.boxes,
            hidden=view.hidden,
            state=_STATES[box.state] if box else State.LOST,
            box=box and Box.from_center(*box.mean),
            estimate=odometry and np.array([odometry.pose.pose.position.x, odometry.pose.pose.position.y]),
            is_safe="~/target_pose" in self._answers,
        )


def following(rig: Rig, count: int, seeds: Iterable[int], **tracker: Any) -> dict[str, float]:
    """The benchmark: each seed's score, after the means over the seeds."""
    scores = {}
    for seed in seeds:
        print(f"  seed {seed}", file=sys.stderr, flush=True)
        loop = ClosedLoop(rig, f"{rig.namespace}/follow{len(rig.processes)}", **tracker)  # so that it is as in the demo
        scores[seed] = score([moment for _, moment in loop.fly(Scene(seed), min(count, c.SECONDS * c.RATE))])
        loop.close()
    means = {f"mean_{key}": float(np.mean([each[key] for each in scores.values()])) for key in scores[seed]}
    return means | {f"seed_{seed}_{key}": value for seed, each in scores.items() for key, value in each.items()}
