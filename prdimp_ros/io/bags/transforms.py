"""A bag's `/tf` and `/tf_static`, read in step with its images so that memory does not grow with its length."""

import heapq
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from prdimp_ros.errors import DataError, TransformError
from prdimp_ros.io.bags.reader import Bag
from prdimp_ros.io.tf_messages import Transform, transforms_in
from prdimp_ros.world import TransformBuffer

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_LATEST_NS = 5 * 10**9  # by which a transform may be recorded after its image: half of what the buffer keeps
_STATIC = "_static"


def tf_topics(bag: Bag, image_topic: str, wanted: str | None) -> list[str]:
    """The moving and the static one, as far as the bag has them. Of several robots', those nearest to the images'."""
    present = bag.named(TF_TYPES)
    pairs = sorted({name.removesuffix(_STATIC) for name in present})
    if wanted:
        chosen = bag.choose(wanted, TF_TYPES).removesuffix(_STATIC)
    elif own := [name for name in pairs if name.endswith("/tf") and image_topic.startswith(name.removesuffix("tf"))]:
        chosen = max(own, key=len)
    elif len(pairs) == 1:
        chosen = pairs[0]
    else:
        problem = f"several topics of transforms; choose one with --tf-topic: {', '.join(present)}"
        raise DataError(f"{bag.path} has {problem if pairs else 'no transforms: record /tf and /tf_static too'}")
    return [name for name in (chosen, chosen + _STATIC) if name in present]


class BagTransforms:
    def __init__(self, bag: Bag, topics: list[str]) -> None:
        self._bag, self._buffer = bag, TransformBuffer()
        # A static transform holds from the start, however late it was recorded.
        for topic in topics:
            for _, is_static, transform in reversed(list(self._read(topic))) if topic.endswith(_STATIC) else ():
                self._add(transform, is_static)
        self._unread = heapq.merge(*map(self._read, topics), key=lambda entry: entry[0])
        self._next, self._now = next(self._unread, None), 0

    def advance(self, time: int) -> None:
        """To an image's time of recording."""
        self._now = time
        while self._take(time):
            pass

    def lookup(self, target: str, source: str, stamp: int, ahead: float = 0.0) -> np.ndarray:
        """As `TransformBuffer.lookup`, but it reads on for a transform that came late."""
        while True:
            with suppress(TransformError):
                return self._buffer.lookup(target, source, stamp)
            if not self._take(self._now + _LATEST_NS):
                return self._buffer.lookup(target, source, stamp, ahead)

    def _take(self, until: int) -> bool:
        if self._next is None or self._next[0] > until:
            return False
        self._add(self._next[2], self._next[1])
        self._next = next(self._unread, None)
        return True

    def _add(self, transform: Transform, is_static: bool) -> None:
        try:
            self._buffer.add(*transform, is_static=is_static)
        except TransformError as error:
            self._bag.warn(f"{self._bag.path}: {error}, and is left out")

    def _read(self, topic: str) -> Iterator[tuple[int, bool, Transform]]:
        is_static = topic.endswith(_STATIC)
        for time, message in self._bag.messages(topic):
            if message is None:
                self._bag.warn(f"{self._bag.path}: malformed messages on {topic} are left out")
            else:
                yield from ((time, is_static, transform) for transform in transforms_in(message))
