import io
import struct
from decimal import Decimal

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labelled import moving_boxes, prdimp, scene, write, write_boxes
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from prdimp_ros.cli import common
from prdimp_ros.errors import DataError
from prdimp_ros.io import images
from prdimp_ros.io.datasets import Sequence
from prdimp_ros.io.frame_names import named_stamps
from prdimp_ros.io.image_headers import exif_orientation, stated_size
from prdimp_ros.io.images import list_frames, read_image
from prdimp_ros.io.sources import from_media, open_footage

PICTURE = next(scene(1))


def saved(kind, image=PICTURE, orientation=None, **options):
    exif, stream = Image.Exif(), io.BytesIO()
    if orientation:
        exif[274], options["exif"] = orientation, exif
    Image.fromarray(image[..., ::-1]).save(stream, kind, **options)
    return stream.getvalue()


def opencvs(suffix):
    image = PICTURE[..., 0] if suffix in (".pgm", ".pbm") else PICTURE
    return cv2.imencode(suffix, image.astype(np.float32) if suffix in (".pfm", ".hdr") else image)[1].tobytes()


SUFFIXES = ".jpg .png .bmp .tif .webp .ppm .pgm .pbm .pam .pfm .hdr .ras .jp2 .gif .avif"
FILES = {
    **{suffix: opencvs(suffix) for suffix in SUFFIXES.split() if cv2.haveImageWriter(suffix)},
    "progressive JPEG": saved("JPEG", progressive=True, orientation=1),
    "lossy WebP": saved("WebP"),
    "extended WebP": saved("WebP", orientation=1),
    "BigTIFF": saved("TIFF", big_tiff=True),
    "PGM with a comment": b"P5\n# made 2024 by 3\n160\n120 255\n" + PICTURE[..., 0].tobytes(),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_is_measured_before_it_is_decoded_whatever_its_name(tmp_path, monkeypatch, kind):
    path = write(tmp_path / "1.jpg", FILES[kind])
    if cv2.haveImageReader(str(path)):  # OpenCV 4.5 has none for BigTIFF
        assert read_image(path).shape == (120, 160, 3)
    monkeypatch.setattr(images, "MAX_FILE_PIXELS", 19_199)
    monkeypatch.setattr(cv2, "imdecode", pytest.fail)
    with pytest.raises(DataError, match=r"1\.jpg: the 160x120 image is past the limit"):
        read_image(path)


def test_a_huge_file_is_refused_without_reading_it(tmp_path):
    for side, problem in ((30_000, "30000x30000 image is past the limit"), (10, "bytes are past the limit")):
        with (tmp_path / "1.bmp").open("wb") as file:
            file.write(FILES[".bmp"][:18] + struct.pack("<ii", side, -side))
            file.truncate(2_700_000_000)  # sparse
        with pytest.raises(DataError, match=problem):
            read_image(tmp_path / "1.bmp")


@pytest.mark.parametrize("source", [".", "1.png"])
def test_the_command_names_a_huge_image(tmp_path, capsys, monkeypatch, source):
    monkeypatch.setattr(common, "make_tracker", pytest.fail)  # which can take many seconds
    write(tmp_path / "1.png", FILES[".png"][:16] + struct.pack(">II", 30_000, 30_000) + FILES[".png"][24:])
    assert prdimp("track", tmp_path / source, "--box", "1,2,3,4") == 2
    assert "1.png: the 30000x30000 image is past the limit" in capsys.readouterr().err


@given(st.sampled_from(list(FILES)), st.integers(0, 200), st.binary(max_size=8), st.booleans())
def test_a_damaged_header_raises_nothing(kind, at, junk, cut):
    data = FILES[kind][:at] + junk + FILES[kind][at + len(junk) :] * (not cut)
    size = stated_size(data)
    assert (size is None or min(size) >= 0) and 1 <= exif_orientation(data) <= 8


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WebP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_turns_a_picture_as_a_viewer_does_only_when_asked(tmp_path, kind, orientation):
    path = write(tmp_path / "photo", saved(kind, orientation=orientation))
    with Image.open(path) as stored:
        for apply_exif, expected in ((False, stored), (True, ImageOps.exif_transpose(stored))):
            assert cv2.absdiff(read_image(path, apply_exif), np.array(expected)[..., ::-1].copy()).mean() < 1


def test_ignored_exif_is_named_once_with_the_option_that_applies_it(tmp_path, caplog):
    for number, image in enumerate(scene(3)):
        write(tmp_path / f"IMG_{number}.JPG", saved("JPEG", np.rot90(image), 6))
    words = "track", tmp_path, "--box", "130,10,20,20"  # outside the stored picture
    assert prdimp(*words, "--apply-exif") == 0 and "EXIF" not in caplog.text
    assert prdimp(*words) == 2 and "EXIF" in caplog.text and "--apply-exif" in caplog.text
    stored, turned = Sequence("s", tmp_path, None), Sequence("s", tmp_path, None)
    turned.apply_exif = True
    assert [[frame.image.shape[0] for frame in s.frames()] for s in (stored, turned)] == [[160] * 3, [120] * 3]
    assert (len(stored.notes), turned.notes) == (1, [])
    assert stored.signature() != turned.signature()


@pytest.mark.parametrize(
    ("stems", "seconds"),
    [
        ("9.9 12.4 12.525 12.65 13", None),
        ("1700000000.05 1700000000.525 1700000000.6", None),
        ("0.000000 0.033333 0.066667", None),
        ("cam1_12.4s cam1_12.525s cam1_12.65s", "12.4 12.525 12.65"),
        ("12,4 12,525 13,0", "12.4 12.525 13"),
        ("frame_1700000000.100 frame_1700000000.200", "1700000000.1 1700000000.2"),
        ("1403636579763555584 1403636579813555456", "1403636579.763555584 1403636579.813555456"),
        ("1700000000525 1700000000558", "1700000000.525 1700000000.558"),
        ("7.966666666 8.0 8.33333333 8.100000000", "7.966666666 8 8.033333333 8.1"),
        ("12.1 12.133333333 12.166666667", None),
    ],
)
def test_frames_named_by_time_get_that_order_and_those_stamps(tmp_path, stems, seconds):
    names = [f"{stem}.png" for stem in stems.split()]
    for name in [*names, "cover.png"]:
        write(tmp_path / name, FILES[".png"])
    stamps = [int(Decimal(text).scaleb(9)) for text in (seconds or stems).split()]
    assert list_frames(tmp_path) == names
    assert [frame.stamp_ns for frame in open_footage(str(tmp_path)).frames] == stamps
    sequence = Sequence("s", tmp_path, None)
    assert sequence.stamps().tolist() == stamps == [frame.stamp_ns for frame in sequence.frames()]
    assert next(sequence.frames_at([1])).stamp_ns == stamps[1]


@pytest.mark.parametrize(
    "stems",
    [
        "0000000001 0000000002",
        "20240105123045 20240105123046",
        "20240105123045.25 20240105123045.5",
        "frame.9 frame.10",
        "take2.0001 take2.0002",
        "take2.1 take2.2 take2.10",
        "12.30.59 12.31.00",
        "1_0.5 2_0.25 3_0.75",
        "12-30-58.500 12-30-59.500 12-31-00.500",
    ],
)
def test_other_numbers_are_not_taken_for_stamps(tmp_path, stems):
    names = [write(tmp_path / f"{stem}.png", "").name for stem in stems.split()]
    assert list_frames(tmp_path) == names and named_stamps(names) is None


@pytest.mark.parametrize(
    ("stems", "problem"),
    [("1.1 1.2 1.10", "same frame number or time"), ("left_1.5 left_2.25 right_1.5 right_2.25", "two series")],
)
def test_ambiguous_times_are_refused(tmp_path, stems, problem):
    for stem in stems.split():
        write(tmp_path / f"{stem}.png", "")
    with pytest.raises(DataError, match=problem):
        list_frames(tmp_path)


@given(st.lists(st.integers(0, 2 * 10**12), min_size=2, max_size=8, unique=True))
def test_any_times_in_milliseconds_come_back(milliseconds):
    assert named_stamps([f"{time / 1000}.jpg" for time in milliseconds]) == [time * 10**6 for time in milliseconds]


def test_a_folder_of_deep_frames_is_stretched_as_one_stream(tmp_path):
    for number in range(2):
        thermal = PICTURE[..., 1].astype(np.uint16) + 8000
        thermal[0, :2], thermal[100:] = (0, 65535), 30_000 if number else thermal[100:]
        cv2.imwrite(str(tmp_path / f"{number}.png"), thermal)
    labels = write_boxes(tmp_path / "groundtruth.txt", moving_boxes(2))
    for frames in (from_media(tmp_path, None).frames, Sequence("s", tmp_path, labels).frames()):
        first, second = (frame.image[:100] for frame in frames)
        assert first.std() > 20 and cv2.absdiff(first, second).max() <= 3
        assert_array_equal(first[..., 0], first[..., 2])
