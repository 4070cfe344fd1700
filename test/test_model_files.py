"""Our model format, strict loading, and what each kind of wrong file is told."""

import dataclasses
import hashlib
import io
import json
import pickle
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest
import safetensors.numpy
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference.models import seeded_model

from prdimp_ros import TrackerSettings
from prdimp_ros.errors import ModelError
from prdimp_ros.models import weights_source
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.build import load_network, network_tensors
from prdimp_ros.models.weights import ModelFile, load_model, save_model

SMALL = ModelFile(
    Architecture("resnet50", center_blocks=2, center_sigma=0.7, box_loss="l2"),
    320,
    TrackerSettings(search_factor=4.5, seed=7),
    {"transposed": np.arange(6, dtype=np.float32).reshape(2, 3).T, "scalar": np.array(3, np.int64)},
    calibration={"weights": [0.1, -2.5], "nested": {"a": None}},
    notes={"data": "café <b>", "recipe": "lite"},
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "small.safetensors"
    save_model(SMALL, path)
    return path


def with_record(saved, path, **changes):
    with safetensors.safe_open(saved, "numpy") as file:
        record = json.loads(file.metadata()["prdimp_ros"]) | changes
    safetensors.numpy.save_file(safetensors.numpy.load_file(saved), path, {"prdimp_ros": json.dumps(record)})
    return path


def test_everything_survives_a_round_trip(saved):
    loaded = load_model(saved)
    for name in ("architecture", "patch_size", "settings", "calibration", "notes"):
        assert getattr(loaded, name) == getattr(SMALL, name)
    np.testing.assert_equal(loaded.tensors, SMALL.tensors)
    assert loaded.tensors["scalar"].shape == ()
    assert loaded.digest == hashlib.sha256(saved.read_bytes()).hexdigest()


def test_another_process_writes_the_same_bytes_without_pytorch(saved, tmp_path):
    script = (
        "import sys; from prdimp_ros.models.weights import load_model, save_model;"
        "save_model(load_model(sys.argv[1]), sys.argv[2]); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, saved, tmp_path / "copy"], check=True)
    assert (tmp_path / "copy").read_bytes() == saved.read_bytes()


def test_the_file_has_ordinary_permissions(saved, tmp_path):
    (tmp_path / "plain").touch()
    assert saved.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_diverged_network_does_not_replace_a_good_file(tmp_path):
    save_model(SMALL, tmp_path / "model")
    with pytest.raises(ModelError, match="bias holds values that are not finite"):
        save_model(dataclasses.replace(SMALL, tensors={"bias": np.array([np.nan])}), tmp_path / "model")
    assert load_model(tmp_path / "model").tensors.keys() == SMALL.tensors.keys()


def test_missing_settings_take_defaults_and_unknown_ones_warn(saved, tmp_path, caplog):
    path = with_record(saved, tmp_path / "model", settings={"seed": 3, "from_the_future": 1})
    assert load_model(path).settings == TrackerSettings(seed=3)
    assert "from_the_future" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2, "architecture": "changed"}, "newer format version 2"),
        ({"format_version": "one"}, "no format version"),
        ({"architecture": {"trunk": "vit"}}, "trunk must be one of"),
        ({"architecture": {"heads": 2}}, "'heads'"),
        ({"architecture": None}, "architecture is missing"),
        ({"settings": {"search_factor": 900}}, "search_factor must be at most"),
        ({"patch_size": 100}, "patch_size must be a multiple of 16"),
        ({"calibration": [1]}, "calibration is missing or of the wrong type"),
    ],
)
def test_bad_metadata_is_named(saved, tmp_path, changes, message):
    with pytest.raises(ModelError, match=message):
        load_model(with_record(saved, tmp_path / "model", **changes))


def archive(kind):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as folder:
            folder.writestr("models/prdimp18.pth.tar", "x")
    else:
        with tarfile.open(fileobj=buffer, mode="w") as folder:
            folder.addfile(tarfile.TarInfo("prdimp18.pth"))
    return buffer.getvalue()


