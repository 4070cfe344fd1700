"""Time, the camera's motion and the target's, each on numbers that can be checked by hand."""

import cmath

import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from stage import HEIGHT, WIDTH, box_at, ground, picture

from prdimp_ros import Box, Tracker
from prdimp_ros.evaluation.calibration.association import Replay, course_of, fit_weights
from prdimp_ros.geometry import Crop, iou, overlap, turned
from prdimp_ros.tracking.association.costs import MISMATCH_CUES, Weights
from prdimp_ros.tracking.motion.camera import CameraMotion, CameraState, estimate_camera_motion
from prdimp_ros.tracking.motion.clock import Clock
from prdimp_ros.tracking.motion.constants import QUICK_ROLL
from prdimp_ros.tracking.motion.image_velocity import ImageVelocity
from prdimp_ros.tracking.motion.kalman import KalmanState
from prdimp_ros.tracking.motion.roll import CameraRoll
from prdimp_ros.tracking.motion.similarity import fit_similarity
from prdimp_ros.tracking.sampling import Sampled

boxes = st.builds(Box, *[st.floats(-99, 99)] * 2, *[st.floats(1, 99)] * 2)


def camera_motion(before, after, movers=()):
    return estimate_camera_motion(CameraState.first(before), Sampled(after), movers, 0.1).motion


@given(boxes, boxes)
def test_the_quick_overlap_is_the_iou(first, second):
    assert overlap(first, second) == pytest.approx(iou(first, second), abs=1e-9)


@given(boxes, st.floats(-4, 4))
def test_a_turned_crop_maps_boxes_there_and_back(box, turn):
    crop = turned(Crop(-20, 30, 1.7, 64), turn)
    assert crop.box_to_image(crop.box_to_patch(box)) == pytest.approx(box, abs=1e-6)


@given(st.lists(st.none() | st.floats(-1e10, 1e10), min_size=2, max_size=20))
def test_time_always_moves_on(stamps):
    clock = Clock(stamps[0])
    for stamp in stamps[1:]:
        clock.advance(stamp)
        assert 0 < clock.step <= 5
        assert stamp is None or clock.now == stamp


def test_steps_follow_the_stamps_and_bridge_a_jump_of_the_clock():
    clock, steps = Clock(10.0), []
    for stamp in (10.1, 10.2, 10.6, 3.0, 3.1, 1.7e9):
        clock.advance(stamp)
        steps.append(clock.step)
    assert steps == pytest.approx([0.1, 0.1, 0.4, 0.1, 0.1, 0.1], abs=0.02)


@pytest.mark.parametrize(("degrees", "zoom", "shift"), [(0, 1, 7 - 4j), (6, 1, 0), (0, 1.06, 0), (0, 1, 120 + 30j)])
def test_the_cameras_motion_is_measured(degrees, zoom, shift):
    matrix = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), degrees, zoom)
    matrix[:, 2] += shift.real, shift.imag
    motion = camera_motion(ground(), cv2.warpAffine(ground(), matrix, (WIDTH, HEIGHT), borderMode=2))
    assert motion.is_known and not motion.is_cut
    assert abs(motion.moved(100 + 80j) - CameraMotion.from_matrix(matrix).moved(100 + 80j)) < 2


def test_a_target_on_an_empty_sky_is_not_the_cameras_motion():
    def sky(x):
        return cv2.rectangle(np.full((HEIGHT, WIDTH), 200, np.uint8), (x, 100), (x + 30, 120), 0, -1)

    motion = camera_motion(sky(100), sky(120), [Box(100, 100, 30, 20)])
    assert not motion.is_known and not motion.is_cut
    assert abs(motion.shift) < 1
    assert camera_motion(ground(), 0 * ground()).is_cut


@given(st.floats(1e-3, 5), st.floats(0, 1e6), st.complex_numbers(max_magnitude=1e4))
def test_the_kalman_filter_stays_positive(seconds, noise, seen):
    motion = KalmanState.at_rest(0, 30).predicted(seconds, noise).corrected(seen, 2.0)
    assert 0 < motion.variance < 2
    assert motion.variance * motion.velocity_variance >= motion.covariance**2 * (1 - 1e-6)


