"""`save_target` and `load_target`: a target is found again in another tracker, and a bad file changes nothing."""

import copy
import dataclasses
import hashlib
import json
import lzma
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import safetensors
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st
from reference.models import seeded_model
from stage import badge, box_at, follow, ground, picture

from prdimp_ros import Box, PrdimpError, State, Tracker, update_together
from prdimp_ros.errors import TargetFileError
from prdimp_ros.geometry import overlap
from prdimp_ros.models.weights import load_model
from prdimp_ros.models.weights_source import locate
from prdimp_ros.tracking.saved.file import read_target

FRAMES = 25


@pytest.fixture(scope="module")
def saved(loaded, tmp_path_factory):
    tracker, path = loaded.spawn(), tmp_path_factory.mktemp("saved") / "badge.safetensors"
    follow(tracker, FRAMES)
    tracker.save_target(path)
    return path


def elsewhere(frame, size=(640, 360), side=56, sprite=badge):
    """Another camera's picture, of other ground, and the box of what moves in it."""
    image = cv2.resize(ground(1), size)
    x, y = size[0] - 2 * side - 2 * frame, size[1] - 2 * side
    image[y : y + side, x : x + side] = sprite(side)
    return image, Box(x, y, side, side)


def recolored(side, share=0.34):
    """So like the badge that the belief alone takes it for the target."""
    return cv2.addWeighted(badge(side), 1 - share, badge(side)[..., [1, 0, 2]].copy(), share, 0)


def assert_is_found(tracker, frames=12, **camera):
    """And never claimed on anything else."""
    for frame in range(frames):
        image, box = elsewhere(frame, **camera)
        result = tracker.update(image)
        assert result.state is not State.TRACKING or (frame and overlap(result.box, box) > 0.5)
    assert result.state is State.TRACKING


@pytest.mark.parametrize(("size", "side"), [((640, 360), 56), ((240, 320), 24), ((480, 320), 72), ((1280, 720), 90)])
def test_it_starts_lost_and_is_found_through_another_camera(tracker, saved, size, side):
    first = tracker.load_target(saved)
    assert (first.state, first.confidence, first.identity, first.track_id) == (State.LOST, 0, 0, 0)
    assert overlap(first.box, box_at(FRAMES - 1)) > 0.6
    assert_is_found(tracker, size=size, side=side)


@pytest.mark.parametrize("mode", ["full", "paper"])
def test_a_stranger_is_neither_claimed_nor_learned_and_the_target_is_found_after_it(tracker, saved, mode, tmp_path):
    tracker.configure(mode=mode, glances=0)
    tracker.load_target(saved)
    assert {tracker.update(elsewhere(frame, sprite=recolored)[0]).state for frame in range(15)} == {State.LOST}
    tracker.save_target(tmp_path / "again")
    before, after = read_target(saved), read_target(tmp_path / "again")
    for name in "views", "view_boxes", "view_weights", "filters", "modulation", "embeddings", "distractors", "scores":
        assert np.allclose(getattr(before, name), getattr(after, name)), name
    assert_is_found(tracker, frames=20)
    assert (tracker.update(elsewhere(20)[0]).evidence.weighing is None) == (mode == "paper")


def test_a_look_alike_that_was_seen_beside_it_is_remembered(tracker, tmp_path):
    tracker.init(picture(box_at(0)), box_at(0))
    for frame in range(1, 12):
        image, (x, y, side, _) = picture(box_at(frame)), box_at(frame)
        image[y + 50 : y + 50 + side, x : x + side] = recolored(side, 0.25)
        tracker.update(image)
    tracker.save_target(tmp_path / "pair")
    assert len(read_target(tmp_path / "pair").distractors)
    other, boxes = tracker.spawn(), [(x, y, side, side), (x, y + 50, side, side)]
    other.load_target(tmp_path / "pair")
    assert other.resemblance(image, boxes) == pytest.approx(tracker.resemblance(image, boxes))
    for frame in range(15):
        image, box = elsewhere(frame)
        image[170:226, 140:196] = recolored(56)  # where the search starts
        result = other.update(image)
        assert result.state is not State.TRACKING or overlap(result.box, box) > 0.5
    assert result.state is State.TRACKING


