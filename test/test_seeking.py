"""Any frame of a video, exactly, whatever the order and however little is kept."""

import cv2
import numpy as np
import pytest
from labelled import scene

from prdimp_ros.errors import DataError
from prdimp_ros.io.video import seeking
from prdimp_ros.io.video.frames import video_frames
from prdimp_ros.io.video.seeking import VideoIndex, VideoSeeker

COUNT, PICTURE_BYTES = 40, 160 * 120 * 3


def encode(path, codec, times=range(COUNT), still=()):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 20, options={"g": "12", "bf": "2" if codec != "ffv1" else "0"})
        stream.width, stream.height = 160, 120
        for number, (time, image) in enumerate(zip(times, scene(COUNT), strict=True)):
            cv2.putText(image, str(number), (100, 20), cv2.FONT_HERSHEY_PLAIN, 1.5, (255, 255, 255))
            frame = av.VideoFrame.from_ndarray(image * (number not in still), "bgr24")
            frame.pts = time
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec", "more"),
    [
        ("a.mp4", "h264", {}),
        ("a.ts", "h264", {}),
        ("a.avi", "mpeg4", {}),
        ("uneven.mkv", "h264", {"times": [n + 3 * max(n - 20, 0) for n in range(COUNT)]}),
        ("repeats.mkv", "ffv1", {"still": {0, 1, *range(15, 25), 35}}),
    ],
)
def test_each_frame_is_the_one_that_reading_in_order_gives(tmp_path, name, codec, more):
    path = encode(tmp_path / name, codec, **more)
    frames, seeker = list(video_frames(path)), VideoSeeker(VideoIndex(path, pytest.fail), 6 * PICTURE_BYTES)
    assert len(frames) == COUNT
    for number in [*range(COUNT)[::-1], *np.random.default_rng(0).integers(COUNT, size=6).tolist(), *range(COUNT)]:
        assert np.array_equal(seeker.picture(number), frames[number].image), number
        assert len(seeker._kept) <= 6


def test_a_late_frame_is_not_read_from_the_start(tmp_path, monkeypatch):
    seeker = VideoSeeker(VideoIndex(encode(tmp_path / "a.mp4", "h264"), pytest.fail), 6 * PICTURE_BYTES)
    monkeypatch.setattr(seeking, "video_frames", None)
    for number in range(COUNT - 1, 20, -4):
        seeker.picture(number)


def test_a_video_that_has_changed_gives_no_wrong_picture(tmp_path):
    seeker = VideoSeeker(VideoIndex(path := encode(tmp_path / "a.mp4", "h264"), pytest.fail))
    encode(path, "h264", still=range(COUNT))
    with pytest.raises(OSError, match="has changed since it was opened"):
        seeker.picture(30)
    with pytest.raises(DataError, match="frame 40 cannot be read"):
        seeker.picture(COUNT)
