"""Lay out TFMessage of tf2_msgs, which has no wheel, as a source package: `tf2_msgs.py FOLDER`."""

import sys
from pathlib import Path

from message_package import lay_out

if __name__ == "__main__":
    definitions = {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"}
    lay_out(Path(sys.argv[1]), "0.0.0", definitions, "geometry_msgs")
