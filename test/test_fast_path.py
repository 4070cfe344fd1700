"""The fast path: doing less while the target is clear and alone, and never while it is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stage import SIDE, box_at, picture

from prdimp_ros import Box, State, update_together
from prdimp_ros.geometry import iou
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.runtime.window import Window


@pytest.fixture
def step(loaded, monkeypatch):
    """Tracks one picture. Gives the result, and `fast` or `whole` for each pass of the network."""
    passes, features = [], Runtime.features

    def noted(runtime, patch):
        passes.append("whole" if patch.shape[:2] == (runtime.patch_size,) * 2 else "fast")
        return features(runtime, patch)

    def step(image, **options):
        passes.clear()
        return step.tracker.update(image, **options), list(passes)

    monkeypatch.setattr(Runtime, "features", noted)
    step.tracker = loaded.spawn()
    step.tracker.configure(glances=1)
    step.tracker.init(picture(box_at(0)), box_at(0), stamp=0)
    return step


def until_the_fast_path_is_due(step):
    """The number of the next frame."""
    frame = next(frame for frame in range(1, 50) if step(picture(box_at(frame)))[1] == ["fast"])
    assert frame > 30, "the first frames are for learning"
    assert step(picture(box_at(frame + 1)))[1] == ["whole"]
    return frame + 2


def test_every_second_clear_frame_is_fast_with_a_whole_result(step):
    first = until_the_fast_path_is_due(step)
    for frame in range(first, first + 9):
        result, passes = step(picture(box_at(frame)))
        assert passes == (["whole"] if (frame - first) % 2 else ["fast"])
        assert result.state is State.TRACKING and iou(result.box, box_at(frame)) > 0.8
        assert result.box.center == pytest.approx(box_at(frame).center, abs=2)
        assert result.stamp == pytest.approx(frame / 30) and np.linalg.eigvalsh(result.covariance).min() > 0
        values, region = result.density.values, result.density.region
        top = (np.array(np.unravel_index(values.argmax(), values.shape))[::-1] + 0.5) * region.w / len(values)
        assert values.shape == (20, 20) and values.sum() == pytest.approx(1)
        assert result.entropy == pytest.approx(-(values * np.log(values)).sum())
        assert top + region[:2] == pytest.approx(box_at(frame).center, abs=SIDE / 5)
    assert result.velocity == pytest.approx((120, 30), abs=20)
    centers = step.tracker.box_density().centers.values
    assert np.unravel_index(centers.argmax(), centers.shape) == pytest.approx((12, 12), abs=3)


@pytest.mark.parametrize(("most", "rate", "in_a_row"), [(2, 30, 2), (3, 30, 3), (3, 20, 2), (3, 15, 1)])
def test_fast_frames_in_a_row_end_at_the_setting_or_when_the_state_is_old(step, most, rate, in_a_row):
    step.tracker.configure(glances=most)
    passes = [step(picture(box_at(frame)), stamp=frame / rate)[1] for frame in range(1, 52)]
    assert max(map(len, "".join(kinds[-1][0] for kinds in passes).split("w"))) == in_a_row


@pytest.mark.parametrize("count", [2, 4])
def test_clear_targets_take_turns_for_the_full_path(loaded, count):
    starts = [Box(x, y, SIDE, SIDE) for x in (60, 300) for y in (50, 230)][:count]
    trackers, weighed = [loaded.spawn() for _ in starts], []
    for tracker, box in zip(trackers, starts, strict=True):
        tracker.configure(glances=1)
        tracker.init(picture(*starts), box)
    for frame in range(1, 48):
        boxes = [box._replace(x=box.x + frame) for box in starts]
        results = update_together(trackers, picture(*boxes))
        assert all(r.state is State.TRACKING and iou(r.box, box) > 0.8 for r, box in zip(results, boxes, strict=True))
        weighed.append([result.evidence.weighing is not None for result in results])
    assert np.sum(weighed[-8:], 1).tolist() == [1] * 8 and np.sum(weighed[-8:], 0).tolist() == [8 / count] * count


def test_the_fast_path_keeps_the_size_though_it_measures_another(step):
    """Without its surroundings, the box head draws a faint target too large."""
    frame = until_the_fast_path_is_due(step)
    step(picture(box_at(frame)))
    before, (x, y, _, _) = step(picture(box_at(frame + 1)))[0].box, box_at(frame + 2)
    result, passes = step(picture(Box(x - 2, y - 2, SIDE + 4, SIDE + 4)))
    assert passes == ["fast"] and result.box[2:] == before[2:] and result.evidence.disagreement[2:].min() > 0.03


def test_a_target_that_vanishes_on_the_fast_path_is_not_claimed(step):
    until_the_fast_path_is_due(step)
    result, passes = step(picture())
    assert passes == ["fast", "whole"] and result.state is not State.TRACKING


def test_a_target_that_leaps_on_the_fast_path_is_found_in_that_frame(step):
    box = box_at(until_the_fast_path_is_due(step))
    box = box._replace(x=box.x + 25)
    result, passes = step(picture(box))
    assert passes == ["fast", "whole"] and iou(result.box, box) > 0.7


def test_no_fast_path_beside_a_twin(step):
    for frame in range(1, 45):
        _, passes = step(picture(box_at(frame), box_at(frame)._replace(y=box_at(frame).y + 46)))
        assert "fast" not in passes


def test_no_fast_path_at_a_low_frame_rate(step):
    assert all(step(picture(box_at(frame)), stamp=frame / 7)[1] == ["whole"] for frame in range(1, 45))


@pytest.mark.parametrize(
    "change",
    [
        {"glances": 0},
        {"mode": "paper"},
        {"tracking_above": 1, "uncertain_below": 1},
        {"proposals": False},
        {"quality_weight": 0},
    ],
)
def test_a_change_of_settings_holds_from_the_next_frame(step, change):
    frame = until_the_fast_path_is_due(step)
    step.tracker.configure(**change)
    assert step(picture(box_at(frame)))[1] == ["whole"]


@given(st.floats(-50, 210), st.floats(-50, 210), st.floats(1, 400), st.floats(1, 400))
def test_the_fast_paths_window_is_whole_cells_in_the_patch_and_holds_the_box(cx, cy, w, h):
    box = Box.from_center(cx, cy, w, h)
    window = Window.centred(box, 0.5, 160)
    for low, high, start, length in ((*window[::2], *box[::2]), (*window[1::2], *box[1::2])):
        assert 0 <= low < high <= 160 and low % 8 == 0 and (high - low) % 16 == 0
        if box.size >= 16:
            assert low <= max(start, 0) and min(start + length, 160) <= high
