"""A topic with a target's true poses, as its position at each frame."""

from contextlib import suppress
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError, TransformError
from prdimp_ros.io.bags.reader import Bag
from prdimp_ros.io.bags.transforms import BagTransforms
from prdimp_ros.io.bags.world import BagWorld
from prdimp_ros.io.messages import stamp_ns

_KINDS = ("PoseStamped", "PoseWithCovarianceStamped", "PointStamped", "TransformStamped")
POSE_TYPES = ("nav_msgs/msg/Odometry", *(f"geometry_msgs/msg/{kind}" for kind in _KINDS))
_LONGEST_GAP_NS = 1_100_000_000  # between two true poses that are interpolated: a receiver at 1 Hz, with its jitter


def frame_of(bag: Bag, topic: str) -> str:
    return next((message.header.frame_id for _, message in bag.messages(topic) if message), "")


def true_positions(world: BagWorld, topic: str) -> np.ndarray:
    """(N, 3) in the target frame, interpolated to the frames' stamps; NaN where no pose is near."""
    bag, frame = world.sequence.bag, world.choices.settings.target_frame
    transforms, found, problem = BagTransforms(bag, world.tf_topics), {}, "none is stamped near an image"
    for time, message in bag.messages(topic):
        with suppress(AttributeError):  # of a malformed one, which is None
            stamp, point = stamp_ns(message.header.stamp), _point(message)
            transforms.advance(time)
            try:
                pose = transforms.lookup(frame, message.header.frame_id or frame, stamp)
            except TransformError as error:
                problem = f"no transform from {frame!r} to {message.header.frame_id!r}: {error}"
            else:
                if np.isfinite(point).all():
                    found[stamp] = pose[:3, :3] @ point + pose[:3, 3]
    wanted = world.sequence.stamps()
    positions = np.full((len(wanted), 3), np.nan)
    if stamps := sorted(found):
        known, points = np.array(stamps), np.array([found[stamp] for stamp in stamps])
        before, after = np.searchsorted(known, wanted, "right") - 1, np.searchsorted(known, wanted)
        near = (before >= 0) & (after < len(known))
        near[near] = known[after[near]] - known[before[near]] <= _LONGEST_GAP_NS
        positions[near] = np.transpose([np.interp(wanted[near] - known[0], known - known[0], v) for v in points.T])
    if np.isnan(positions).all():
        raise DataError(f"{bag.path}: the poses on {topic} cannot be used: {problem}")
    return positions


def _point(message: Any) -> np.ndarray:
    for field in ("pose", "pose", "position", "point", "transform", "translation"):
        message = getattr(message, field, message)
    return np.array([message.x, message.y, message.z])