@given(st.floats(-3, 3), st.floats(0.7, 1.4), st.complex_numbers(max_magnitude=50))
def test_a_similarity_is_fitted_past_outliers(turn, zoom, shift):
    rng, spin = np.random.default_rng(0), cmath.rect(zoom, turn)
    before = rng.uniform(0, 100, (30, 2)).astype(np.float32)
    after = (spin * before.view(np.complex64) + shift).astype(np.complex64).view(np.float32)
    after[:8] += rng.uniform(5, 30, (8, 2)).astype(np.float32)
    fit = fit_similarity(before, after, 0.5, 10, 60)
    assert (fit.spin, fit.shift) == pytest.approx((spin, shift), abs=1e-3) and fit.inliers.sum() == 22
    assert fit_similarity(before, after, 0.5, 23, 60) is None
    assert fit_similarity(0 * before, 0 * after, 0.5, 10, 60) is None


def test_a_velocity_turns_with_the_camera():
    motion = KalmanState(10, 5, 1, 0, 1).compensated(CameraMotion(cmath.exp(0.5j * cmath.pi), 3))
    assert (motion.position, motion.velocity) == pytest.approx((3 + 10j, 5j))


@pytest.mark.parametrize(
    ("step", "has_turned", "least", "most"), [(0.1, False, 2.99, 3.01), (0.03, True, 0.7, 1.1), (0.03, False, 0, 0)]
)
def test_a_slow_turn_counts_only_if_the_target_turned_too(step, has_turned, least, most):
    roll = CameraRoll()
    for frame in range(1, 31):
        roll.follow(step)
        if (tried := roll.trial()) is not None:
            true = step * frame if has_turned or step > QUICK_ROLL else 0.0
            roll.decide(tried, 5 * (abs(roll.turn - true) - abs(tried - true)))  # it fits best at the true turn
    assert least <= roll.turn <= most


def test_the_image_velocity_ignores_a_jump_and_fades_while_lost():
    moving = ImageVelocity(0)
    for frame in range(1, 30):
        moving.follow(frame * (3 + 1j) + 500 * (frame > 26), 20, 0.1)
    assert moving.velocity == pytest.approx(30 + 10j, rel=0.05)
    steady = moving.deviation(20)
    for _ in range(30):
        moving.coast(0.1)
    assert abs(moving.velocity) < 1
    assert moving.deviation(20) > 5 * steady


def test_a_course_ends_where_the_tracker_starts_anew():
    tracker, weighings = Tracker(device="cpu", threads=1, glances=0), []
    for rivals in [Box(116, 100, 40, 40)], []:
        tracker.init(picture(box_at(0), *rivals), box_at(0))
        weighings += [tracker.update(picture(box_at(n), *rivals)).evidence.weighing for n in range(1, 4)]
    truth = np.array([box_at(n) for n in range(1, 4)] * 2, float)
    assert len(course_of(weighings, truth, np.ones(6, bool), [np.zeros((0, 4))] * 6).credits) == 3


def test_a_replay_repeats_the_trackers_beliefs_and_a_fit_improves_them():
    tracker = Tracker(device="cpu", threads=1)
    tracker.init(picture(box_at(0)), box_at(0))
    frames = [picture(box_at(n), Box(200 - 4 * n, 120, 40, 40)) if n % 12 < 9 else ground() for n in range(1, 30)]
    weighings = [tracker.update(frame).evidence.weighing for frame in frames]
    truth = np.array([box_at(n) if n % 12 < 9 else [np.nan] * 4 for n in range(1, 30)], float)
    course = course_of(weighings, truth, np.ones(29, bool), [np.zeros((0, 4))] * 29)
    replay, own = Replay([course]), tracker.weights

    def table(weights):
        return torch.tensor(weights.table, dtype=torch.float32)

    for beliefs, weighing in zip(replay.beliefs(table(own))[0], weighings, strict=False):
        assert beliefs[: len(weighing.beliefs)].tolist() == pytest.approx(weighing.beliefs, abs=0.03)
    blind = Weights(dict.fromkeys(own.pairs, (0.0, 0.0)))
    fitted = fit_weights([course], blind)
    assert replay.losses(table(fitted)).sum() < replay.losses(table(blind)).sum() / 2
    assert all(fitted.pairs[name][0] == fitted.pairs[name][1] >= 0 for name in MISMATCH_CUES)
