"""Every backend against the authors' numbers and against each other."""

import dataclasses
import json
import os
import platform
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import torch
from labelled import prdimp, write_sequence
from reference.models import assert_matches, seeded_model, seeded_patches, vectors
from stage import box_at, follow, picture
from torch._subclasses.fake_tensor import FakeTensorMode

from prdimp_ros import Box, Tracker, update_together
from prdimp_ros.cli.main import main
from prdimp_ros.errors import DeviceError
from prdimp_ros.geometry import Crop, iou
from prdimp_ros.models.architecture import LOSSES, PRESETS
from prdimp_ros.models.center_filter import FilterPredictor
from prdimp_ros.models.pooling import precise_roi_pool, precise_roi_pool_gradient
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.runtime import cache
from prdimp_ros.runtime.devices import has_fast_int8
from prdimp_ros.runtime.engine import SIGNATURES
from prdimp_ros.runtime.numpy_filter import NumpyLearner
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.runtime.torch_engine import TorchEngine, TorchLearner
from prdimp_ros.speed.entrants import Timing
from prdimp_ros.speed.race import summarize

ON_CUDA = pytest.param("cuda", "torch", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"))
BACKENDS = [("cpu", "onnx"), ("cpu", "torch"), ON_CUDA]


def relative_error(actual, expected):
    return np.linalg.norm(np.asarray(actual) - np.asarray(expected)) / np.linalg.norm(expected)


@pytest.mark.parametrize(("device", "backend"), BACKENDS)
def test_a_backend_reproduces_the_reference(paper_name, device, backend):
    runtime, expected = Runtime(seeded_model(paper_name), device, backend, 1), vectors(paper_name)

    def check(actual, key, index=...):
        if device == "cpu":
            assert_matches(actual, expected[key][index])
        else:  # the backbone is in half precision
            assert relative_error(actual, expected[key][index]) < 0.05

    patches = seeded_patches(paper_name).transpose(0, 2, 3, 1)[..., ::-1]
    *training, test = (runtime.features(np.ascontiguousarray(patch)) for patch in patches)
    boxes = [Box(*box) for box in expected["train_boxes"].tolist()]
    learner = runtime.learner([features.center for features in training], boxes, 3)
    learner.descend(np.full(3, 1 / 3), 10)
    learner.descend(expected["sample_weights"], 2)
    check(runtime.engine.download(learner.filter)[0], "filter_12")
    check(runtime.center_scores(test, [learner.filter])[0], "scores_12", 3)

    plain = runtime.center_scores(test, [learner.filter, 2 * learner.filter])
    responses = runtime.responses(test, learner.filter, 2 * learner.filter)
    assert relative_error(responses, plain - plain.mean((1, 2), keepdims=True)) < 1e-3

    reference = runtime.reference(training[0], boxes[0])
    scorer = runtime.box_scorer(test, reference)
    check(scorer.scores(expected["candidates"]), "box_scores")
    start, end = expected["refine_start"], expected["refine_end"]
    climbed = scorer.ascend(start, boxes[0][2:], 10, 0.0025)
    check(climbed, "refine_end")
    assert relative_error(climbed - start, end - start) < (0.02 if device == "cpu" else 0.2)

    side = runtime.patch_size
    for around in Box(120, 100, 40, 80), Box(-10, 3, 60, 50), Box(side - 50, side - 70, 70, 60):
        near = np.array(around) + np.random.default_rng(0).uniform(-8, 8, (9, 4))
        windowed = runtime.box_scorer(test, reference, around)
        assert relative_error(windowed.scores(near), scorer.scores(near)) < 1e-2
        np.testing.assert_allclose(*(s.moments(around, 0.05, 0) for s in (windowed, scorer)), atol=0.02)
        np.testing.assert_allclose(*(s.ascend(near, (50, 50), 2, 0.0025) for s in (windowed, scorer)), atol=0.05)


def test_the_poolings_gradient_is_autograds():
    torch.manual_seed(0)
    features, by_pooled = torch.randn(2, 3, 7, 9).double(), torch.randn(2, 5, 3, 4, 4).double()
    boxes = (torch.rand(2, 5, 4).double() * 50 + torch.tensor([-15, -15, 2, 2])).requires_grad_()
    (expected,) = torch.autograd.grad(precise_roi_pool(features, boxes, 4, 8), boxes, by_pooled)
    torch.testing.assert_close(precise_roi_pool_gradient(features, boxes, by_pooled, 8), expected)


@pytest.mark.parametrize("name", ["lite", "prdimp18"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_numpy_learner_is_the_pytorch_one(name, loss):
    architecture = dataclasses.replace(PRESETS[name], center_channels=8, center_loss=loss)
    rng, predictor = np.random.default_rng(0), FilterPredictor(architecture).requires_grad_(False)
    first = rng.normal(0, 0.1, (1, 8, 4, 4)).astype(np.float32)
    ours = NumpyLearner(first, (8, 10, 10), 4, architecture, float(predictor.decay()), 1.0)
    theirs = TorchLearner(predictor, torch.from_numpy, torch.from_numpy(first), (8, 10, 10), 4)
    for count, slot in (1, 0), (2, 1), (3, 2), (3, 1):
        sample, center = rng.normal(0, 0.1, (1, 8, 10, 10)).astype(np.float32), rng.uniform(20, 60, 2)
        ours.store(slot, sample, center)
        theirs.store(slot, torch.from_numpy(sample), center)
        weights = rng.dirichlet(np.ones(count))
        ours.descend(weights, 2)
        theirs.descend(weights, 2)
        assert relative_error(ours.filter, theirs.filter) < 1e-3


@pytest.mark.parametrize(("device", "backend"), [*BACKENDS[1:], ("cpu", "onnx-int8")])
def test_lite_tracks_alike_on_every_backend(device, backend):
    if backend == "onnx-int8" and not has_fast_int8():
        pytest.skip("int8 is not used on this processor")
    other = Tracker("lite", device, backend=backend, threads=1)
    assert (other.device, other.backend) == (device, backend)
    # Only the first update sees equal patches. Later ones are cut round each tracker's own box, and their pixels round
    # differently, so the tracks drift apart by some hundredths of a pixel.
    first, later = (0.9999, 0.99) if (device, backend) == ("cpu", "torch") else (0.9, 0.9)
    pairs = zip(follow(other, 8), follow(Tracker("lite", backend="onnx", threads=1), 8), strict=True)
    for frame, (a, b) in enumerate(pairs):
        least = first if frame <= 1 else later
        assert iou(a.box, b.box) > least
        assert a.confidence == pytest.approx(b.confidence, abs=1 - least)


@pytest.mark.parametrize("name", ["lite", "prdimp18"])
def test_a_half_precision_backbone_agrees(name):
    model = load_model("lite") if name == "lite" else seeded_model(name)
    patch = torch.from_numpy(Crop.around(box_at(0).center, 120, 96).cut(picture(box_at(0))))[None]
    full, half = (TorchEngine(model, "cpu", half).run("frame", patch) for half in (False, True))
    for a, b in zip(half, full, strict=True):
        assert a.dtype == torch.float32
        assert 0 < relative_error(a, b) < 0.02


@pytest.mark.parametrize("name", ["lite", "prdimp18"])
def test_a_frame_mixes_no_devices_and_waits_only_to_download(name):
    """Fake tensors refuse to mix devices, and meta tensors have no values to wait for."""
    model = load_model("lite") if name == "lite" else seeded_model(name)
    runtime = Runtime(model, "cpu", "torch", 1)
    runtime.engine, downloads = TorchEngine(model, "meta", half=True), []
    runtime.engine.download = lambda values: downloads.append(values) or np.ones(values.shape, np.float32)
    with FakeTensorMode(allow_non_fake_inputs=True):
        with pytest.raises(RuntimeError, match="device"):
            torch.ones(2, 2) @ torch.ones(2, 2, device="meta")
        features, box = runtime.features(np.zeros((model.patch_size,) * 2, np.uint8)), Box(70, 70, 50, 50)
        learner = runtime.learner([runtime.scale_channels(features.center, np.ones(1))] * 2, [box] * 2, 3)
        learner.descend(np.full(2, 0.5), 5)
        runtime.responses(features, learner.filter, learner.filter)
        scorer = runtime.box_scorer(features, runtime.reference(features, box), box)
        scorer.scores(scorer.ascend(np.array([box]), (50, 50), 3, 0.0025))
        scorer.moments(box, 0.1, 0)
    assert [(values.device.type, values.dtype) for values in downloads] == [("meta", torch.float32)] * 4


def test_targets_on_a_gpu_share_one_batch_and_wait_only_to_download():
    tracker, engine, events = Tracker("lite", "cpu", backend="torch"), TorchEngine(load_model("lite"), "meta"), []
    tracker._runtime.engine, run, rng = engine, engine.run, np.random.default_rng(0)
    engine.download = lambda values: events.append("wait") or rng.random(values.shape, np.float32)
    engine.run = lambda stage, *inputs: events.append((stage, len(inputs[0]))) or run(stage, *inputs)
    trackers = [tracker.spawn() for _ in range(3)]
    for index, each in enumerate(trackers):
        each.init(picture(), (50 + 120 * index, 100, 40, 40))
    events.clear()
    update_together(trackers, picture())
    assert events[0] == ("frame", 3) and ("frame", 1) not in events
    assert events.count("wait") <= 5 * 3  # scores, proposals, embeddings, box scores, and now and then proposals again


@pytest.mark.parametrize("backend", ["torch", "onnx", "onnx-int8"])
def test_a_batch_gives_each_patch_its_own_features(backend):
    runtime = Runtime("lite", "cpu", backend, 1)
    assert runtime.engine.takes_batches
    patches = [Crop.around((80, y), 140, runtime.patch_size).cut(picture(box_at(0))) for y in (100, 190)]
    for patch, batched in zip(patches, runtime.batch_features(patches), strict=True):
        alone = runtime.features(patch)
        torch.testing.assert_close((batched.center, *batched.maps), (alone.center, *alone.maps), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"device": "cuda:99"}, "not available"),
        ({"device": "gpu"}, "unknown device"),
        ({"backend": "tf"}, "unknown backend"),
    ],
)
def test_a_missing_device_is_named(choice, cause):
    with pytest.raises(DeviceError, match=cause):
        Tracker(**choice)


