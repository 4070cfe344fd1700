import json
import lzma
import os
import socket
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from labelled import moving_boxes, prdimp, scene, write, write_boxes, write_sequence, write_video
from stage import follow
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from prdimp_ros import Tracker
from prdimp_ros.errors import DataError, ModelError, SettingError
from prdimp_ros.models.weights import load_model
from prdimp_ros.training import loop
from prdimp_ros.training.checkpoints import resumed_recipe
from prdimp_ros.training.examples import ExampleSet
from prdimp_ros.training.recipe import load_recipe


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    write_sequence(root / "train" / "frames", 8)
    write_video(root / "train" / "clip" / "video.mp4", 8)
    write_boxes(root / "train" / "clip" / "groundtruth.txt", moving_boxes(8))
    write_sequence(root / "val" / "one", 5)
    write_sequence(root / "val" / "two", 4)
    write(root / "stills" / "images" / "a.png", cv2.imencode(".png", next(scene(1)))[1].tobytes())
    label = {"image_id": 1, "category_id": 1, "bbox": [20, 30, 32, 28]}
    coco = {
        "images": [{"id": 1, "file_name": "a.png", "width": 160, "height": 120}],
        "categories": [{"id": 1, "name": "tile"}],
        "annotations": [label | {"segmentation": [[20, 30, 52, 30, 52, 58, 20, 58]]}],
    }
    write(root / "stills" / "instances.json", json.dumps(coco))
    return root


def tiny(data, output, **changes):
    values = {
        "run.data_root": str(data),
        "run.output": str(output),
        "run.device": "cpu",
        "run.int8_trunk": False,
        "run.validation_examples": 2,
        "examples.patch_size": 96,
        "optimizer.steps": 4,
        "optimizer.batch": 2,
    }
    return values | {key.replace("__", "."): value for key, value in changes.items()}


def words(values):
    return [f"{key}={value}" for key, value in values.items()]


def logged(output, name):
    return [event.value for event in EventAccumulator(str(output / "logs")).Reload().Scalars(name)]