def test_it_is_found_in_a_group_and_in_a_still_picture(tracker, saved):
    (image, box), other = elsewhere(0), tracker.spawn()
    tracker.load_target(saved)
    other.init(image, (100, 60, 50, 50))
    for frame in range(10):
        result, _ = update_together([tracker, other], image, stamp=1e9 + frame / 30)
    assert result.state is State.TRACKING and overlap(result.box, box) > 0.5


def test_a_fresh_process_of_the_light_install_loads_finds_and_saves(saved, tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys("torch onnx safetensors threadpoolctl tqdm yaml av rosbags aiohttp".split()))
import numpy, prdimp_ros
tracker = prdimp_ros.Tracker(threads=1)
tracker.load_target(sys.argv[1])
print(*(tracker.update(image).state for image in numpy.load("images.npy")))
tracker.save_target("again")
"""
    np.save(tmp_path / "images.npy", [elsewhere(frame)[0] for frame in range(8)])
    done = subprocess.run([sys.executable, "-c", script, saved], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split()[::7] == ["lost", "tracking"], done.stderr
    assert read_target(tmp_path / "again").image_size.tolist() == [640, 360]


def test_it_goes_from_one_backend_to_another_and_back(tracker, saved, tmp_path):
    on_torch = Tracker(device="cpu", backend="torch", threads=1, memory_size=18)
    on_torch.load_target(saved)
    assert_is_found(on_torch, frames=6)
    on_torch.save_target(tmp_path / "torch")
    tracker.load_target(tmp_path / "torch")
    assert_is_found(tracker, size=(480, 320), side=40)


def test_the_papers_network_has_its_own_files(saved, tmp_path):
    paper = Tracker(dataclasses.replace(seeded_model("prdimp18"), patch_size=128), "cpu", backend="torch", mode="paper")
    follow(paper, 3)
    paper.save_target(tmp_path / "paper")
    with pytest.raises(TargetFileError, match="another model"):
        paper.load_target(saved)
    paper.load_target(tmp_path / "paper")
    # Seeded weights know no objects, but the filter that was fitted online finds the badge.
    results = [paper.update(picture(box_at(frame))) for frame in range(6, 10)]
    assert results[0].state is not State.TRACKING
    assert results[-1].box.center == pytest.approx(box_at(9).center, abs=20)


def test_only_the_weights_make_another_model():
    lite = load_model("lite")
    assert dataclasses.replace(lite, calibration=None, notes={}, digest="").weights_digest == lite.weights_digest
    tuned = dataclasses.replace(lite, tensors=lite.tensors | {"values": lite.tensors["values"] + 1})
    assert tuned.weights_digest != lite.weights_digest


def test_a_file_of_the_first_format_opens(tracker, tmp_path):
    """Never make this file anew after a release: users hold others like it."""
    packed = Path(__file__).parent / "released/target_1.safetensors.xz"
    (tmp_path / "old").write_bytes(lzma.decompress(packed.read_bytes()))
    tracker.load_target(tmp_path / "old")
    assert_is_found(tracker)


def test_saving_changes_nothing_and_takes_grey_and_colour_frames(tracker, tmp_path):
    follow(tracker, 3)
    tracker.update(cv2.cvtColor(picture(box_at(3)), cv2.COLOR_BGR2BGRA))
    tracker.update(cv2.cvtColor(picture(box_at(4)), cv2.COLOR_BGR2GRAY))
    twin = copy.deepcopy(tracker)
    tracker.save_target(tmp_path / "mixed")
    assert tracker.update(picture(box_at(5))).box == twin.update(picture(box_at(5))).box
    tracker.init(cv2.cvtColor(picture(box_at(0)), cv2.COLOR_BGR2GRAY), box_at(0))
    tracker.save_target(tmp_path / "grey")
    assert read_target(tmp_path / "grey").views.shape[::3] == (1, 3)


def test_a_failed_save_leaves_the_earlier_file(tracker, saved, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "target").write_bytes(b"earlier")
    with pytest.raises(PrdimpError, match="no target yet"):
        tracker.save_target(path)
    tracker.load_target(saved)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*target: No space"):
        tracker.save_target(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"earlier"


def rewritten(path, record=(), **changes):
    """By the safetensors package and the manual's recipe for the checksum, so only the changes can be at fault."""
    with safetensors.safe_open(path, "np") as file:
        text = json.dumps(json.loads(file.metadata()["prdimp_ros_target"]) | dict(record))
    tensors = safetensors.numpy.load_file(path)
    tensors |= {name: change(tensors.get(name)) for name, change in changes.items()}
    tensors = {name: np.ascontiguousarray(values) for name, values in sorted(tensors.items()) if values is not None}
    checksum = hashlib.sha256(text.encode() + b"".join(values.tobytes() for values in tensors.values()))
    return safetensors.numpy.save(tensors, {"prdimp_ros_target": text, "sha256": checksum.hexdigest()})


