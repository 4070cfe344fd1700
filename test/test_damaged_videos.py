"""Videos with damaged frames, other tracks or no end: the rest is read, under its own numbers and stamps."""

import csv
import functools
import io
import json
import re
import struct
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labelled import moving_boxes, prdimp, scene, write, write_boxes

from prdimp_ros.errors import DataError
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.io.sources import open_footage
from prdimp_ros.io.video.decoding import Video
from prdimp_ros.io.video.frame_table import frame_table
from prdimp_ros.training.images import ImageCache
from prdimp_ros.training.recipe import Examples
from prdimp_ros.training.sources import VideoSource

COUNT, KEY_INTERVAL, RATE = 30, 10, 20
CONTAINERS = ["mp4", "matroska", "avi"]


def tick(number, is_uneven):
    """An uneven camera drops three frames after its fifth."""
    return number + 3 * (is_uneven and number > 4)


@functools.cache
def recording(container, codec="libx264", b_frames=0, is_uneven=False, flags="faststart"):
    """The file's bytes. Each frame has its number along its top edge, in binary."""
    options = {"g": str(KEY_INTERVAL), "bf": str(b_frames), "sc_threshold": "0" if codec == "libx264" else "1000000000"}
    if codec == "libx265":
        options = {"x265-params": f"log-level=none:keyint={KEY_INTERVAL}:bframes=0:scenecut=0", "preset": "ultrafast"}
    with tempfile.NamedTemporaryFile() as named:
        settings = {"mp4": {"movflags": flags}, "matroska": {"cluster_time_limit": "200"}}.get(container, {})
        with av.open(named.name, "w", format=container, options=settings) as file:
            stream = file.add_stream(codec, RATE, options=options, width=160, height=120)
            for number, image in enumerate(scene(COUNT)):
                for bit in range(5):
                    image[:16, 16 * bit : 16 * bit + 16] = 255 * (number >> bit & 1)
                frame = av.VideoFrame.from_ndarray(image, format="bgr24")
                frame.pts, frame.time_base = tick(number, is_uneven), Fraction(1, RATE)
                file.mux(stream.encode(frame))
            file.mux(stream.encode())
        return Path(named.name).read_bytes()


def places(data):
    """The start and end of each frame's bytes, in the order of decoding."""
    with av.open(io.BytesIO(data)) as file:
        packets = [packet for packet in file.demux(video=0) if packet.size]
        starts = [packet.pos + 4 * ("matroska" in file.format.name) for packet in packets]
        return [(start, start + packet.size) for start, packet in zip(starts, packets, strict=True)]


def zeroed(data, *spans):
    damaged = bytearray(data)
    for start, end in spans:
        damaged[start:end] = bytes(end - start)
    return bytes(damaged)


def without(data, *frames):
    return zeroed(data, *(places(data)[frame] for frame in frames))


def read(path, is_uneven=False):
    """The numbers and the warnings. Each stamp is checked, and so is the picture of each key frame."""
    warnings = []
    frames = list(open_footage(str(path), warn=warnings.append).frames)
    for frame in frames:
        assert frame.stamp == pytest.approx(tick(frame.index, is_uneven) / RATE)
        if frame.index % KEY_INTERVAL == 0:
            assert sum(int(frame.image[8, 16 * bit + 8, 0] > 127) << bit for bit in range(5)) == frame.index
    return [frame.index for frame in frames], [warning.removeprefix(f"{path}: ") for warning in warnings]


def all_but(*lost):
    return [number for number in range(COUNT) if number not in lost]


@pytest.fixture(params=["opencv", "pyav"])
def decoder(request, monkeypatch):
    """Call it once the file is made."""
    if request.param == "pyav":
        return lambda: monkeypatch.setattr(Video, "_with_opencv", lambda *_: iter(()))
    return lambda: monkeypatch.setitem(sys.modules, "av", None)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("is_uneven", [False, True])
