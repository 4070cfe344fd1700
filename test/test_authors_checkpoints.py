"""The authors' files: read as data, translated, converted."""

import argparse
import collections
import contextlib
import io
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference import seeded
from reference.models import seeded_model

from prdimp_ros import TrackerSettings
from prdimp_ros.cli.main import main
from prdimp_ros.errors import ModelError
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.weights import load_model
from prdimp_ros.models.weights_torch import TorchFile

both_formats = pytest.mark.parametrize("zipped", [False, True], ids=["legacy", "zip"])


def serialized(saved, zipped=False):
    buffer = io.BytesIO()
    torch.save(saved, buffer, _use_new_zipfile_serialization=zipped)
    return buffer.getvalue()


def tiny_checkpoint(name="prdimp18", absent=(), record=None, **changes):
    """The authors' layout around one tensor."""
    layout = seeded.layout(name)["constructor"]
    kwds = {key: value for key, value in (layout["kwds"] | changes).items() if key not in absent}
    constructor = argparse.Namespace(**{**layout, "args": (), "kwds": kwds, **(record or {})})
    return {"net": {"bb_regressor.iou_predictor.bias": torch.ones(1)}, "constructor": constructor}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoints") / "named_like_ours.safetensors"

    def load_content(content):
        path.write_bytes(content if isinstance(content, bytes) else serialized(content))
        return load_model(path)

    return load_content