def test_what_a_later_release_adds_is_passed_over(tracker, saved, tmp_path):
    (tmp_path / "later").write_bytes(rewritten(saved, {"note": "new"}, mask=lambda _: np.ones(3, np.int64)))
    tracker.load_target(tmp_path / "later")
    assert_is_found(tracker, frames=6)


def test_a_bad_file_is_refused_by_name_and_the_present_target_goes_on(tracker, saved, tmp_path):
    content, path = saved.read_bytes(), tmp_path / "bad.safetensors"
    cases = {
        "is empty": b"",
        "no saved target": b"<html>Not found</html>",
        "truncated": content[:-1],
        "checksum": content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
        "a model file": locate("lite").read_bytes(),
        "something else": safetensors.numpy.save({"x": np.zeros(2)}),
        "newer format version 2": rewritten(saved, {"format_version": 2}, views=lambda _: None),
        "no format version": rewritten(saved, {"format_version": "1"}),
        "another model": rewritten(saved, {"model": "0" * 64}),
        "`box` is missing": rewritten(saved, box=lambda _: None),
        "`filters` holds values that are not finite": rewritten(saved, filters=lambda old: old * np.nan),
        "`scores` holds .* too large": rewritten(saved, scores=lambda old: old * 1e30),
        "`views` has the wrong type": rewritten(saved, views=np.float32),
        "`views` has the wrong shape": rewritten(saved, views=lambda _: np.zeros((0, 2**30, 2**30, 3), np.uint8)),
        "`embeddings` has the wrong shape": rewritten(saved, embeddings=lambda old: old[:0]),
        "`filters` has the wrong shape for its model": rewritten(saved, filters=lambda old: old[:, 1:]),
        "`distractors` has the wrong shape for": rewritten(saved, distractors=lambda _: np.ones((1, 3), np.float32)),
        "differ in length": rewritten(saved, view_weights=lambda old: old[1:]),
        "negative weight": rewritten(saved, view_weights=np.negative),
        "outside its view": rewritten(saved, view_boxes=lambda old: old * 50),
        "`box` is empty": rewritten(saved, box=np.zeros_like),
    }
    follow(tracker, 3)
    twin = copy.deepcopy(tracker)
    for cause, bad in cases.items():
        path.write_bytes(bad)
        with pytest.raises(TargetFileError, match=rf"bad\.safetensors: .*{cause}"):
            tracker.load_target(path)
    with path.open("r+b") as file:
        file.truncate(2**26 + 1)
    for cause, place in {"64 MiB": path, "not a file": tmp_path, "not exist": tmp_path / "no", "path": None}.items():
        with pytest.raises(TargetFileError, match=cause):
            tracker.load_target(place)
    result = tracker.update(picture(box_at(3)))
    assert result.state is State.TRACKING and result.box == twin.update(picture(box_at(3))).box


@given(place=st.integers(0, 1100) | st.integers(0, 2**20), bit=st.integers(0, 7))
def test_any_flipped_bit_is_noticed(saved, place, bit):
    content, path = bytearray(saved.read_bytes()), saved.with_name("flipped")
    content[place % len(content)] ^= 1 << bit
    path.write_bytes(content)
    with pytest.raises(TargetFileError):
        read_target(path)