@pytest.fixture
def exports(tmp_path, monkeypatch):
    """The exports made, with a cache and a temporary folder of the test's own."""
    made = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(
        cache, "_export", lambda *key: made.append(key) or cache.pack(dict.fromkeys(SIGNATURES, b"graph"))
    )
    return made


def test_an_export_is_kept_until_it_is_damaged_or_the_weights_change(exports, tmp_path):
    model = load_model("lite")
    cache.cached_graphs(model, False)
    cache.cached_graphs(dataclasses.replace(model, calibration=None), False)
    assert len(exports) == 1
    (entry,) = tmp_path.glob("home/*/*.zip")
    entry.write_bytes(entry.read_bytes().replace(b"graph", b"grape", 1))
    assert set(cache.cached_graphs(model, False).values()) == {b"graph"}
    for value in range(10):
        cache.cached_graphs(dataclasses.replace(model, tensors={"a": np.array([value])}), False)
    assert len(exports) == 12
    assert len(list(entry.parent.iterdir())) == cache.KEPT_EXPORTS


@pytest.mark.parametrize(("has_temporary_folder", "count"), [(True, 1), (False, 2)])
def test_a_home_that_cannot_be_written(exports, tmp_path, monkeypatch, has_temporary_folder, count):
    (tmp_path / "home").write_text("a file, where even root cannot make a folder")
    if not has_temporary_folder:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "home"))
    for _ in range(2):
        assert cache.cached_graphs(load_model("lite"), False).keys() == SIGNATURES.keys()
    assert len(exports) == count