def test_damaged_frames_are_named_and_move_no_other(tmp_path, decoder, container, is_uneven):
    path = write(tmp_path / "video", without(recording(container, is_uneven=is_uneven), 3, 13, 14, 29))
    decoder()
    numbers, warnings = read(path, is_uneven)
    assert numbers == all_but(3, 13, 14, 29)
    assert warnings == [
        "the file is damaged, so frame 3 is left out",
        "the file is damaged, so frames 13 to 14 are left out",
        "the file is damaged at its end, so frame 29 is left out",
    ]


@pytest.mark.parametrize(
    ("container", "codec", "b_frames"),
    [("mp4", "libx264", 2), ("matroska", "libx264", 2), ("mp4", "libx265", 0), ("avi", "mpeg4", 0)],
)
@pytest.mark.parametrize("key", [0, KEY_INTERVAL])
def test_a_damaged_key_frame_costs_only_the_frames_up_to_the_next(tmp_path, decoder, container, codec, b_frames, key):
    path = write(tmp_path / "video", without(recording(container, codec, b_frames), key))
    decoder()
    numbers, warnings = read(path)
    assert set(all_but(*range(key - b_frames, key + KEY_INTERVAL))) <= set(numbers) and key not in numbers
    assert re.search(rf"frames? {min(set(all_but()) - set(numbers))} (is|to)", warnings[0])


@pytest.mark.parametrize("container", [*CONTAINERS, "mpegts"])
def test_damage_to_the_container_itself_moves_no_frame(tmp_path, decoder, container):
    data = recording(container)
    path = write(tmp_path / "video", zeroed(data, (places(data)[12][1], places(data)[15][1] - 1)))
    decoder()
    numbers, warnings = read(path)
    assert numbers[:12] + numbers[-10:] == all_but(*range(12, 20)) and 14 not in numbers
    assert "the file is damaged, so frames 1" in warnings[0]


@pytest.mark.parametrize(
    ("container", "flags"), [*((name, "faststart") for name in [*CONTAINERS, "mpegts"]), ("mp4", "frag_keyframe")]
)
@pytest.mark.parametrize("last", [17, COUNT - 1])
def test_a_file_that_is_cut_short_says_so(tmp_path, decoder, container, flags, last):
    data = recording(container, flags=flags)
    path = write(tmp_path / "video", data[: places(data)[last][0] + 5])
    decoder()
    numbers, warnings = read(path)
    assert numbers[:last] == list(range(last)) and "the file is cut short" in warnings[-1]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("b_frames", [0, 2])
def test_frames_that_the_camera_dropped_take_no_number(tmp_path, decoder, container, b_frames):
    path, warnings = write(tmp_path / "video", recording(container, b_frames=b_frames, is_uneven=True) + b"trailer"), []
    decoder()
    assert [frame.index for frame in open_footage(str(path), warn=warnings.append).frames] == all_but()
    assert warnings == []


@pytest.mark.parametrize(("start", "milliseconds"), [(3, 1000), (3.5, 1010), (0, 475)])
def test_frames_that_were_trimmed_away_are_not_missed(tmp_path, start, milliseconds):
    data = bytearray(recording("mp4"))
    (ticks_a_second,) = struct.unpack_from(">I", data, data.index(b"mdhd") + 16)
    struct.pack_into(">Ii", data, data.index(b"elst") + 12, milliseconds, int(start * ticks_a_second / RATE))
    warnings = []
    numbers = [f.index for f in open_footage(str(write(tmp_path / "video", bytes(data))), warn=warnings.append).frames]
    assert (numbers, warnings) == (list(range(len(numbers))), []) and 9 <= len(numbers) <= 21


