"""`lite` with NumPy, OpenCV and ONNX Runtime alone, and the ready-made graphs that allow it."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from labelled import write_video
from stage import box_at, picture

from prdimp_ros.geometry import Crop
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.runtime.devices import has_fast_int8
from prdimp_ros.runtime.engine import SIGNATURES
from prdimp_ros.runtime.onnx_engine import OnnxEngine
from prdimp_ros.runtime.shipped import shipped_graphs
from prdimp_ros.runtime.torch_engine import TorchEngine

LIGHT = """
import sys
sys.modules.update(dict.fromkeys("torch onnx safetensors threadpoolctl tqdm yaml av rosbags aiohttp".split()))
from prdimp_ros.cli.main import main
sys.exit(main())
"""


@pytest.mark.parametrize("int8", [False, True])
def test_the_shipped_graphs_are_those_of_the_shipped_weights(int8):
    if int8 and not has_fast_int8():
        pytest.skip("int8 is not used on this processor")
    model = load_model("lite")
    assert shipped_graphs(model, int8), "run: python -m prdimp_ros.runtime.export ship"
    shipped, source = OnnxEngine(model, 1, int8), TorchEngine(model, "cpu")
    crop = Crop.around(box_at(0).center, 140, model.patch_size)
    patch, box = crop.cut(picture(box_at(0)))[None], np.float32([crop.box_to_patch(box_at(0))])
    values = {"patch": patch, "portraits": patch[:, 60:92, 60:92].copy(), "box": box, "boxes": box + 3}
    values |= {"unit": box[0, 2:], "length": np.float32([0.002]), "spread": np.float32([0.08, 1])}
    for stage, (inputs, outputs) in SIGNATURES.items():
        given = [values[name] for name in inputs]
        expected = [each.numpy() for each in source.run(stage, *map(source.upload, given))]
        allowed = {"frame": 0.25, "box_features": 0.25, "identity": 0.03}.get(stage, 1e-3) if int8 else 1e-3
        for actual, wanted in zip(shipped.run(stage, *given), expected, strict=True):
            assert np.linalg.norm(actual - wanted) < allowed * np.linalg.norm(wanted), stage
        values |= dict(zip(outputs, expected, strict=True))
        values["samples"], values["filters"] = values["center"], np.repeat(values.get("filter", box), 2, 0)


def test_the_command_tracks_with_no_other_package_and_writes_no_cache(tmp_path):
    def track(*options):
        command = [sys.executable, "-c", LIGHT, "track", video, "--box", "20,30,30,30", "--threads", "1", *options]
        environment = {**os.environ, **dict.fromkeys(("XDG_CACHE_HOME", "TMPDIR"), str(tmp_path / "cache"))}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    video = write_video(tmp_path / "clip.mp4", 4)
    (tmp_path / "cache").mkdir()
    done = track("--video", tmp_path / "overlay.webm")
    assert done.returncode == 0 and len(done.stdout.splitlines()) == 5, done.stderr
    assert not list((tmp_path / "cache").iterdir())
    assert (tmp_path / "overlay.webm").stat().st_size > 500

    lite = load_model("lite")
    changed = lite.tensors | {"values": lite.tensors["values"] + 1}
    save_model(dataclasses.replace(lite, tensors=changed), tmp_path / "own.safetensors")
    assert "pip install torch onnx safetensors" in track("--model", tmp_path / "own.safetensors").stderr
    assert "needs PyTorch" in track("--backend", "torch").stderr
    assert "pip install aiohttp" in track("--web").stderr
