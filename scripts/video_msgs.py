"""Lay out the two video messages as source packages, for the tests: `video_msgs.py FOLDER`.

Neither package has a wheel. The fields are the published ones, in order, so the types match the real packages'.
"""

import sys
from pathlib import Path

from message_package import lay_out

COMPRESSED_VIDEO = "builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format"
FFMPEG_PACKET = (
    "std_msgs/Header header, int32 width, int32 height, string encoding, uint64 pts, uint8 flags, bool is_bigendian, "
    "uint8[] data"
)

if __name__ == "__main__":
    for package, name, fields, needed in (
        ("foxglove_msgs", "CompressedVideo", COMPRESSED_VIDEO, "builtin_interfaces"),
        ("ffmpeg_image_transport_msgs", "FFMPEGPacket", FFMPEG_PACKET, "std_msgs"),
    ):
        lay_out(Path(sys.argv[1], package), "0.0.0", {name: fields.replace(", ", "\n") + "\n"}, needed)
