import math

import pytest
import torch

from prdimp_ros.models.architecture import LOSSES, PROPOSAL_REACH, Architecture
from prdimp_ros.models.center_filter import center_labels
from prdimp_ros.training import losses
from prdimp_ros.training.muon import orthogonalize
from prdimp_ros.training.recipe import Loss


def drawn(frames=64, samples=4096):
    return losses.sample_offsets(frames, Loss(box_samples=samples), torch.Generator().manual_seed(0))


@pytest.mark.parametrize("width", [0.05, 0.1, 0.2])
def test_monte_carlo_losses_match_a_gaussians_closed_form(width):
    offsets, log_proposal = drawn()
    scores, top = 7 - offsets.square().sum(-1) / (2 * width**2), torch.full((64,), 7.0)
    log_normalizer = 2 * math.log(2 * math.pi * width**2)
    kl = losses.box_loss(scores, top, offsets, log_proposal, "kl", 0.05).mean()
    nll = losses.box_loss(scores, top, offsets, log_proposal, "nll", 0.05).mean()
    assert float(kl) == pytest.approx(log_normalizer + 2 * 0.05**2 / width**2, abs=0.04)
    assert float(nll) == pytest.approx(log_normalizer, abs=0.04)


def test_box_l2_regresses_the_overlap_and_robust_l2_forgives_negative_background():
    offsets = torch.tensor([[[0.5, 0, 0, 0], [0, 0, math.log(2), 0], [3, 0, 0, 0]]])

    def loss(scores, kind):
        return float(losses.box_loss(torch.tensor([scores]), None, offsets, None, kind, 0.05))

    assert loss([1 / 3, 0.5, 0], "l2") == pytest.approx(0, abs=1e-6)
    assert loss([1 / 3, 0.5, -1], "robust_l2") == pytest.approx(0, abs=1e-6)
    assert loss([1 / 3, 0.5, -1], "l2") == loss([1 / 3, 0.5, 1], "robust_l2") > 1


@pytest.mark.parametrize("kind", LOSSES)
def test_each_centre_loss_is_least_at_the_label(kind):
    architecture = Architecture(center_loss=kind)
    here, there = (center_labels(torch.tensor(center), 19, architecture) for center in ([80.0, 160], [112.0, 160]))
    as_scores = (lambda label: (label + 1e-9).log()) if kind in ("kl", "nll") else (lambda label: label)
    entropy = math.log(2 * math.pi * math.e * 0.9**2) if kind == "kl" else 0
    assert float(losses.center_loss(as_scores(here), here, kind)) == pytest.approx(entropy, abs=0.01)
    assert losses.center_loss(as_scores(there), here, kind) > entropy + 1


def test_exact_proposals_have_full_overlap():
    y, x = torch.meshgrid(*[torch.arange(24) * 8.0] * 2, indexing="ij")
    reach = torch.stack([x - 60, y - 70, 110 - x, 130 - y]).clamp(min=1)
    proposals = torch.cat([(reach / PROPOSAL_REACH).log(), torch.zeros(1, 24, 24)])[None]
    _, overlap = losses.proposal_loss(proposals, torch.tensor([[60.0, 70, 50, 60]]), torch.ones(1), 8)
    assert float(overlap) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("shape", [(16, 90), (90, 16)])
def test_muon_flattens_the_spectrum(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, 1, shape[1])
    spectrum = torch.linalg.svdvals(orthogonalize(matrix))
    assert 0.6 < spectrum.min() <= spectrum.max() < 1.3
