import struct
import sys
from concurrent.futures import ThreadPoolExecutor

import av
import cv2
import numpy as np
import pytest
from encoded import shown_frame
from hypothesis import given
from hypothesis import strategies as st
from labelled import scene, write, write_video

from prdimp_ros.errors import DataError
from prdimp_ros.io.video import decoding as videos
from prdimp_ros.io.video.frames import video_facts, video_frames
from prdimp_ros.io.video.headers import video_header


def encode(path, pictures, codec="mpeg4", stored="yuv420p", given="bgr24"):
    pictures = list(pictures)
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 20)
        stream.height, stream.width = pictures[0].shape[:2]
        stream.pix_fmt, stream.bit_rate = stored, 0 if "av1" in codec else 2_000_000
        for picture in pictures:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format=given)))
        file.mux(stream.encode())
    return path


def shown(path):
    return [(shown_frame(frame.image), frame.image.shape, frame.stamp) for frame in video_frames(path)]


UPRIGHT = [(number, (120, 160, 3), number / 20) for number in range(3)]


@pytest.fixture
def opencv_without_the_codec(monkeypatch):
    """As OpenCV 4's wheels are with AV1: the file opens, and gives no frame."""
    monkeypatch.setattr(videos.Video, "_with_opencv", lambda *_: iter(()))


@pytest.mark.parametrize(
    ("matrix", "store"),
    [
        ((0, 1, -1, 0), np.rot90),  # a phone held upright
        ((-1, 0, 0, -1), lambda image: np.rot90(image, 2)),
        ((0, -1, 1, 0), lambda image: np.rot90(image, -1)),
        ((-1, 0, 0, 1), np.fliplr),
        ((0, 1, 1, 0), lambda image: image.swapaxes(0, 1)),
    ],
)
@pytest.mark.parametrize("name", ["phone.mp4", "phone.MOV"])
def test_phone_video_is_upright_whoever_decodes_it(tmp_path, request, name, matrix, store):
    path = encode(tmp_path / name, (store(image).copy() for image in scene(3)))
    data = bytearray(path.read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, a, b, 0, c, d)
    assert shown(write(path, bytes(data))) == UPRIGHT
    request.getfixturevalue("opencv_without_the_codec")
    assert shown(path) == UPRIGHT


@pytest.mark.skipif(not hasattr(av.video.stream.VideoStream, "set_display_rotation"), reason="PyAV cannot write it")
def test_a_rotation_that_was_copied_to_matroska_is_applied(tmp_path):
    with av.open(str(tmp_path / "phone.mkv"), "w") as file:
        stream = file.add_stream("mpeg4", 20, width=120, height=160)
        stream.set_display_rotation(-90)
        for image in scene(3):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.rot90(image).copy(), format="bgr24")))
    assert shown(tmp_path / "phone.mkv") == UPRIGHT


@pytest.mark.skipif("libsvtav1" not in av.codecs_available, reason="PyAV cannot write it")
@pytest.mark.parametrize("name", ["av1.mp4", "av1.webm"])
def test_av1_is_read_or_named_with_its_cure(tmp_path, monkeypatch, opencv_without_the_codec, name):
    # For root, SVT-AV1 gives its caller's thread real-time priority for good, which would starve later tests.
    with ThreadPoolExecutor(1) as own_thread:
        path = own_thread.submit(encode, tmp_path / name, scene(3), "libsvtav1").result()
    assert (shown(path), video_facts(path)) == (UPRIGHT, (3, 20))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(DataError, match=r"AV1 video needs PyAV.*`video` extra"):
        shown(path)


def test_thermal_video_of_16_bits_is_stretched(tmp_path):
    greys = [image[..., 1] for image in scene(2)]
    path = encode(tmp_path / "heat.mkv", (grey.astype("u2") + 8000 for grey in greys), "ffv1", "gray16le", "gray16le")
    for frame, grey in zip(video_frames(path), greys, strict=True):
        assert np.ptp(frame.image) > 250 and np.corrcoef(frame.image[..., 0].ravel(), grey.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi", ".ts", ".wmv"])
@pytest.mark.parametrize("pyav", [True, False])
def test_a_video_past_the_limit_is_refused_by_its_size(tmp_path, monkeypatch, suffix, pyav):
    path = encode(tmp_path / f"big{suffix}", scene(3))
    assert [number for number, *_ in shown(path)] == [0, 1, 2]
    monkeypatch.setattr(videos, "MAX_PIXELS", 19_199)
    if not pyav:
        monkeypatch.setitem(sys.modules, "av", None)
    if pyav or suffix not in (".ts", ".wmv"):
        monkeypatch.setattr(cv2, "VideoCapture", pytest.fail)  # it would decode a frame
    with pytest.raises(DataError, match=rf"big{suffix}: the 160x120 image is past the limit"):
        video_facts(path)


@pytest.fixture(scope="module", params=[".mp4", ".mkv", ".avi"])
def small_video(request, tmp_path_factory):
    return write_video(tmp_path_factory.mktemp("video") / f"small{request.param}", 1)


@given(at=st.integers(-800, 500), junk=st.binary(max_size=8), cut=st.booleans())
def test_a_damaged_header_raises_nothing(small_video, at, junk, cut):
    data = small_video.read_bytes()
    header = video_header(
        write(small_video.with_stem("damaged"), data[:at] + junk + data[at:][len(junk) :] * (not cut))
    )
    assert header is None or (min(header.size) >= 0 and 1 <= header.orientation <= 8)