def test_first_use_on_a_cpu_keeps_pytorch_out_and_threads_bound(tmp_path):
    program = """
import sys, cv2, numpy, threadpoolctl, prdimp_ros
prdimp_ros.Tracker(sys.argv[1], device="cpu", threads=1).init(numpy.zeros((99, 99), "uint8"), (9, 9, 30, 30))
print("torch" in sys.modules, cv2.getNumThreads(), {pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
    save_model(dataclasses.replace(load_model("lite"), patch_size=96), tmp_path / "own.safetensors")
    command = [sys.executable, "-c", program, tmp_path / "own.safetensors"]
    assert subprocess.check_output(command, env=environment, text=True) == "False 1 {1}\n"
    assert len(list(tmp_path.glob("prdimp_ros/*.zip"))) == 1


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps freed memory in this way")
def test_trimming_gives_back_what_was_freed_below_a_live_block():
    program = """
from prdimp_ros.runtime.heap import trim_heap
def megabytes(): return int(open("/proc/self/status").read().partition("RssAnon:")[2].split()[0]) / 1024
kept = [b"x" * size for size in range(50_000, 51_000)][::100]
before = megabytes()
trim_heap()
print(before - megabytes())
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) > 30


def test_convert_writes_graphs_that_run_alone(tmp_path):
    assert main(["convert", "lite", str(tmp_path / "my.model.onnx")]) == 0
    assert len(list(tmp_path.glob("my.model.*onnx"))) == 7
    session = onnxruntime.InferenceSession(tmp_path / "my.model.onnx")
    record = json.loads(session.get_modelmeta().custom_metadata_map["prdimp_ros"])
    assert (record["format_version"], record["stage"]) == (1, "frame")
    patch = Crop.around(box_at(0).center, 160, record["patch_size"]).cut(picture(box_at(0)))[None]
    (center,) = session.run(["center"], {"patch": patch})
    assert (
        relative_error(center, TorchEngine(load_model("lite"), "cpu").run("frame", torch.from_numpy(patch))[0]) < 1e-4
    )


def test_bench_counts_searching_frames_in_its_own_percentiles():
    row = summarize([Timing(10.0, True, {})] * 90 + [Timing(30.0, False, {})] * 10)
    assert [row[key] for key in ("p50_ms", "p99_ms", "mean_ms", "all_p50_ms", "all_p99_ms")] == [10, 10, 12, 10, 30]


def test_bench_reports_every_entrant_on_the_same_frames(tmp_path, capsys):
    folder = write_sequence(tmp_path / "clip", 6)
    assert prdimp("bench", folder, "--peer", "mil", "--eager", "--canvas", "640x480", "--json") == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert [(row["name"], row["frames"]) for row in rows] == [
        (n, 5) for n in ("lite", "lite 640x480", "lite eager", "mil")
    ]
    assert all(0 < row["p50_ms"] <= row["p99_ms"] and row["peak_memory_mb"] > 10 for row in rows)
    assert all(0 < row["all_p50_ms"] <= row["all_p99_ms"] for row in rows)
    assert list(rows[0]["stage_ms"]) == ["network", "locate", "refine", "uncertainty", "learn"]
    assert prdimp("bench", folder, "--frames", 3, "--set", "budget_ms=0.001") == 0
    table = capsys.readouterr().out
    assert "/2  network" in table and "over budget 100.0%" in table
