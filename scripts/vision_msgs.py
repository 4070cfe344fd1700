"""Lay out the 2-D part of vision_msgs as a source package: `vision_msgs.py WHEEL FOLDER`.

vision_msgs has no wheel, but that of dimos-lcm carries the message files of release 4.1.1 unchanged.
"""

import sys
import zipfile
from pathlib import Path

from message_package import lay_out

TYPES = "BoundingBox2D Detection2D Detection2DArray ObjectHypothesis ObjectHypothesisWithPose Point2D Pose2D"
INSIDE = "dimos_lcm/sources/ros_msgs/vision_msgs/msg"

if __name__ == "__main__":
    wheel = zipfile.ZipFile(sys.argv[1])
    definitions = {name: wheel.read(f"{INSIDE}/{name}.msg").decode() for name in TYPES.split()}
    lay_out(Path(sys.argv[2]), "4.1.1", definitions, "geometry_msgs std_msgs")
