"""Which image each target sees, and what the operator is told. A recorder stands in for the tracker."""

import math
import queue
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prdimp_ros.errors import BoxError, ImageError
from prdimp_ros.geometry import Box
from prdimp_ros.io.messages import detection_box
from prdimp_ros.ros.faults import MAX_KINDS, REPEAT_SECONDS, Faults
from prdimp_ros.ros.history import HOLD_SECONDS, MAX_FRAMES, Frame, History
from prdimp_ros.ros.settings import NodeSettings
from prdimp_ros.ros.targets import STAMP_WAIT_SECONDS, Targets
from prdimp_ros.ros.worker import Worker

BOX = Box(1, 1, 5, 5)
SECOND = 10**9


def frame(seconds, size=10, corrupt=False):
    return Frame(SimpleNamespace(data=bytes(size), value=seconds, corrupt=corrupt), seconds * SECOND, (64, 48))


@given(st.lists(st.integers(0, 500), min_size=1, max_size=30), st.integers(0, 1000))
def test_the_buffer_is_bounded_in_bytes_but_keeps_the_newest(sizes, limit):
    history = History()
    for index, size in enumerate(sizes):
        history.add(frame(index, size), limit)
        assert history.bytes == sum(len(kept.message.data) for kept in history.after(0)) <= max(limit, size)
        assert history.newest.stamp == index * SECOND


def test_tiny_images_are_bounded_in_number():
    history = History()
    for index in range(MAX_FRAMES + 5):
        history.add(frame(index, 0), 1e9)
    assert len(history.after(0)) == MAX_FRAMES


def test_the_older_half_is_thinned_to_reach_twice_as_far():
    history = History()
    for seconds in range(1, 200):
        history.add(frame(seconds), 230)
    numbers = [kept.number for kept in history.after(0)]
    assert len(numbers) == 23 and 199 - 47 <= numbers[0] <= 199 - 42
    assert np.diff(numbers).max() <= 4 and numbers[-10:] == list(range(190, 200))


def test_a_held_image_stays_with_an_even_trail_to_the_newest():
    history = History()
    history.add(first := frame(1), 200)
    history.hold(first)
    for seconds in range(2, 200):
        history.add(frame(seconds), 200)
    numbers = [kept.number for kept in history.after(0)]
    assert history.find(SECOND) is first and history.bytes == 200
    assert np.diff(numbers).max() <= 2 * 200 / 9 and numbers[-4:] == [196, 197, 198, 199]
    later = frame(200)
    later.arrival += HOLD_SECONDS
    history.add(later, 200)
    assert first not in history.after(0)


def test_a_stamp_picks_its_image():
    history = History()
    for seconds in (50, 10, 11, 11, 14):  # the jump back drops the first
        history.add(frame(seconds), 1e9)
    assert [history.find(int(s * SECOND)).number for s in (9.9, 11, 13, 0)] == [2, 4, 5, 5]
    assert history.find(50 * SECOND) is None
    with pytest.raises(BoxError, match="before the oldest"):
        history.find(9 * SECOND)


class Recorder:
    """Its result is the list of the images that it has seen."""

    def __init__(self, on_update):
        self.on_update, self.seen = on_update, []

    def spawn(self):
        return Recorder(self.on_update)

    def init(self, image, box, stamp):
        self.seen = [image]
        return list(self.seen)

    def update(self, image, stamp):
        self.on_update()
        self.seen.append(image)
        return list(self.seen)


def decode(message):
    if message.corrupt:
        raise ImageError("corrupt")
    return message.value


@pytest.fixture
def scene():
    log, outcomes, workers = [], queue.Queue(), []
    faults = Faults(log.append)
    targets = Targets(NodeSettings(catch_up_frames=4), faults)

    def run(on_update=lambda: None):
        workers.append(Worker(Recorder(on_update), targets, decode, outcomes.put, faults, "image"))

    def seen_by(name):
        while name not in (results := outcomes.get(timeout=60).results):
            pass
        return results[name]

    yield SimpleNamespace(targets=targets, log=log, run=run, seen_by=seen_by)
    for worker in workers:
        worker.stop()


@pytest.mark.parametrize(("last", "expected"), [(2, [2]), (5, [2, 3, 4, 5]), (22, [2, 6, 10, 14, 18, 22])])
def test_catching_up_spreads_its_steps_over_the_backlog(scene, last, expected):
    for seconds in range(1, last + 1):
        scene.targets.add_frame(frame(seconds))
    scene.targets.start("late", BOX, 2 * SECOND)
    scene.run()
    assert scene.seen_by("late") == expected


def test_catching_up_ends_although_the_camera_is_faster(scene):
    def three_more():
        for _ in range(3):
            scene.targets.add_frame(frame(scene.targets.history.received + 1))

    three_more()
    scene.targets.start("late", BOX, SECOND)
    scene.run(three_more)
    assert len(scene.seen_by("late")) == 6


def test_a_box_on_a_corrupt_image_takes_the_next_good_one(scene):
    scene.targets.add_frame(frame(1, corrupt=True))
    scene.targets.start("a", BOX)
    scene.run()
    scene.targets.add_frame(frame(2))
    assert scene.seen_by("a") == [2] and scene.log == ["image: corrupt"]


def test_a_box_stamped_on_another_clock_is_given_up(scene):
    scene.targets.start("a", BOX, 999 * SECOND)
    scene.targets.add_frame(frame(1))
    assert scene.targets.states() == {"a": "waiting"}
    later = frame(2)
    later.arrival += STAMP_WAIT_SECONDS + 60
    scene.targets.add_frame(later)
    assert not scene.targets.states() and "997.00 s after the newest image" in scene.log[0]


def test_a_kind_of_fault_is_repeated_only_after_a_while():
    log, now = [], [0.0]
    faults = Faults(log.append, lambda: now[0])
    for text in ("5 bytes short", "7 bytes short", "corrupt", "-1.5e+09 bytes short"):
        faults.report(text)
    now[0] = REPEAT_SECONDS
    faults.report("9 bytes short")
    assert log == ["5 bytes short", "corrupt", "9 bytes short (and 2 more like it)"]
    assert faults.recent(1) == ["9 bytes short"]
    for length in range(200):
        faults.report("x" * length)
    assert len(faults.recent(1)) == MAX_KINDS


def test_reporting_a_fault_never_raises(capsys):
    class UnspeakableError(Exception):
        def __repr__(self):
            raise TypeError

        __str__ = __repr__

    def broken_log(text):
        raise ValueError("Logger severity cannot be changed between calls.")

    faults = Faults(broken_log)
    for error in (ImageError("caf\udce9\0.png"), UnspeakableError()):
        with faults.caught("image"):
            raise error
    first, second = faults.recent(60)
    assert first == r"image: caf\udce9\0.png" and "UnspeakableError" in second
    assert first in capsys.readouterr().err


@pytest.mark.parametrize(("angle", "size"), [(0, (4, 2)), (math.pi / 2, (2, 4)), (math.pi / 4, [18**0.5] * 2)])
def test_a_rotated_detection_becomes_its_enclosing_box(angle, size):
    center = SimpleNamespace(position=SimpleNamespace(x=10, y=20), theta=angle)
    box = detection_box(SimpleNamespace(bbox=SimpleNamespace(center=center, size_x=4, size_y=2)))
    assert np.allclose([*box.center, box.w, box.h], [10, 20, *size])
