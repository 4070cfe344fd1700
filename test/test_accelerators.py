"""ONNX Runtime's execution providers. OpenVINO is the real one, which `make test` puts beside the usual package."""

import json
import os
import subprocess
import sys
from pathlib import Path

import onnxruntime
import pytest
from stage import box_at, follow, picture

from prdimp_ros import State, Tracker
from prdimp_ros.errors import DeviceError
from prdimp_ros.geometry import iou
from prdimp_ros.runtime import providers
from prdimp_ros.runtime.onnx_engine import OnnxEngine
from prdimp_ros.runtime.providers import Accelerator

OPENVINO = Path(sys.prefix) / "openvino"
PROGRAM = """
import json, sys
from stage import follow
from prdimp_ros import Tracker
for device in "auto", "intel-npu":
    tracker = Tracker(device=device, backend="onnx-openvino", threads=1)
    print(json.dumps([tracker.backend, tracker.fallback, follow(tracker, 36)[-1].box, "torch" in sys.modules]))
"""


@pytest.mark.skipif(not (OPENVINO / "onnxruntime").is_dir(), reason="onnxruntime-openvino is not in .venv/openvino")
def test_openvino_tracks_and_keeps_its_engines_and_a_missing_device_falls_back(tmp_path):
    paths = os.pathsep.join([str(OPENVINO), os.path.dirname(__file__), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "XDG_CACHE_HOME": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    (backend, fallback, box, has_torch), (other, cause, other_box, _) = map(json.loads, said.splitlines())
    assert (backend, fallback, has_torch) == ("onnx-openvino", "", False)
    assert iou([box, other_box], box_at(35)).min() > 0.8
    assert len({blob.parent for blob in tmp_path.glob("prdimp_ros/engines/*/*.blob")}) >= 2
    assert other == "onnx-openvino" or ("OpenVINOExecutionProvider" in cause and f"{other} runs on cpu" in cause)


@pytest.mark.skipif("CUDAExecutionProvider" in onnxruntime.get_available_providers(), reason="it is not missing")
def test_a_missing_provider_is_named_and_the_cpu_runs(loaded, caplog):
    tracker = Tracker(backend="onnx-tensorrt", threads=1)
    assert (tracker.device, tracker.backend, loaded.fallback) == ("cpu", loaded.backend, "")
    for word in "TensorrtExecutionProvider", "CUDAExecutionProvider", "onnxruntime-gpu", loaded.backend:
        assert word in tracker.fallback
    assert caplog.text.count(tracker.fallback) == 1
    assert "onnx-cuda is not available" in Tracker(device="cuda:1", backend="onnx", threads=1).fallback


@pytest.fixture
def on_a_device(monkeypatch):
    """The CPU's provider stands in for a GPU's. Gives the shapes that each of its stages was run on."""
    monkeypatch.setitem(providers._NAMES, "onnx-cuda", "CPUExecutionProvider")
    monkeypatch.setattr(Accelerator, "providers", lambda *_: [("CPUExecutionProvider", {})])
    shapes, run = set(), OnnxEngine._run

    def noted(engine, session, stage, inputs):
        if session in engine._accelerated.values():
            shapes.add((stage, inputs[0].shape))
            assert all(isinstance(side, int) for side in session.get_inputs()[0].shape)
        return run(engine, session, stage, inputs)

    monkeypatch.setattr(OnnxEngine, "_run", noted)
    return shapes


def test_a_device_gets_one_shape_for_each_stage(on_a_device):
    tracker = Tracker(backend="onnx-cuda", threads=1)
    assert iou(follow(tracker, 36)[-1].box, box_at(35)) > 0.8
    for level in range(6):  # a search, with several patches
        tracker.update(picture() + level)
    assert (tracker.device, tracker.backend, tracker.fallback) == ("cuda", "onnx-cuda", "")
    assert on_a_device == {("frame", (1, 160, 160, 3)), ("box_features", (1, 48, 20, 20))}


def test_a_device_that_fails_in_flight_loses_no_frame(on_a_device, caplog):
    def unplugged(*_):
        raise RuntimeError("the device is gone\nand a page of advice")

    tracker = Tracker(backend="onnx-cuda", threads=1)
    follow(tracker, 4)
    tracker._runtime.engine._accelerated["frame"].run = unplugged
    result = tracker.update(picture(box_at(4)))
    assert result.state is State.TRACKING and iou(result.box, box_at(4)) > 0.8
    assert tracker.fallback == "onnx-cuda failed (the device is gone); onnx runs on cpu instead"
    assert caplog.text.count("the device is gone") == 1


def test_tensorrt_is_told_its_gpu_and_cache_and_is_backed_by_cuda(tmp_path):
    assert providers.accelerators("onnx-tensorrt", "cuda:1")[0].providers(1, tmp_path) == [
        (
            "TensorrtExecutionProvider",
            {"device_id": 1, "trt_engine_cache_enable": True, "trt_engine_cache_path": str(tmp_path)},
        ),
        ("CUDAExecutionProvider", {"device_id": 1}),
    ]


@pytest.mark.parametrize(
    ("backend", "device"), [("onnx-cuda", "cpu"), ("onnx-openvino", "cuda"), ("onnx", "intel-gpu")]
)
def test_a_device_that_the_backend_cannot_use_is_refused(backend, device):
    with pytest.raises(DeviceError, match=repr(device)):
        Tracker(device=device, backend=backend)
