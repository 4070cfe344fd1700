"""Work that can wait is spread over the frames. The clock here is one that only the work moves."""

import copy
from itertools import pairwise
from types import SimpleNamespace

import pytest
from stage import box_at, follow, ground, picture

from prdimp_ros import State, TrackerSettings, update_together
from prdimp_ros.geometry import iou
from prdimp_ros.runtime.onnx_engine import OnnxEngine
from prdimp_ros.tracking import budget, timing
from prdimp_ros.tracking.budget import Budget, Work

PASS_MS = 10


@pytest.fixture
def clock(monkeypatch):
    """A whole patch takes `PASS_MS`, and so does refining a box."""
    clock, run = SimpleNamespace(ms=0.0), OnnxEngine.run
    clock.perf_counter = lambda: clock.ms / 1000

    def counted(engine, stage, *inputs):
        clock.ms += PASS_MS * (inputs[0].size / (3 * 160**2) if stage == "frame" else stage == "box_moments")
        return run(engine, stage, *inputs)

    monkeypatch.setattr(OnnxEngine, "run", counted)
    for module in budget, timing:
        monkeypatch.setattr(module, "time", clock)
    return clock


def search_times(trackers, clock, frames=24):
    """Of frames without the target."""
    for tracker in trackers:
        follow(tracker, 6)
    times = []
    for frame in range(frames):
        before = clock.ms
        update_together(trackers, ground() + frame % 2 * 9)
        times.append(clock.ms - before)
    return times


def test_a_search_keeps_within_the_budget_and_still_finds_the_target(tracker, loaded, clock):
    assert max(search_times([loaded.spawn()], clock)) == 4 * PASS_MS
    tracker.configure(budget_ms=3.9 * PASS_MS)
    assert max(search_times([tracker], clock)) == 3 * PASS_MS
    box = box_at(0)._replace(x=380, y=240)
    *_, last = (tracker.update(picture(box._replace(x=box.x + frame % 3))) for frame in range(25))
    assert last.state is State.TRACKING and iou(last.box, box) > 0.6


def test_targets_share_the_budget(loaded, clock):
    trackers = [loaded.spawn(), loaded.spawn()]
    for tracker in trackers:
        tracker.configure(budget_ms=7.8 * PASS_MS)
    assert max(search_times(trackers, clock)) == 6 * PASS_MS


def test_what_does_not_fit_beside_a_full_frame_is_learned_after_a_fast_one(loaded, clock):
    def descents(**settings):
        tracker, due = loaded.spawn(), []
        tracker.configure(**settings)
        follow(tracker, 34)
        for frame in range(34, 70):
            tracker.update(picture(box_at(frame)))
            due.append(tracker._target.model.due_steps)
        return sum(bool(before and not after) for before, after in pairwise(due))

    assert descents(budget_ms=2.8 * PASS_MS) == descents() > 1


def test_without_a_budget_the_clock_changes_nothing(loaded, clock):
    def boxes():
        tracker = loaded.spawn()
        follow(tracker, 6)
        images = (picture(box_at(frame)) if frame > 14 else ground() + frame for frame in range(6, 22))
        return [tracker.update(image).box for image in images]

    usual = boxes()
    clock.perf_counter = lambda: clock.ms
    assert boxes() == usual


def test_deferred_work_displaces_the_search_and_the_newest_of_a_kind_is_done():
    frame, done = Budget(), []
    for name in "old", "new":
        frame.defer(Work.RECALL, lambda name=name: done.append(name))
    frame.defer(Work.TURN_TRIAL, lambda: done.append("trial"))
    frame.begin(TrackerSettings(), 1)
    frame.catch_up()
    assert done == ["new"] and frame.take(Work.PATCH) and not frame.take(Work.PATCH)
    frame.begin(TrackerSettings(), 1)
    frame.catch_up()
    assert done == ["new", "trial"]


def test_too_small_a_budget_slows_learning_but_does_not_end_it():
    frame, done = Budget(), []
    for number in range(70):
        frame.begin(TrackerSettings(budget_ms=1), 1)
        frame.catch_up()
        frame.defer(Work.DESCENT, lambda number=number: done.append(number))
        frame.end(20, 1)
    assert done == [30, 61]


def test_a_copy_does_its_own_deferred_work(tracker):
    tracker.configure(update_every=1)
    follow(tracker, 4)
    twin = copy.deepcopy(tracker)
    twin.update(picture(box_at(4)))
    assert tracker._target.model.due_steps
    tracker.update(picture(box_at(4)))
    assert twin.update(picture(box_at(5))).box == tracker.update(picture(box_at(5))).box
