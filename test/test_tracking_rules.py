"""The tracking loop's parts, each on numbers that can be checked by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from stage import badge, picture

from prdimp_ros import Box, State, TrackerSettings
from prdimp_ros.geometry import Crop
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.runtime.stages import BoxMoments
from prdimp_ros.tracking.appearance.first_frame import augmented_patches
from prdimp_ros.tracking.appearance.memory import SampleWeights
from prdimp_ros.tracking.confidence.states import StateMachine
from prdimp_ros.tracking.measurement.peaks import find_peaks
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.bounds import kept_in_view
from prdimp_ros.tracking.motion.size import Size
from prdimp_ros.tracking.paper import locate_by_peaks
from prdimp_ros.tracking.refinement.box_density import ascend, sample
from prdimp_ros.tracking.refinement.estimate import Verdict
from prdimp_ros.tracking.search.tiling import tiles

WHOLE = Crop(0, 0, 1, 288)
MIDDLE = Box.from_center(144, 144, 40, 40)


def response_with(heights):
    density = np.full((19, 19), 1e-4)
    for cell, height in heights.items():
        density[cell] = height
    return ResponseMap(WHOLE, None, None, np.log(density), None, density, 16, None, None)


@pytest.mark.parametrize(
    ("heights", "verdict", "cell"),
    [
        ({(9, 9): 0.039}, Verdict.MISSED, (9, 9)),
        ({(0, 0): 0.2, (9, 10): 0.17}, Verdict.HARD_NEGATIVE, (9, 10)),
        ({(9, 10): 0.2, (0, 0): 0.17}, Verdict.HARD_NEGATIVE, (9, 10)),
        ({(9, 5): 0.2, (9, 12): 0.17}, Verdict.UNCERTAIN, (9, 5)),
        ({(0, 0): 0.2, (18, 18): 0.17}, Verdict.UNCERTAIN, (0, 0)),
        ({(0, 0): 0.2, (9, 9): 0.11}, Verdict.HARD_NEGATIVE, (0, 0)),
        ({(9, 9): 0.06, (0, 0): 0.035}, Verdict.NORMAL, (9, 9)),
        ({(9, 9): 0.2, (9, 11): 0.19}, Verdict.NORMAL, (9, 9)),
    ],
)
def test_the_papers_verdicts(heights, verdict, cell):
    found, peak = locate_by_peaks(response_with(heights), MIDDLE, 0.04)
    assert found is verdict
    assert peak.center.tolist() == [16 * cell[1], 16 * cell[0]]


def test_peaks_lie_between_cells():
    rows, columns = np.mgrid[:19, :19]
    best = find_peaks(response_with({}), -((rows - 4.3) ** 2 + (columns - 11.8) ** 2))[0]
    assert best.center == pytest.approx((16 * 11.8, 16 * 4.3), abs=0.01)


def test_sample_weights_follow_the_paper():
    memory = SampleWeights(15, 50)
    assert memory.add(0.01, 0.25) == 15
    assert memory.values[15] == pytest.approx(0.01 / (0.01 + 1 / 0.99))
    memory.add(0.02, 0.25)
    assert memory.values[16] / memory.values[15] == pytest.approx(1 / 0.98)
    slots = [memory.add(0.02, 0.25) for _ in range(500)]
    assert slots[:35] == [*range(17, 50), 15, 16]
    assert min(slots) == 15
    assert memory.values.sum() == pytest.approx(1)
    assert memory.values[:15].sum() == pytest.approx(0.25)


def test_augmented_patches_show_the_target_in_their_boxes():
    box = Box(200, 120, 40, 40)
    patches = list(augmented_patches(picture(box), Crop.around(box.center, 200, 200), box, np.random.default_rng(0)))
    assert len(patches) == 12
    assert {np.round(moved.center).tolist()[0] for _, moved in patches[:4]} == {40, 160}
    for patch, moved in patches:
        rows, columns = np.nonzero((patch[..., 0] < 60) & (patch[..., 2] > 190))  # the yellow disc
        assert (columns.mean() + 0.5, rows.mean() + 0.5) == pytest.approx(moved.center, abs=1)
    np.testing.assert_array_equal(patches[0][0][140:180, 140:180], badge())


class GaussianScorer:
    """A box density with known moments."""

    mean, sigmas = np.array([146, 143, np.log(42), np.log(40)]), np.array([1.6, 3.2, 0.05, 0.05])

    def scores(self, boxes):
        values = np.c_[boxes[:, :2] + boxes[:, 2:] / 2, np.log(boxes[:, 2:])]
        return -(((values - self.mean) / self.sigmas) ** 2).sum(1) / 2

    def moments(self, box, sigma, prior):
        network = SimpleNamespace(architecture=Architecture(), box_scores=lambda _, boxes: self._of_tensor(boxes))
        return BoxMoments(network)(None, None, torch.tensor([box]), torch.tensor([sigma, 1 - prior]))[0].numpy()

    def _of_tensor(self, boxes):
        return torch.tensor(self.scores(boxes[0].numpy())).float()[None]

    def ascend(self, boxes, *_):
        return boxes * self.stretch


def test_sampling_finds_the_densitys_moments():
    found = sample(GaussianScorer(), WHOLE, MIDDLE, 0.08)
    assert (*found.measured.center, *found.measured[2:]) == pytest.approx((146, 143, 42, 40), abs=0.9)
    assert np.sqrt(found.covariance.diagonal()) == pytest.approx((0.04, 0.08, 0.05, 0.05), abs=0.02)


def test_ascent_keeps_the_start_when_every_box_degenerates():
    scorer = GaussianScorer()
    scorer.stretch = (1, 1, 30, 1)
    assert ascend(scorer, MIDDLE, (40, 40), TrackerSettings(), np.random.default_rng(0)) == MIDDLE


@pytest.mark.parametrize(("trust", "crowding", "least", "most"), [(1, 0, 76, 84), (0.15, 0, 40, 52), (1, 1, 50, 70)])
def test_the_size_follows_only_a_trusted_measurement(trust, crowding, least, most):
    size = Size.of(MIDDLE)
    for _ in range(30):
        size = size.followed(Box(0, 0, 80, 80), trust, crowding, 0.7)
    assert least < size.side < most


def test_states_have_hysteresis():
    settings = TrackerSettings(tracking_above=0.7, uncertain_below=0.4, lost_below=0.1, lost_after=2)
    machine = StateMachine()
    script = [(0.5, "t"), (0.3, "u"), (0.5, "u"), (0.8, "t"), (0.05, "u"), (0.05, "l"), (0.15, "l"), (0.3, "u")]
    assert [machine.update(confidence, False, settings).value[0] for confidence, _ in script] == [s for _, s in script]
    assert [machine.update(0.9, True, settings) for _ in range(2)] == [State.UNCERTAIN, State.LOST]


@given(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4), st.floats(1e-3, 1e4), st.floats(1e-3, 1e4))
def test_a_fifth_of_the_box_stays_in_view(x, y, w, h):
    box = kept_in_view(Box(x, y, w, h), 640, 480)
    assert min(box.x + box.w, 640) - max(box.x, 0) >= box.w / 5 - 1e-6
    assert min(box.y + box.h, 480) - max(box.y, 0) >= box.h / 5 - 1e-6


def test_the_sweep_goes_outward_over_the_whole_image():
    centers = tiles((50, 50), 100, 400, 300)
    assert (np.diff(np.linalg.norm(centers - 50, axis=1)) >= 0).all()
    assert {tuple(tile) for tile in centers} == {(x, y) for x in (50, 150, 250, 350) for y in (50, 150, 250)}