def test_a_whole_checkpoint_loads_without_pytorch_or_the_authors_modules(authors_checkpoint):
    np.testing.assert_equal(load_model(authors_checkpoint).tensors, seeded_model("prdimp18").tensors)
    script = (
        "import sys; from prdimp_ros.models.weights import load_model; load_model(sys.argv[1]);"
        "assert not {'torch', 'ltr'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, authors_checkpoint], check=True)


@both_formats
def test_a_file_saved_on_a_gpu_loads(load, zipped, monkeypatch):
    monkeypatch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:0")
    content = serialized(tiny_checkpoint(), zipped)
    assert b"cuda:0" in content
    assert load(content).tensors == {"box.score.bias": 1}


@both_formats
def test_nothing_that_a_file_names_is_imported_or_called(load, zipped, tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("from pathlib import Path\ndef mark(path): Path(path).touch()\n")
    monkeypatch.syspath_prepend(tmp_path)
    import named_module

    class Marker:
        def __reduce__(self):
            return named_module.mark, (str(tmp_path / "called"),)

    content = serialized(tiny_checkpoint() | {"settings": Marker()}, zipped)
    del sys.modules["named_module"]
    assert load(content).patch_size == 288
    assert "named_module" not in sys.modules
    assert not (tmp_path / "called").exists()


@both_formats
def test_objects_beside_the_tensors_are_passed_over(load, zipped):
    module = torch.nn.Linear(2, 2)
    extras = [
        np.arange(3.0),
        np.float32(1),
        {1, 2},
        collections.deque([1, 2]),
        collections.defaultdict(list, a=[1]),
        {torch.device("cpu"): b"\xff"},
        module,
        torch.optim.lr_scheduler.StepLR(torch.optim.SGD(module.parameters(), 0.1), 15),
    ]
    assert load(serialized(tiny_checkpoint() | {"stats": extras}, zipped)).tensors == {"box.score.bias": 1}


@both_formats
def test_views_and_types_read_as_pytorch_reads_them(zipped):
    base = torch.arange(48.0).reshape(2, 2, 3, 4) / 7
    state = {
        "whole": base,
        "view": base[1, :, 1:, ::2].transpose(0, 2),
        "channels last": base.contiguous(memory_format=torch.channels_last),
        "parameter": torch.nn.Parameter(base[0].clone()),
        "empty": torch.zeros(0, 3),
        "counter": torch.tensor(5),
        "bfloat scalar": torch.tensor(1.5).bfloat16(),
        **{str(dtype): base.to(dtype) for dtype in (torch.float16, torch.bfloat16, torch.float64, torch.bool)},
    }
    file = TorchFile(serialized(state, zipped))
    arrays = file.arrays(file.root)
    for name, tensor in state.items():
        expected = tensor.detach().float() if tensor.is_floating_point() else tensor
        torch.testing.assert_close(torch.from_numpy(arrays[name]), expected, rtol=0, atol=0)


@both_formats
def test_a_checkpoint_cut_anywhere_is_called_truncated(load, zipped):
    content = serialized(tiny_checkpoint(), zipped)
    for length in [*range(1, len(content), 7), len(content) - 1]:
        with pytest.raises(ModelError, match="is truncated"):
            load(content[:length])


@both_formats
@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_a_damaged_byte_loads_or_is_a_model_error(load, zipped, place, byte):
    content = bytearray(serialized(tiny_checkpoint(), zipped))
    content[int(place * len(content))] = byte
    with contextlib.suppress(ModelError):
        assert load(bytes(content)).patch_size == 288


def test_each_model_gets_the_papers_tracking_settings(load):
    small, large = load(tiny_checkpoint("prdimp18")), load(tiny_checkpoint("prdimp50"))
    assert (small.patch_size, small.settings) == (288, TrackerSettings())
    assert (large.patch_size, large.settings) == (352, TrackerSettings(search_factor=6.0, border="inside"))
    assert small.calibration is None


def test_hyper_parameters_come_from_the_file(load):
    changes = {"gauss_sigma": 1.3, "alpha_eps": 0.2, "optim_min_reg": 0.4, "clf_feat_blocks": 2}
    model = load(tiny_checkpoint(out_feature_dim=64, label_shrink=0.0, softmax_reg=None, **changes))
    assert model.architecture == Architecture("resnet18", 2, 64, 1.3, min_regularization=0.4, step_damping=0.2)


def test_absent_hyper_parameters_take_the_authors_defaults(load):
    absent = ("gauss_sigma", "alpha_eps", "optim_min_reg", "clf_feat_blocks", "out_feature_dim")
    model = load(tiny_checkpoint("prdimp50", absent))
    assert model.architecture == Architecture("resnet50", 0, 512, 1.0, min_regularization=0.001, step_damping=0)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("init_filter_norm", True),
        ("softmax_reg", 0.0),
        ("label_shrink", 0.1),
        ("label_threshold", 0.05),
        ("init_uni_weight", 0.5),
        ("final_relu", True),
        ("normalize_label", False),
        ("filter_size", 5),
        ("clf_feat_norm", False),
        ("clf_feat_blocks", 1),
        ("gauss_sigma", 0),
        ("never_heard_of", 1),
    ],
)
def test_unimplemented_values_are_refused_by_name(load, key, value):
    with pytest.raises(ModelError, match=f"{key}={value}, which is not implemented"):
        load(tiny_checkpoint("prdimp50", **{key: value}))


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (tiny_checkpoint(record={"fun_name": "dimpnet50"}), r"another tracker's checkpoint \(dimpnet50\)"),
        (tiny_checkpoint(record={"args": (4,)}), "positional arguments"),
        (tiny_checkpoint(absent=["normalize_label"]), "normalize_label=False"),
        (tiny_checkpoint() | {"net": {"w": "text"}}, "'w' is not a readable tensor"),
        (tiny_checkpoint() | {"net": {"w": torch.tensor(np.nan)}}, "not finite"),
        ({"conv1.weight": torch.ones(1)}, "another tracker's or network's"),
        ([1, 2], "another tracker's or network's"),
    ],
)
def test_other_pytorch_files_are_named(load, saved, message):
    with pytest.raises(ModelError, match=message):
        load(saved)


def test_convert_keeps_the_weights_and_stores_settings(authors_checkpoint, tmp_path):
    output = tmp_path / "new folder" / "prdimp18.safetensors"
    assert main(["convert", str(authors_checkpoint), str(output), "--set", "search_factor=4"]) == 0
    assert main(["convert", str(output), str(output), "--set", "seed=1", "--set", "mode=paper"]) == 0
    model = load_model(output)
    assert model.settings == TrackerSettings(search_factor=4.0, seed=1, mode="paper")
    assert model.architecture == seeded_model("prdimp18").architecture
    np.testing.assert_equal(model.tensors, seeded_model("prdimp18").tensors)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["out.pth"], "must end in .safetensors or .onnx"),
        (["out.safetensors", "--set", "serch_factor=4"], "did you mean 'search_factor'"),
        (["out.safetensors", "--set", "search_factor"], "expected KEY=VALUE"),
        (["out.safetensors"], "do not fit a resnet18 network"),
    ],
)
def test_convert_refuses_with_the_reason_and_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.pth").write_bytes(serialized(tiny_checkpoint()))
    assert main(["convert", "tiny.pth", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["tiny.pth"]
