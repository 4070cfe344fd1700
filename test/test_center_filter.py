"""The filter optimiser's closed forms against convolutions and autograd."""

from itertools import pairwise

import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from prdimp_ros.models.architecture import LOSSES, Architecture
from prdimp_ros.models.center_filter import (
    BACKGROUND_LABEL,
    FilterPredictor,
    center_labels,
    correlate,
    correlate_transposed,
    normalize_features,
)

TARGETS, SAMPLES, CHANNELS, SIDE = 2, 3, 8, 9


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def convolved(features, filters, dilation):
    padding = {1: 2, 2: 3}[dilation]
    pairs = zip(features, filters, strict=True)
    return torch.stack([F.conv2d(z, w[None], padding=padding, dilation=dilation)[:, 0] for z, w in pairs])


@pytest.mark.parametrize("dilation", [1, 2])
def test_correlation_and_its_adjoint_equal_conv2d(dilation):
    features = torch.randn(TARGETS, SAMPLES, CHANNELS, 7, 10).double()
    filters = torch.randn(TARGETS, CHANNELS, 4, 4).double().requires_grad_()
    expected = convolved(features, filters, dilation)
    assert_close(correlate(features, filters, dilation), expected)
    maps = torch.randn_like(expected)
    assert_close(correlate_transposed(features, maps, dilation), torch.autograd.grad(expected, filters, maps)[0])


def test_normalised_features_have_unit_norm_over_16_cells():
    features = normalize_features(torch.randn(2, 5, 6, 7) * torch.tensor([1.0, 300.0])[:, None, None, None])
    assert_close(features.square().sum(1).mean((1, 2)) * 16, torch.ones(2))


@pytest.mark.parametrize("trunk", ["resnet18", "lite"])
@pytest.mark.parametrize("loss", LOSSES)
def test_labels_peak_at_the_centre(trunk, loss):
    architecture = Architecture(trunk, center_loss=loss)
    label = center_labels(torch.tensor([6.0, 3.0]) * architecture.stride, 11, architecture)
    assert divmod(int(label.argmax()), 11) == (3, 6)
    assert float(label.sum() if loss in ("kl", "nll") else label.max()) == pytest.approx(1)


class Problem:
    """A small fitting problem, with its objective written out for autograd."""

    def __init__(self, trunk, loss):
        self.architecture = Architecture(trunk, center_channels=CHANNELS, center_loss=loss)
        self.predictor = FilterPredictor(self.architecture).double().requires_grad_(False)
        self.predictor.regularization.fill_(-0.2)
        self.predictor.log_step_length.fill_(-0.3)
        self.features = normalize_features(torch.randn(TARGETS, SAMPLES, CHANNELS, SIDE, SIDE)).double()
        self.filters = torch.randn(TARGETS, CHANNELS, 4, 4).double()
        self.centers = (2 + 4 * torch.rand(TARGETS, SAMPLES, 2).double()) * self.architecture.stride
        self.weights = torch.rand(TARGETS, SAMPLES).double().softmax(1)
        self.labels = center_labels(self.centers, self.scores(self.filters).shape[-1], self.architecture)

    def scores(self, filters):
        return convolved(self.features, filters, self.architecture.filter_dilation)

    def objective(self, filters):
        """(B,) losses."""
        scores, labels = self.scores(filters).flatten(2), self.labels.flatten(2)
        if self.architecture.center_loss == "l2":
            losses = (scores - labels).square().sum(2) / 2
        elif self.architecture.center_loss == "robust_l2":
            losses = torch.where(labels > BACKGROUND_LABEL, scores - labels, scores.relu()).square().sum(2) / 2
        else:
            losses = scores.logsumexp(2) - (labels * scores).sum(2)
        return (self.weights * losses).sum(1) + 0.2**2 / 2 * filters.square().sum((1, 2, 3))

    def newton(self, filters):
        """The gradient `g`, and the damped step length `gᵀg / (gᵀHg + damping · gᵀg)`."""
        filters = filters.clone().requires_grad_()
        (gradient,) = torch.autograd.grad(self.objective(filters).sum(), filters, create_graph=True)
        (bent,) = torch.autograd.grad(gradient, filters, gradient.detach())
        gradient = gradient.detach()
        slope, curvature = gradient.square().sum((1, 2, 3)), (gradient * bent).sum((1, 2, 3))
        return gradient, slope / (curvature + self.architecture.step_damping * slope)


@pytest.fixture(params=[(trunk, loss) for trunk in ("resnet18", "lite") for loss in LOSSES], ids="-".join)
def problem(request):
    return Problem(*request.param)


def test_gradient_and_step_length_equal_autograd(problem):
    gradient, change, length = problem.predictor.descent(
        problem.filters, problem.features, problem.scores(problem.filters), problem.labels, problem.weights
    )
    assert_close((gradient, length), problem.newton(problem.filters))
    assert_close(change, problem.scores(gradient))


def test_each_iterate_is_a_newton_step_that_lowers_the_loss(problem):
    iterates = problem.predictor.optimize(problem.filters, problem.features, problem.centers, 4, problem.weights)
    assert len(iterates) == 5
    for before, after in pairwise(iterates):
        gradient, length = problem.newton(before)
        step = length * problem.predictor.log_step_length.exp()
        assert_close(after, before - step[:, None, None, None] * gradient)
        assert (problem.objective(after) < problem.objective(before)).all()


def test_blank_features_leave_the_filter_finite(problem):
    blank, zero = torch.zeros_like(problem.features), torch.zeros_like(problem.filters)
    assert_close(problem.predictor.optimize(zero, blank, problem.centers, 2)[-1], zero)


def test_the_weight_decay_has_a_floor():
    predictor = FilterPredictor(Architecture(center_channels=CHANNELS, min_regularization=0.3))
    assert predictor.decay().item() == pytest.approx(0.09)
