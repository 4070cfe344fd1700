"""The simulated scene is as hard as the manual says, and its pictures agree with its geometry."""

import copy
import dataclasses
import math

import numpy as np
import pytest

from prdimp_ros import Box, State
from prdimp_ros.geometry import rotation
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.drone import MOUNT, Drone
from prdimp_ros.simulation.rendering import FOCAL, Renderer
from prdimp_ros.simulation.scene import Scene
from prdimp_ros.simulation.scoring import Moment, score
from prdimp_ros.world import Camera, Locator


def behind(scene, frame):
    """The pose of a camera that keeps its distance."""
    drone = Drone(scene.seed)
    drone.yaw = scene.target.headings[frame]
    drone.place = scene.target.places[frame] - c.DISTANCE * rotation(drone.yaw)[:, 0]
    return drone.pose() @ MOUNT


def hidden_frames(scene):
    def is_hidden(frame):
        ends = np.array([(*scene.target.places[frame], z) for z in (0, scene.target.height)])
        return scene.roof.hides(ends, behind(scene, frame)[:3, 3]).all()

    near = np.linalg.norm(scene.target.places - scene.roof.center, axis=1) < 6
    return [frame for frame in np.flatnonzero(near) if is_hidden(frame)]


@pytest.mark.parametrize("seed", range(10))
def test_each_scene_has_a_turn_a_roof_and_close_meetings(seed):
    scene = Scene(seed)
    assert np.ptp(scene.target.headings) > math.radians(65)
    assert len(hidden_frames(scene)) / c.RATE == pytest.approx(2, abs=0.15)
    gaps = [np.linalg.norm(other.places - scene.target.places, axis=1).min() for other in scene.walkers[1:]]
    assert len(gaps) >= 11 and min(gaps) >= 0.5 and max(gaps) <= 1.2


@pytest.fixture(scope="module")
def scenes():
    """A scene with the target alone, and the same without it, each with its renderer."""
    alone, empty = Scene(3), Scene(3)
    alone.walkers, empty.walkers = alone.walkers[:1], []
    return alone, Renderer(alone), Renderer(empty)


def test_the_true_box_is_tight_and_the_locator_finds_the_true_place(scenes):
    scene, alone, empty = scenes
    camera = Camera(fx=FOCAL, fy=FOCAL, cx=319.5, cy=179.5)
    for frame, back in ((30, 0), (600, 25), (1190, 40)):
        view = alone.view(frame, pose := behind(scene, frame - back))
        drawn = np.abs(view.image.astype(int) - empty.view(frame, pose).image).max(2)
        rows, columns = np.nonzero(drawn)
        box = view.boxes[0]
        assert rows.min() == pytest.approx(box.y, abs=1.5) and box.y + box.h < rows.max() + 2  # and its shadow
        assert columns.min() - 1 < box.x < box.x + box.w < columns.max() + 2
        fix = Locator(camera, 0.0, scene.target.height).update(box, None, pose, 0.0)
        assert fix.position[:2] == pytest.approx(scene.target.places[frame], abs=0.3)


def test_the_roof_hides_the_target_in_the_picture_too(scenes):
    scene, alone, empty = scenes
    first, *_, last = hidden_frames(scene)
    for frame, is_hidden in ((first - 12, False), (first + 10, True), (last - 3, True), (last + 6, False)):
        view = alone.view(frame, pose := behind(scene, frame))
        assert (view.hidden == 1) == is_hidden == (view.image == empty.view(frame, pose).image).all()


def test_the_ground_stands_still_as_the_camera_moves(scenes):
    *_, empty = scenes
    pose, period = Drone(0).pose() @ MOUNT, 40.96
    pose[:2, 3] = np.array([-1.5 * period, 0]) - c.DISTANCE * pose[:2, 2]  # where the texture is moved by a period
    step = np.zeros((4, 4))
    step[0, 3] = 1e-4
    assert np.abs(empty.view(0, pose + step).image.astype(int) - empty.view(0, pose - step).image).max() <= 3


@pytest.mark.parametrize(("ahead", "covers"), [(-0.6, True), (0.6, False)])
def test_the_nearer_walker_covers_the_farther(scenes, ahead, covers):
    scene, alone, _ = scenes
    pair = copy.copy(scene)
    other = dataclasses.replace(Scene(4).target, places=scene.target.places + np.array([ahead, 0]))
    pair.walkers = [scene.target, other]
    before, after = (renderer.view(0, behind(scene, 0)) for renderer in (alone, Renderer(pair)))
    x, y = map(int, before.boxes[0].center)
    assert (before.image[y - 4, x] != after.image[y - 4, x]).any() == covers


def test_the_drone_obeys_late_and_gradually_in_its_own_frame():
    drone, speeds = Drone(0), []
    drone.yaw = math.pi / 2
    for _ in range(100):
        drone.step((2, 1, 0))
        speeds.append(drone.velocity / (-1, 2))
    assert not np.any(speeds[:3]) and speeds[10] == pytest.approx([1 - 1 / math.e] * 2)
    assert speeds[-1] == pytest.approx([1, 1], abs=1e-4)


def test_the_score_counts_distance_and_look_alikes():
    own, other, merged = Box(0, 0, 20, 60), Box(15, 0, 20, 60), Box(7, 0, 20, 60)

    def moment(distance, box, is_safe=True, boxes=None):
        boxes = boxes or {0: own, 4: other}
        return Moment(0, np.zeros(2), 0.0, np.array([0, distance]), boxes, 0.0, State.TRACKING, box, None, is_safe)

    right = [moment(7, own), moment(8.4, merged), moment(5.6, other, is_safe=False)]
    wrong = [moment(8.6, other), moment(4, other, boxes={4: other})]
    assert [each.follows_look_alike for each in right + wrong] == [False] * 3 + [True] * 2
    figures = score(right + wrong)
    assert figures["percent_within_tolerance"] == 60 and figures["largest_distance_error_m"] == 3
    assert figures["seconds_on_a_look_alike"] == 0.1