def test_thousands_of_other_packets_between_two_frames_lose_none(tmp_path, decoder):
    with av.open(io.BytesIO(recording("mp4"))) as source, av.open(str(tmp_path / "video.nut"), "w") as file:
        video = file.add_stream("mpeg4", RATE, options={"g": "1"}, width=160, height=120)
        sound = file.add_stream("pcm_s16le", 200_000, layout="mono")
        for number, frame in enumerate(source.decode(video=0)):
            file.mux(video.encode(frame))
            for sample in range(9000 * (number == 12)):
                packet = av.Packet(bytes(2))
                packet.stream, packet.time_base = sound, Fraction(1, 200_000)
                packet.pts = packet.dts = 120_001 + sample
                file.mux(packet)
    decoder()
    assert read(tmp_path / "video.nut") == (all_but(), [])


def test_many_gaps_are_summed_up(tmp_path):
    numbers, warnings = read(write(tmp_path / "video", without(recording("mp4"), 2, 4, 6, 8, 12, 14, 22)))
    assert (len(numbers), len(warnings), warnings[-1]) == (COUNT - 7, 6, "7 frames were left out in all")


@pytest.mark.parametrize("container", CONTAINERS)
@given(at=st.integers(-1200, 1500), junk=st.binary(max_size=8), cut=st.booleans())
def test_a_damaged_table_raises_nothing(tmp_path_factory, container, at, junk, cut):
    data = recording(container, b_frames=2)
    path = write(tmp_path_factory.getbasetemp() / "table", data[:at] + junk + data[at:][len(junk) :] * (not cut))
    assert (np.diff(frame_table(path).times) >= 0).all()


def labelled_folder(folder, data, count=COUNT):
    write_boxes(write(folder / "video.mp4", data).with_name("groundtruth.txt"), moving_boxes(count))
    return folder


def test_labels_still_match_in_track_and_eval(tmp_path, capsys, caplog):
    data = without(recording("mp4"), 0, 13)
    folder = labelled_folder(tmp_path / "clip", data[: places(data)[17][0]])
    assert prdimp("track", folder) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [int(row["frame"]) for row in rows] == [10, 11, 12, 14, 15, 16]
    assert float(rows[0]["x"]) == moving_boxes(COUNT)[10, 0] and "frames 17 to 29 are left out" in caplog.text
    assert prdimp("eval", folder, "--output", tmp_path / "out") == 0
    (sequence,) = json.loads((tmp_path / "out" / "report.json").read_text())["sequences"]
    assert not sequence["errors"] and "frame 13 is left out" in str(sequence["warnings"])


def test_a_cut_video_may_have_been_labelled_before_or_after_the_cut(tmp_path):
    data = recording("mp4")[: places(recording("mp4"))[17][0]]
    for count in (17, COUNT):
        (sequence,) = find_sequences(labelled_folder(tmp_path, data, count))
        assert len(list(sequence.frames())) == 17 and len(sequence.stamps()) == COUNT
        sequence.check_count(sequence.label_path, count, COUNT)
    for count in (16, COUNT + 1):
        with pytest.raises(DataError, match=f"has {count} boxes"):
            list(find_sequences(labelled_folder(tmp_path, data, count))[0].frames())


@pytest.mark.parametrize("is_crowd", [False, True])
def test_training_draws_only_frames_that_can_be_read_with_their_own_boxes(tmp_path, is_crowd):
    folder = labelled_folder(tmp_path / "clip", without(recording("mp4"), 0, 29))
    if is_crowd:
        rows = [(frame, 1, x + 1, y + 1, w, h, 1, 1, 1) for frame, (x, y, w, h) in enumerate(moving_boxes(COUNT), 1)]
        write_boxes(folder / "groundtruth.txt", rows)
    source = VideoSource(find_sequences(folder), Examples(), ImageCache(10), tmp_path / "cache")
    rng = np.random.default_rng(0)
    for view in (view for _ in range(10) for view in source.draw(rng, 5)):
        number = sum(int(view.image[8, 16 * bit + 8, 0] > 127) << bit for bit in range(5))
        assert view.box == pytest.approx(moving_boxes(COUNT)[number])