PAGE = "\n<!DOCTYPE html><html><title>Google Drive - Virus scan warning</title></html>"
WRONG_FILES = {
    "page": (PAGE.encode(), "an HTML page"),
    "page with a BOM": (PAGE.encode("utf-8-sig"), "an HTML page"),
    "page in UTF-16": (PAGE.encode("utf-16"), "an HTML page"),
    "pointer": (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", "Git LFS pointer"),
    "empty": (b"", "is empty"),
    "picture": (b"\x89PNG\r\n\x1a\n" + bytes(64), "neither a safetensors file nor a PyTorch checkpoint"),
    "onnx": (b"\x08\x08\x12\x07pytorch\x1a\x03", "an ONNX export"),
    "foreign": (safetensors.numpy.save({"w": np.ones(1)}), "safetensors file of another project"),
    "pickle": (pickle.dumps({"net": [1, 2, 3]}), "not a PyTorch checkpoint"),
    "zip": (archive("zip"), "zip archive"),
    "tar": (archive("tar"), "tar archive"),
}


@pytest.mark.parametrize(("content", "message"), WRONG_FILES.values(), ids=WRONG_FILES.keys())
def test_each_wrong_file_gets_its_own_message(tmp_path, content, message):
    (tmp_path / "prdimp50.pth.tar").write_bytes(content)
    with pytest.raises(ModelError, match=rf"prdimp50\.pth\.tar: .*{message}"):
        load_model(tmp_path / "prdimp50.pth.tar")


def test_a_huge_file_is_refused_unread(saved, tmp_path):
    with (tmp_path / "huge").open("wb") as sparse:
        sparse.write(saved.read_bytes())
        sparse.truncate(weights_source.MAX_BYTES + 1)
    with pytest.raises(ModelError, match="limit of 2 GiB"):
        load_model(tmp_path / "huge")


@given(st.data())
def test_a_file_cut_anywhere_is_called_truncated(saved, data):
    content = saved.read_bytes()
    saved.with_name("cut").write_bytes(content[: data.draw(st.integers(1, len(content) - 1))])
    with pytest.raises(ModelError, match="is truncated"):
        load_model(saved.with_name("cut"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("prdimp50", "download prdimp50.pth.tar from its authors at https://github.com/visionml"),
        ("models/PrDiMP-18.pth.tar", "download prdimp18.pth.tar"),
        ("absent.safetensors", "'absent.safetensors' does not exist"),
        (".", "is a folder"),
        ("", "no model is named"),
    ],
)
def test_a_missing_file_says_what_to_do(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ModelError, match=message):
        load_model(name)


def test_lite_is_looked_for_in_the_package_and_then_beside_it(tmp_path, monkeypatch):
    installed, checkout = tmp_path / "installed", tmp_path / "checkout"
    monkeypatch.setattr(weights_source, "BUNDLE_FOLDERS", (installed, checkout))
    with pytest.raises(ModelError, match=r"bundled lite\.safetensors is missing"):
        load_model("lite")
    for folder in (checkout, installed):
        save_model(dataclasses.replace(SMALL, notes={"from": folder.name}), folder / "lite.safetensors")
        assert load_model("lite").notes == {"from": folder.name}


def test_a_loaded_network_holds_the_files_tensors_and_leaves_the_random_stream_alone():
    model, random_state = seeded_model("prdimp18"), torch.get_rng_state()
    network = load_network(model)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert not any(module.training for module in network.modules())
    tensors = network_tensors(network)
    np.testing.assert_equal(tensors, model.tensors)
    tensors["box.score.bias"] += 1
    assert network.box.score.bias.item() == model.tensors["box.score.bias"].item()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"box.score.bias": None}, r"1 missing \(first: box.score.bias\)"),
        ({"extra": np.ones(1)}, r"1 surplus \(first: extra\)"),
        ({"box.score.bias": np.ones(2)}, r"1 misshapen \(first: box.score.bias is \(2,\), not \(1,\)\)"),
        ({"box.score.bias": np.array([np.inf])}, "box.score.bias holds values that are not finite"),
    ],
)
def test_tensors_that_do_not_fit_are_refused(changes, message):
    model = seeded_model("prdimp18")
    tensors = {name: values for name, values in (model.tensors | changes).items() if values is not None}
    with pytest.raises(ModelError, match=message):
        load_network(dataclasses.replace(model, tensors=tensors))