def test_the_papers_recipes_hold_its_numbers():
    for name, batch, rate in ("prdimp18", 26, 2e-4), ("prdimp50", 10, 2e-5):
        recipe = load_recipe(name)
        optimizer = recipe.optimizer
        assert (optimizer.batch, optimizer.backbone_rate, optimizer.steps * batch) == (batch, rate, 50 * 26000)
        assert loop.rate_factor(31 * 26000 // batch, optimizer) == pytest.approx(0.04)
        assert [dataset.weight for dataset in recipe.data.values()] == [0.25, 1, 1, 1]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"optimiser.steps": "9"}, "did you mean 'optimizer.steps'"),
        ({"data.video.weight": "2"}, "did you mean 'data.videos.weight'"),
        ({"optimizer.steps": "many"}, "optimizer.steps must be a whole number"),
        ({"model.box_loss": "l1"}, "model.box_loss must be one of"),
        ({"examples.patch_size": "100"}, "multiple of 16"),
    ],
)
def test_bad_overrides_are_named(overrides, message):
    with pytest.raises(SettingError, match=message):
        load_recipe("lite", overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_reads_as_people_save_it(tmp_path, encoding):
    text = "data:\r\n  own: {path: vols à voile}\r\noptimizer:\r\n  rate: 1e-4\r\n"
    recipe = load_recipe(str(write(tmp_path / "r.yaml", text.encode(encoding))))
    assert (recipe.data["own"].path, recipe.optimizer.rate) == ("vols à voile", 1e-4)


def test_an_empty_value_is_not_taken_for_the_default(tmp_path):
    path = write(tmp_path / "r.yaml", b"validation:\ndata:\n  own: {path: a}\nmodel:\n  trunk:\n")
    with pytest.raises(SettingError, match=r"model\.trunk must be one of"):
        load_recipe(str(path))


def test_examples_repeat_and_their_boxes_hold_the_target(data, tmp_path):
    plain = {"examples__variety": 0, "examples__clutter": 0, "examples__absent": 0, "examples__grey": 0}
    recipe = load_recipe("lite", tiny(data, tmp_path, examples__patch_size=192, data__collages__weight=0, **plain))
    examples = ExampleSet(recipe.data, recipe.examples, recipe.run)
    np.testing.assert_array_equal(examples[3].patches, examples[3].patches)
    tile = next(scene(1))[30:58, 20:52].astype(np.float32)
    for example in map(examples.__getitem__, range(12)):
        x, y, w, h = example.boxes[0].round().astype(int)
        shown = cv2.resize(example.patches[0, y : y + h, x : x + w], (32, 28)).astype(np.float32)
        assert np.corrcoef(shown.ravel(), tile.ravel())[0, 1] > 0.8


def test_hidden_frames_are_not_drawn_and_corrupt_ones_are_counted(tmp_path):
    folder = write_sequence(tmp_path / "flights" / "one", 12)
    boxes = moving_boxes(12)
    boxes[2] = np.nan
    write_boxes(folder / "groundtruth.txt", boxes)
    write(folder / "0003.png", b"hidden, and so never read")
    recipe = load_recipe("finetune", tiny(tmp_path, tmp_path / "run"))

    def skipped():
        examples = ExampleSet(recipe.data, recipe.examples, recipe.run)
        return sum(examples[index].skipped for index in range(12))

    assert skipped() == 0
    write(folder / "0005.png", b"corrupt")
    assert skipped() > 0
    for path in folder.glob("*.png"):
        write(path, b"corrupt")
    with pytest.raises(DataError, match="in a row"):
        skipped()


def test_lite_starts_from_the_bundled_trunk_and_from_nothing_else_of_it(data, tmp_path):
    trained = load_model(loop.train(load_recipe("lite", tiny(data, tmp_path, optimizer__steps=1)))).tensors
    same = {name for name, values in load_model("lite").tensors.items() if np.array_equal(values, trained.get(name))}
    assert same == {name for name in trained if name.startswith("backbone.")} != set()


def test_a_killed_run_resumes_to_the_same_weights(data, tmp_path, monkeypatch):
    whole = load_model(loop.train(load_recipe("lite", tiny(data, tmp_path / "whole"))))
    recipe = load_recipe("lite", tiny(data, tmp_path / "parts", run__checkpoint_every=2))
    step, calls = loop._Trainer._step, []

    def dying(self, loss):
        calls.append(self.progress["step"])
        if len(calls) == 4:
            raise KeyboardInterrupt
        return step(self, loss)

    monkeypatch.setattr(loop._Trainer, "_step", dying)
    with pytest.raises(KeyboardInterrupt):
        loop.train(recipe)
    resumed = load_model(loop.train(recipe))
    assert calls == [0, 1, 2, 3, 2, 3]
    for name, values in whole.tensors.items():
        np.testing.assert_array_equal(resumed.tensors[name], values, name)
    assert np.isfinite(logged(tmp_path / "whole", "validation/loss")).tolist() == [True]

    with pytest.raises(SettingError, match=r"trained with optimizer\.batch=2, not 3"):
        loop.train(load_recipe("lite", tiny(data, tmp_path / "parts", optimizer__batch=3)))
    torch.save({"format_version": 2, "recipe": {}}, tmp_path / "parts" / "checkpoint.pt")
    with pytest.raises(ModelError, match="format 2"):
        loop.train(recipe)
    write(tmp_path / "parts" / "checkpoint.pt", b"PK")
    with pytest.raises(ModelError, match="damaged"):
        loop.train(recipe)


def test_a_released_checkpoint_resumes_with_the_patches_that_it_began_with(data, tmp_path, capsys):
    """7a69881 wrote it with `optimizer.steps=1 optimizer.batch=2`. Its tensors were zeroed, so that it packs small."""
    packed = Path(__file__).with_name("released") / "checkpoint_7a69881.pt.xz"
    write(tmp_path / "checkpoint.pt", lzma.decompress(packed.read_bytes()))
    values = tiny(data, tmp_path, data__own__path="train", optimizer__steps=2)
    del values["examples.patch_size"]
    for change, cause in ("examples.patch_size=160", "=192, not 160"), ("examples.turning=0.5", "=0.0, not 0.5"):
        assert prdimp("train", "finetune", *words(values), change) == 2
        assert cause in capsys.readouterr().err
    state = torch.load(tmp_path / "checkpoint.pt", weights_only=True)
    assert resumed_recipe(load_recipe("finetune"), state).optimizer.steps == 500
    assert prdimp("train", "finetune", *words(values)) == 0
    assert prdimp("train", "finetune", *words(values)) == 0  # from the checkpoint that this release wrote
    assert "NOT CHECKED, as an earlier release" in capsys.readouterr().out
    tuned = load_model(tmp_path / "model.safetensors")
    assert (tuned.patch_size, tuned.settings.search_factor) == (192, 4)
    assert np.abs(tuned.tensors["fuse.0.weight"]).max() < 0.01 and json.loads(tuned.notes["progress"])["step"] == 2


def test_the_help_names_every_recipe(capsys):
    with pytest.raises(SystemExit):
        prdimp("train", "--help")
    named = capsys.readouterr().out.replace(",", " ").split()
    assert {path.stem for path in Path(__file__).parents[1].glob("config/train/*.yaml")} <= set(named)


def test_two_processes_share_the_work(data, tmp_path):
    values = {"optimizer__steps": 2, "run__precision": "float32"}
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = ["torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    command = [sys.executable, "-m", *launcher, "-m", "prdimp_ros", "train", "lite"]
    environment = {**os.environ, "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run([*command, *words(tiny(data, tmp_path / "two", **values))], check=True, env=environment, timeout=300)
    two = load_model(tmp_path / "two" / "model.safetensors")
    alone = load_model(loop.train(load_recipe("lite", tiny(data, tmp_path / "one", **values))))
    assert [json.loads(model.notes["progress"])["examples"] for model in (alone, two)] == [4, 8]
    assert np.abs(two.tensors["fuse.0.weight"] - alone.tensors["fuse.0.weight"]).max() > 1e-4


def test_fine_tuning_on_too_little_says_so_and_still_leaves_a_model_that_tracks(data, tmp_path, capsys):
    values = tiny(data, tmp_path, data__own__path="train", run__int8_trunk=True, examples__patch_size=192)
    assert prdimp("train", "finetune", *words(values)) == 0
    tuned, lite = load_model(tmp_path / "tuned.safetensors"), load_model("lite")
    assert "NOT JUDGED" in capsys.readouterr().out
    assert load_model(tmp_path / "model.safetensors").weights_digest == lite.weights_digest
    assert (tuned.settings, tuned.calibration) == (lite.settings, lite.calibration)
    assert 0 < np.abs(tuned.tensors["fuse.0.weight"] - lite.tensors["fuse.0.weight"]).max() < 0.01
    assert np.array_equal(tuned.tensors["center_fine.0.weight"], lite.tensors["center_fine.0.weight"])
    assert follow(Tracker(tuned, backend="torch", threads=1), 5)[-1].box.center == pytest.approx((96, 124), abs=5)


def test_compare_sets_tuned_models_beside_their_start(data, tmp_path, capsys):
    values = words(tiny(data, tmp_path, data__own__path="train", optimizer__steps=1, examples__patch_size=160))
    sweep = "--sweep", "run.tuned_share=0,1", "--backend", "torch", "optimizer.rate=0.05"
    assert prdimp("compare", "finetune", *values, *sweep, "--on", data / "val") == 0
    same, moved = (row["start"]["difference"] for row in json.loads((tmp_path / "comparison.json").read_text())["rows"])
    assert moved < same == 0 and "against its starting model" in capsys.readouterr().out


def test_compare_trains_and_tracks_with_every_regression_model(data, tmp_path, capsys):
    values = words(tiny(data, tmp_path, optimizer__steps=2))
    assert prdimp("compare", "lite", *values, "--on", data / "val", "--backend", "torch") == 0
    rows = json.loads((tmp_path / "comparison.json").read_text())["rows"]
    assert [row["value"] for row in rows] == ["kl", "nll", "robust_l2", "l2"]
    assert all(0 < row["auc"] < 100 for row in rows)
    trained = [load_model(path).architecture for path in tmp_path.glob("*/model.safetensors")]
    assert {(a.center_loss, a.box_loss) for a in trained} == {(row["value"],) * 2 for row in rows}
    assert "against kl" in capsys.readouterr().out


def test_the_resnet_recipe_learns(data, tmp_path, monkeypatch):
    unused = {f"data__{name}__weight": 0 for name in ("lasot", "got10k", "trackingnet", "coco")}
    values = tiny(
        data,
        tmp_path,
        data__own__path="train",
        validation__got10k__weight=0,
        run__workers=0,
        optimizer__steps=15,
        optimizer__batch=2,
        examples__train_frames=1,
        examples__test_frames=1,
        loss__box_samples=16,
        **unused,
    )
    with pytest.raises(SettingError, match=r"run\.imagenet_weights"):
        loop.train(load_recipe("prdimp18", values | {"run.imagenet_weights": ""}))
    monkeypatch.setattr(loop, "_LOG_EVERY", 5)
    first = ExampleSet.__getitem__
    monkeypatch.setattr(ExampleSet, "__getitem__", lambda self, _: first(self, 0))
    loop.train(load_recipe("prdimp18", values | {"run.imagenet_weights": "random"}))
    for name in "train/center_loss", "train/box_loss":
        values = logged(tmp_path, name)
        assert values[-1] < values[0] - 0.1, name
