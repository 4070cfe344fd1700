"""PrDiMP-18 and -50 against the outputs of their authors' implementation."""

import numpy as np
import pytest
import safetensors.torch
import torch
from reference import seeded
from reference.models import assert_matches, seeded_model, seeded_patches, vectors

from prdimp_ros.errors import ModelError
from prdimp_ros.models.architecture import PRESETS, Architecture
from prdimp_ros.models.build import build_network, load_network, network_tensors
from prdimp_ros.models.center_filter import correlate
from prdimp_ros.models.resnet import load_imagenet_weights

INPUTS = {"train_boxes", "sample_weights", "candidates", "refine_start"}
OUTPUTS = sorted(vectors("prdimp18").keys() - INPUTS - {"refine_end"})  # refinement belongs to the runtimes


@pytest.fixture(scope="module")
def outputs(paper_name):
    network = load_network(seeded_model(paper_name)).requires_grad_(False)
    given = {key: torch.from_numpy(vectors(paper_name)[key]).float() for key in INPUTS}
    levels = network.backbone(torch.from_numpy(seeded_patches(paper_name)).float())
    features, maps = network.neck(levels)

    samples, boxes = features[None, :3], given["train_boxes"][None]
    centers = boxes[..., :2] + boxes[..., 2:] / 2
    first = network.filter.initial(samples, boxes)
    tenth = network.filter.optimize(first, samples, centers, 10)[-1]
    twelfth = network.filter.optimize(tenth, samples, centers, 2, given["sample_weights"][None])[-1]

    reference = network.box_reference(tuple(level[:1] for level in maps), boxes[:, 0])
    candidates = given["candidates"].requires_grad_()
    conditioned = network.box_features(tuple(level[3:] for level in maps), reference)
    box_scores = network.box_scores(conditioned, candidates[None])[0]
    return {
        "layer2": levels[0][0, ::16],
        "layer3": levels[1][0, ::16],
        "center_features": features[0, ::16],
        "filter_initial": first[0],
        "filter_10": tenth[0],
        "filter_12": twelfth[0],
        "scores_10": correlate(features[None], tenth)[0],
        "scores_12": correlate(features[None], twelfth)[0],
        "modulation_8": reference[0, :256],
        "modulation_16": reference[0, 256:],
        "box_scores": box_scores.detach(),
        "box_gradients": torch.autograd.grad(box_scores.sum(), candidates)[0],
    }


@pytest.mark.parametrize("key", OUTPUTS)
def test_matches_the_reference(paper_name, outputs, key):
    assert_matches(outputs[key], vectors(paper_name)[key])


def test_the_presets_are_the_released_architectures(paper_name):
    assert seeded_model(paper_name).architecture == PRESETS[paper_name]


@pytest.mark.parametrize("architecture", [PRESETS["prdimp18"], Architecture("resnet50", 1, 32)])
def test_a_new_network_starts_flat_and_every_weight_gets_a_gradient(architecture):
    torch.manual_seed(0)
    network = build_network(architecture).train()
    features, maps = network.neck(network.backbone(torch.rand(4, 3, 64, 64) * 255))
    boxes = 12 + 16 * torch.rand(4, 6, 4)
    samples, first_boxes = features.unflatten(0, (2, 2)), boxes[:, 0].unflatten(0, (2, 2))
    first = network.filter.initial(samples, first_boxes)
    fitted = network.filter.optimize(first, samples, first_boxes[..., :2] + first_boxes[..., 2:] / 2, 2)[-1]
    references = network.box_reference(maps, boxes[:, 0])
    box_scores = network.box_scores(network.box_features(maps, references), boxes)
    assert box_scores.shape == (4, 6)
    assert 0 < box_scores.std() < 1
    (box_scores.square().mean() + correlate(samples, fitted).square().mean()).backward()
    # DistributedDataParallel fails on a weight without one.
    assert [name for name, weight in network.named_parameters() if weight.grad is None] == []
    assert all(weight.grad.isfinite().all() for weight in network.parameters())


@pytest.fixture(scope="module")
def imagenet_state():
    """Torchvision's names, with `layer4` and `fc` and, as in its published files, no batch counters."""
    return {
        name.removeprefix("feature_extractor."): values
        for name, values in seeded.state_dict("prdimp18").items()
        if name.startswith("feature_extractor.") and "num_batches" not in name
    }


@pytest.mark.parametrize("save", [torch.save, safetensors.torch.save_file])
def test_imagenet_weights_fill_the_backbone_alone(imagenet_state, save, tmp_path):
    save(imagenet_state, tmp_path / "resnet18.pth")
    network = build_network(PRESETS["prdimp18"])
    before = network_tensors(network)
    load_imagenet_weights(network, tmp_path / "resnet18.pth")
    for name, values in network_tensors(network).items():
        expected = seeded_model("prdimp18").tensors if name.startswith("backbone.") else before
        np.testing.assert_array_equal(values, expected[name])


def test_wrong_imagenet_weights_are_refused_by_name(imagenet_state, tmp_path):
    torch.save(imagenet_state, tmp_path / "resnet18.pth")
    network = build_network(PRESETS["prdimp50"])
    with pytest.raises(ModelError, match=r"resnet18\.pth.*do not fit a resnet50"):
        load_imagenet_weights(network, tmp_path / "resnet18.pth")
    with pytest.raises(ModelError, match=r"absent\.pth.*No such file"):
        load_imagenet_weights(network, tmp_path / "absent.pth")
