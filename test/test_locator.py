"""`prdimp_ros.world.Locator`, against bodies at known places."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from world_scene import CAMERA, HEIGHT, WIDTH, box_of, cuboid, pose

from prdimp_ros import Box, PrdimpError
from prdimp_ros.geometry import clip_box
from prdimp_ros.world import Camera, Locator

PERSON, PIXEL = cuboid(), np.eye(4)
LEVEL, AHEAD = pose((0, 0, 1.65)), np.array([12.0, 1.0, 0.0])
ACCURACY = runpy.run_path(str(Path(__file__).parents[1] / "scripts/world_accuracy.py"))


def see(locator, foot, stamp=0.0, camera_pose=LEVEL, body=PERSON, **more):
    return locator.update(box_of(body + foot, camera_pose, locator.camera), PIXEL, camera_pose, stamp, **more)


def walk(locator, velocity, frames=20, **more):
    """At 10 Hz from `AHEAD`."""
    return [see(locator, AHEAD + np.multiply(velocity, frame / 10), frame / 10, **more) for frame in range(frames)]


def distance(fix, foot):
    """Squared, in standard deviations."""
    return (fix.position - foot) @ np.linalg.solve(fix.covariance[:3, :3], fix.position - foot)


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[1] / "docs/world.md").read_text(encoding="utf-8")
    exec(page.partition("```python")[2].partition("```")[0], names := {})
    assert names["fix"].position == pytest.approx((10, 0, 0), abs=0.2) and names["fix"].since_seen == 0.5


def test_a_fix_has_its_shapes_and_predicts():
    locator = Locator(Camera(fx=700, fy=700, cx=320, cy=240), ground_height=0.0, target_height=1.72)
    fix = walk(locator, (0, 1, 0))[-1]
    assert (fix.position.shape, fix.velocity.shape, fix.covariance.shape) == ((3,), (3,), (6, 6))
    assert (fix.cues, fix.since_seen, locator.reason) == (("ground", "height"), 0, "")
    later = fix.predict(3.9)
    assert later.position == pytest.approx((12, 4.9, 0), abs=0.2) and later.since_seen == pytest.approx(2)
    assert np.linalg.eigvalsh(later.covariance[:3, :3] - fix.covariance[:3, :3]).min() > 0


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0, 90), st.floats(-180, 180), st.floats(-180, 180), st.floats(8, 30), st.sampled_from([0, 1, 2]))
def test_it_is_right_at_any_tilt_heading_and_roll(down, yaw, roll, metres, lens):
    distortion = [(), (-0.2, 0.05, 0.001, 0), (0.02, 0, 0, 0)][lens]
    camera = Camera(fx=400, fy=420, cx=200, cy=120, distortion=distortion, fisheye=lens == 2)
    foot, camera_pose = np.array([3.0, -2.0, 5.0]), pose((0, 0, 0), down, yaw, roll)
    camera_pose[:3, 3] = foot + np.array([0, 0, 1.2]) - camera_pose[:3, :3] @ (0.15, 0.1, 1) * metres
    rings = (0.1, 0), (0.25, 0.9), (0.1, 1.72)
    body = np.array([(r * np.cos(a), r * np.sin(a), z) for r, z in rings for a in np.arange(0, 6.3, 0.3)])
    fix = see(Locator(camera, 5.0, 1.72), foot, 0, camera_pose, body)
    assert np.linalg.norm(fix.position - foot) < 0.025 * metres and distance(fix, foot) < 6.25


@pytest.mark.parametrize("degrees", [30, 60, 90])
def test_a_walker_from_the_air_with_a_noisy_pose(degrees):
    errors = ACCURACY["flight"](degrees, "cuboid", seed=0, seconds=10)
    position, speed, _ = np.sqrt(np.mean(errors**2, 0))
    assert position < 0.5 and speed < 0.3


@pytest.mark.parametrize(
    ("cues", "down", "least"), [({"target_height": 1.62}, 0, 0.07), ({"ground_height": 0.0}, 0.5, 0.15)]
)
def test_a_bias_is_not_averaged_away(cues, down, least):
    locator, box = Locator(CAMERA, **cues), box_of(PERSON + AHEAD, LEVEL)
    fixes = [locator.update(box, PIXEL, pose((0, 0, 1.65), down), frame / 30) for frame in range(150)]
    assert fixes[-1].deviation > least * fixes[-1].position[0]
    assert abs(fixes[-1].position[0] - 12) > 0.6 and distance(fixes[-1], AHEAD) < 6.25


@pytest.mark.parametrize("speed", [1.0, 8.0, 40.0])
def test_one_set_of_defaults_follows_a_walker_and_a_vehicle(speed):
    assert walk(Locator(CAMERA, 0, 1.72), (speed, 0, 0), 12)[-1].velocity == pytest.approx(
        (speed, 0, 0), abs=speed / 10
    )


def test_sloping_ground_gives_way_to_the_height_and_level_ground_corrects_it():
    uphill = AHEAD + np.array([8, 0, 1.9])  # the feet are above the horizon
    assert see(Locator(CAMERA, 0, 1.72), uphill).position == pytest.approx(uphill, abs=0.5)
    near, tall = np.array([7.0, 0, 0]), cuboid(height=1.85)
    both, alone = (see(Locator(CAMERA, ground, 1.72), near, body=tall).position[0] for ground in (0, None))
    assert 7 - both < 0.8 * (7 - alone)


def test_depth_alone_locates_what_flies_and_overrules_the_ground():
    foot, drone = np.array([10.0, 1, 3.5]), cuboid(0.4, 0.4, 0.15)
    for ground in (None, 0.0):
        fix = see(Locator(CAMERA, ground), foot, body=drone, depth=10.0)
        assert fix.position == pytest.approx(foot, abs=0.1) and fix.cues == ("depth",)


@pytest.mark.parametrize("yaw", [0, 90])
def test_a_car_from_above_stays_on_the_ground(yaw):
    camera_pose = pose((0, 0, 0), 60, yaw)
    camera_pose[:3, 3] = -25 * camera_pose[:3, 2]
    fix = see(Locator(CAMERA, 0, 1.5), np.zeros(3), 0, camera_pose, cuboid(4.5, 1.8, 1.5))
    assert "ground" in fix.cues and np.linalg.norm(fix.position) < 2


@pytest.mark.parametrize(
    ("cues", "camera_pose", "foot", "reason"),
    [
        ({}, LEVEL, AHEAD, "no cue"),
        ({"ground_height": 0}, LEVEL, (12, 0, 2), "above the horizon"),
        ({"ground_height": 2}, LEVEL, AHEAD, "not above the ground"),
        ({"target_height": 1.72}, pose((0, 0, 15), 90), (0, 0, 0), "too steep"),
        ({"target_height": 1.72}, LEVEL, (3, 0, 0), "edge cuts the box"),
    ],
)
def test_no_usable_cue_gives_no_fix_and_the_reason(cues, camera_pose, foot, reason):
    locator, box = Locator(CAMERA, **cues), clip_box(box_of(PERSON + foot, camera_pose), WIDTH, HEIGHT)
    assert locator.update(box, PIXEL, camera_pose, 0, depth=float("nan")) is None and reason in locator.reason


def test_a_low_camera_ranges_by_the_head_when_the_feet_are_cut_off():
    camera_pose, foot = pose((0, 0, 0.4), down=-15), np.array([3.0, 0, 0])
    whole = box_of(PERSON + foot, camera_pose)
    assert whole.y + whole.h > HEIGHT + 30
    fix = Locator(CAMERA, 0, 1.72).update(clip_box(whole, WIDTH, HEIGHT), PIXEL, camera_pose, 0)
    assert fix.position == pytest.approx(foot, abs=0.2)


def test_it_coasts_with_a_growing_covariance_but_not_for_ever():
    locator = Locator(CAMERA, 0, 1.72, coast_seconds=2.5)
    assert locator.update(None, None, None, 0) is None and "not been located yet" in locator.reason
    walk(locator, (0, 1, 0), 21)
    first, second, third = (locator.update(None, None, None, stamp) for stamp in (3, 4, 5))
    assert second.position == pytest.approx((12, 5, 0), abs=0.3) and second.since_seen == pytest.approx(2)
    assert first.covariance[1, 1] < second.covariance[1, 1] and third is None and "2.5 s" in locator.reason


def test_one_bad_box_is_passed_over_and_a_jump_leaves_no_velocity():
    locator, other = Locator(CAMERA, 0, 1.72), np.array([12.0, -2, 0])
    walk(locator, (0, 1, 0))
    assert see(locator, other, 2.0).position == pytest.approx((12, 3, 0), abs=0.3) and "too far" in locator.reason
    assert see(locator, (12, 3.1, 0), 2.1).velocity == pytest.approx((0, 1, 0), abs=0.1)
    fixes = [see(locator, other, stamp) for stamp in (2.2, 2.3, 2.4, 2.5)]
    assert fixes[1].position == pytest.approx(other, abs=0.2)
    assert max(np.linalg.norm(fix.velocity) for fix in fixes[1:]) < 0.01


def test_depth_that_comes_and_goes_makes_no_velocity():
    locator = Locator(CAMERA, None, 1.9)  # a tenth too tall
    pattern = [None] * 10 + [12.0] * 10 + [None, 12.0] * 5 + [None] * 20
    fixes = [see(locator, AHEAD, frame / 10, depth=depth) for frame, depth in enumerate(pattern)]
    assert max(np.linalg.norm(fix.velocity) for fix in fixes) < 0.15
    assert [fix.position[0] for fix in fixes[10:30]] == pytest.approx([12] * 20, abs=0.2)
    assert fixes[-1].position[0] > 13 and distance(fixes[-1], AHEAD) < 6.25


def test_a_stamp_that_jumps_back_starts_anew():
    locator = Locator(CAMERA, 0, 1.72)
    walk(locator, (0, 1, 0))
    fix = see(locator, AHEAD, 0.0)
    assert fix.position == pytest.approx(AHEAD, abs=0.2) and not fix.velocity.any()


def test_the_expected_box_is_where_another_view_shows_the_target():
    locator, turned = Locator(CAMERA, 0, 1.72), pose((4, 0, 1.65), yaw=40)
    assert locator.expected(turned, 0) is None
    walk(locator, (0, 1, 0), 21)
    *box, deviation = locator.expected(turned, 3.0)
    truth = box_of(PERSON + np.array([12, 4, 0]), turned)
    assert Box(*box).center == pytest.approx(truth.center, abs=5) and box[3] == pytest.approx(truth.h, rel=0.1)
    assert 5 < deviation < locator.expected(turned, 6.0)[4]
    assert locator.expected(pose((0, 0, 1.65), yaw=180), 3.0)[0] > 10 * WIDTH and locator.expected(turned, 8.0) is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"box": (1, 2, 3)}, "four numbers"),
        ({"covariance": np.eye(3)}, "4×4"),
        ({"covariance": -np.eye(4)}, "positive"),
        ({"pose": LEVEL.T}, "rotation"),
        ({"pose": LEVEL * (1, -1, 1, 1)}, "rotation"),
        ({"pose": LEVEL * np.nan}, "finite"),
        ({"stamp": None}, "seconds"),
        ({"depth": np.ones((2, 2))}, "one number"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(change, words):
    locator = Locator(CAMERA, 0, 1.72)
    before = walk(locator, (0, 1, 0), 3)[-1]
    with pytest.raises(PrdimpError, match=words):
        locator.update(**{"box": (9, 9, 9, 9), "covariance": PIXEL, "pose": LEVEL, "stamp": 1.0} | change)
    assert locator.update(None, None, None, before.stamp).position == pytest.approx(before.position)


def test_a_bad_camera_or_cue_is_named():
    for make in (lambda: Camera(fx=0, fy=1, cx=0, cy=0), lambda: Camera(fx=1), lambda: Camera(np.eye(3), fx=1)):
        with pytest.raises(PrdimpError, match="fx"):
            make()
    for name, value in {"ground_height": np.nan, "target_height": -1, "ground_slope": 90, "slope": 1}.items():
        with pytest.raises(PrdimpError, match=name):
            Locator(CAMERA, **{name: value})


_ANY = st.floats(-1e9, 1e9)
_SIDE = st.floats(1e-9, 1e9)
_BOX = st.tuples(_ANY, _ANY, _SIDE, _SIDE) | st.tuples(*[st.floats(1, 200)] * 4)
_FRAME = st.tuples(_BOX, st.floats(-90, 90), st.none() | _SIDE)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(_FRAME, max_size=4), st.none() | st.floats(-5, 5), st.none() | st.floats(0, 5))
@pytest.mark.filterwarnings("error")
def test_any_box_gives_a_sound_fix_or_a_reason(frames, ground, height):
    locator = Locator(CAMERA, ground, height)
    for stamp, (box, down, depth) in enumerate(frames):
        if fix := locator.update(box, np.zeros((4, 4)), pose((0, 0, 2), down), stamp, depth):
            variances = np.linalg.eigvalsh(fix.covariance)
            assert np.isfinite(fix.position).all() and variances[0] > -1e-9 * variances[-1]
        else:
            assert locator.reason
