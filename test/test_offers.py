"""`Tracker.suggest` and `prdimp track --point`: boxes for a tap or a rough box."""

import csv
import math
import re

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labelled import prdimp
from stage import HEIGHT, WIDTH, picture

from prdimp_ros import Box, Tracker
from prdimp_ros.errors import BoxError
from prdimp_ros.geometry import Crop, clip_box, overlap
from prdimp_ros.segmentation.offers import checked_near, without_sam
from prdimp_ros.segmentation.proposals import proposal
from prdimp_ros.segmentation.values import SIDE, Segment

BADGE, CORNER = Box(200, 100, 40, 40), Box(0, 290, 30, 30)


@pytest.fixture(scope="module")
def plain():
    return Tracker(threads=1)


def test_sam_boxes_what_is_tapped_or_roughly_boxed_and_loads_once(sam_folder):
    tracker, image, loads = Tracker(threads=1, sam_folder=sam_folder), picture(BADGE, CORNER), []
    thermal = image[..., 1].astype(np.uint16) * 9 + 20000
    for shown, near, wanted in (
        (image, (224, 116), BADGE),
        (thermal, (188, 88, 64, 64), BADGE),
        (image, (9, 310), CORNER),
    ):
        offers = tracker.suggest(shown, near, on_loading=lambda: loads.append(1))
        assert (offers.source, offers.reason) == ("sam", "") and 1 <= len(offers) <= 3
        assert max(overlap(box, wanted) for box in offers) > 0.7
        assert all(clip_box(box, WIDTH, HEIGHT) == pytest.approx(box) for box in offers)
    assert len(loads) <= 1


def write_frames(folder):
    for index in range(3):
        cv2.imwrite(str(folder / f"{index}.png"), picture(Box(200 + 60 * min(index, 1), 100, 40, 40)))


def first_row(capsys):
    row = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    return int(row["frame"]), Box(*(float(row[key]) for key in "xywh"))


def test_the_command_starts_on_sams_box_at_a_point_and_prints_it(sam_folder, tmp_path, capsys, caplog):
    write_frames(tmp_path)
    assert prdimp("track", tmp_path, "--point", "280,120", "--start", 1, "--set", f"sam_folder={sam_folder}") == 0
    frame, box = first_row(capsys)
    printed = re.search(r"starting on --box (\S+), from SAM", caplog.text)[1]
    offered = [Box(*map(int, each.split(","))) for each in re.findall(r"--box ([\d,]+\d)", caplog.text)]
    assert max(overlap(each, Box(260, 100, 40, 40)) for each in offered) > 0.7
    assert frame == 1 and box == tuple(map(int, printed.split(",")))


def test_without_sam_the_command_takes_a_detection_or_refuses_with_a_guess(tmp_path, capsys):
    write_frames(tmp_path)
    (found := tmp_path / "det.txt").write_text("1,-1,201,101,40,40,0.9,-1,-1,-1\n")
    command = "track", tmp_path, "--set", f"sam_folder={tmp_path}", "--point"  # a folder, so that nothing is downloaded
    assert prdimp(*command, "220,120", "--detections", found) == 0 and first_row(capsys) == (0, BADGE)
    for words, cause in (
        (["220,120"], "--box 200,100,40,40"),
        (["900,5"], "outside the 480x320 image"),
        (["-4,5"], "outside the image"),
        (["1,2,3"], "two numbers"),
        (["1,2", "--box", "1,2,3,4"], "not both"),
    ):
        assert prdimp(*command, *words, "--output", tmp_path / "out.csv") == 2
        assert cause in capsys.readouterr().err and not (tmp_path / "out.csv").exists()


def test_without_sam_a_detection_is_offered_or_else_a_box_to_adjust(plain):
    detections = [(150, 50, 200, 200, 0.9), (*BADGE, 0.5), (0, 0, 9, 9, 0.9), (900, 0, 9, 9, 0.9)]
    offers = plain.suggest(picture(), (220, 120), detections=detections, download=False, on_loading=pytest.fail)
    assert offers == [BADGE, (150, 50, 200, 200)] and offers.source == "detector"
    assert "prdimp fetch sam" in offers.reason or "extra" in offers.reason
    assert plain.suggest(picture(), (190, 90, 60, 60), detections=detections, download=False) == [BADGE]
    offers = plain.suggest(picture(), (470, 20), detections=detections, download=False)
    assert offers == [(450, 0, 30, 40)] and offers.source == "guess"


def test_a_damaged_sam_is_named_as_the_reason(plain, tmp_path):
    (tracker := plain.spawn()).configure(sam_folder=str(tmp_path))
    offers = tracker.suggest(picture(), BADGE)
    assert offers == [BADGE] and (str(tmp_path) in offers.reason or "extra" in offers.reason)


@pytest.mark.parametrize("near", ["12", (1,), (1, 2, 3), None, (math.nan, 1), (-1, 5), (5, 321), (5, 5, 0, 9), "a,b"])
def test_a_bad_place_is_refused(plain, near):
    with pytest.raises(BoxError):
        plain.suggest(picture(), near)


@given(st.integers(2, 4000), st.integers(2, 4000), st.floats(0, 1), st.floats(0, 1))
def test_a_guess_holds_the_point_and_can_start_a_target(width, height, across, down):
    x, y = checked_near((across * width, down * height), width, height)
    (box,) = without_sam((x, y), width, height, (), "")
    assert clip_box(box, width, height) == pytest.approx(box)
    assert box.x <= x <= box.x + box.w + 1e-9 and box.y <= y <= box.y + box.h + 1e-9


def test_a_mask_becomes_a_box_without_its_specks_and_is_cut_only_within_the_image():
    logits = np.full((SIDE // 4,) * 2, -9, np.float32)
    logits[10:20, :20] = logits[50, 50] = 9
    inside, outside = (proposal(Segment(logits, 1), 0, Crop(x, 0, 2, SIDE), 900, 900) for x in (100, -20))
    assert inside.box == (100, 80, 160, 80) and inside.is_cut
    assert outside.box == (0, 80, 140, 80) and not outside.is_cut
    assert proposal(Segment(logits, 1), 0, Crop(-500, 0, 2, SIDE), 900, 900) is None
