"""Which of a tracker's results count in the world, and what the world tells the tracker."""

from types import SimpleNamespace

import numpy as np
import pytest
from world_scene import CAMERA, box_of, cuboid, pose, rigid

from prdimp_ros import Box, State
from prdimp_ros.targets.world import Seen, View, WorldSettings, WorldTargets
from prdimp_ros.world import Camera, TransformBuffer

SETTINGS = WorldSettings(target_frame="odom", target_height=1.72)
VIEW = View(CAMERA, pose((0, 0, 1.65)))


def result(frame, aside=0.0, **changes):
    """Of a walker who crosses at 1 m/s, seen at 10 Hz."""
    box = box_of(cuboid() + np.array([12, frame / 10 + aside, 0]), VIEW.pose)
    fields = {"box": box, "covariance": np.eye(4), "state": State.TRACKING, "since_seen": 0.0, "track_id": 1}
    return SimpleNamespace(stamp=frame / 10, **fields | changes)


@pytest.fixture
def world():
    made = WorldTargets(lambda: SETTINGS, TransformBuffer().lookup)
    for frame in range(20):
        assert not made.update("a", Seen(1, result(frame)), VIEW).doubt
    return made


@pytest.mark.parametrize(
    ("changes", "view", "doubt"),
    [({"state": State.UNCERTAIN}, VIEW, "it is uncertain"), ({}, "no transform", "no transform")],
)
def test_a_doubtful_frame_only_coasts(world, changes, view, doubt):
    placement = world.update("a", Seen(1, result(20, aside=0.3, **changes)), view)
    assert placement.fix.position[1] == pytest.approx(2, abs=0.03) and placement.fix.since_seen == pytest.approx(0.1)
    assert (placement.doubt, placement.status) == (doubt, f"coasting: {doubt}")


def test_a_picture_that_repeats_is_no_new_measurement(world):
    placement = world.update("a", Seen(1, result(20, aside=-0.1, since_seen=0.1)), VIEW)
    assert placement.fix.since_seen == pytest.approx(0.1) and not placement.doubt


@pytest.mark.parametrize(("serial", "track_id"), [(2, 1), (1, 2)])
def test_a_restart_or_another_track_has_no_velocity_however_near(world, serial, track_id):
    fix = world.update("a", Seen(serial, result(20, aside=0.3, track_id=track_id)), VIEW).fix
    assert fix.position[1] == pytest.approx(2.3, abs=0.03) and not fix.velocity.any()


def test_a_find_counts_only_once_the_target_could_have_got_there(world):
    """It stands still, 2.5 m beyond where the target was last seen."""
    finds = {n: world.update("a", Seen(1, result(n, aside=4.4 - n / 10, track_id=2)), VIEW) for n in range(20, 45)}
    assert "too far from where the target was heading" in finds[20].doubt
    assert finds[20].fix.position[1] == pytest.approx(2.0, abs=0.1)
    assert not finds[44].doubt and finds[44].fix.position[1] == pytest.approx(4.4, abs=0.2)


@pytest.mark.parametrize(("back", "aside", "counts"), [(27, 0.0, True), (27, 2.0, False), (31, 1.8, False)])
def test_the_target_counts_at_once_when_the_tracker_comes_back_from_a_slip(world, back, aside, counts):
    """For 0.7 s the box goes with somebody who walks the other way. Then it is on the old course, or beside it."""
    for frame in range(20, 27):
        slipped = world.update("a", Seen(1, result(frame, aside=-0.25 * (frame - 19))), VIEW)
    assert slipped.fix.velocity[1] < -0.5
    found = world.update("a", Seen(1, result(back, aside=aside, track_id=2)), VIEW)
    assert (not found.doubt) == counts
    assert found.fix.position[1] == pytest.approx(2.7, abs=0.05) if counts else found.fix.position[1] < 1


@pytest.mark.parametrize(("back", "track_id", "safe_from"), [(30, 2, 38), (22, 2, 22), (30, 1, 30)])
def test_a_find_after_an_absence_is_located_at_once_but_followed_later(world, back, track_id, safe_from):
    finds = {n: world.update("a", Seen(1, result(n, track_id=track_id)), VIEW) for n in range(back, 45)}
    assert [n for n, each in finds.items() if not each.doubt] == list(range(safe_from, 45))
    assert not any(each.fix.since_seen for each in finds.values())


@pytest.mark.parametrize("distortion", [(), (-0.1, 0, 0, 0)])
def test_the_cameras_turn_moves_the_box_as_the_picture_does_although_its_transform_is_late(distortion):
    buffer, camera = TransformBuffer(), Camera(CAMERA.matrix, distortion)

    def turning(seconds):
        return pose((0, 0, 1.65), down=5 * seconds, yaw=30 * seconds)

    for step in range(20):
        buffer.add("odom", "eye", step * 10**7, rigid(turning(step / 100)))
    before, after = (box_of(np.array([(12.0, 2, 1)] * 2), turning(seconds), camera).center for seconds in (0.1, 0.25))
    world, last = WorldTargets(lambda: SETTINGS, buffer.lookup), result(1, box=Box.from_center(*before, 9, 9))
    assert world.camera_motion(last, camera, "eye", 25 * 10**7) @ (*before, 1) == pytest.approx(after, abs=0.2)
    assert world.camera_motion(last, camera, "eye", 10**9) is None
