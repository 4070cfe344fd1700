"""Our ResNets beside torchvision's. That needs a torchvision built for this PyTorch, which set-up does not install."""

import sys

import pytest
import torch

from prdimp_ros.errors import ModelError
from prdimp_ros.models.architecture import PRESETS
from prdimp_ros.models.build import build_network
from prdimp_ros.models.resnet import load_torchvision_weights


def test_its_weights_give_its_outputs(paper_name, tmp_path, monkeypatch):
    try:
        from torchvision import models
    except (ImportError, RuntimeError):
        pytest.skip("no torchvision that works with this PyTorch")
    trunk = PRESETS[paper_name].trunk
    torch.manual_seed(0)
    theirs, weights = models.get_model(trunk), models.get_model_weights(trunk)["IMAGENET1K_V1"]
    theirs(torch.randn(4, 3, 64, 64))  # gives the batch norms statistics of their own
    monkeypatch.setenv("TORCH_HOME", str(tmp_path))  # where it looks before it downloads
    (tmp_path / "hub/checkpoints").mkdir(parents=True)
    torch.save(theirs.eval().state_dict(), tmp_path / "hub/checkpoints" / weights.url.rpartition("/")[2])
    ours = build_network(PRESETS[paper_name]).eval()
    load_torchvision_weights(ours)
    patches, preset = torch.rand(2, 3, 96, 96), weights.transforms()
    scaled = (patches - torch.tensor(preset.mean)[:, None, None]) / torch.tensor(preset.std)[:, None, None]
    fine = theirs.layer2(theirs.layer1(theirs.maxpool(theirs.relu(theirs.bn1(theirs.conv1(scaled))))))
    torch.testing.assert_close(ours.backbone(255 * patches), (fine, theirs.layer3(fine)), atol=1e-3, rtol=1e-3)


def test_without_it_the_error_gives_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchvision.models", None)
    with pytest.raises(ModelError, match=r"torchvision does not import.*run\.imagenet_weights"):
        load_torchvision_weights(build_network(PRESETS["prdimp18"]))
