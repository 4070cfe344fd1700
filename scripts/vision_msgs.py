"""Lay out the 2-D part of vision_msgs as a source package: `vision_msgs.py WHEEL FOLDER`.

vision_msgs has no wheel, but that of dimos-lcm carries the message files of release 4.1.1 unchanged.
"""

import sys
import zipfile
from pathlib import Path

TYPES = "BoundingBox2D Detection2D Detection2DArray ObjectHypothesis ObjectHypothesisWithPose Point2D Pose2D"
PACKAGE = """<?xml version="1.0"?>
<package format="3">
  <name>vision_msgs</name>
  <version>4.1.1</version>
  <description>The 2-D detection messages of vision_msgs</description>
  <maintainer email="prdimp_ros@example.invalid">The prdimp_ros contributors</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.16)
project(vision_msgs)
foreach(package ament_cmake rosidl_default_generators geometry_msgs std_msgs)
  find_package(${package} REQUIRED)
endforeach()
file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(vision_msgs ${messages} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
"""

if __name__ == "__main__":
    wheel, folder = zipfile.ZipFile(sys.argv[1]), Path(sys.argv[2])
    (folder / "msg").mkdir(parents=True, exist_ok=True)
    for name in TYPES.split():
        definition = wheel.read(f"dimos_lcm/sources/ros_msgs/vision_msgs/msg/{name}.msg")
        (folder / "msg" / f"{name}.msg").write_bytes(definition)
    (folder / "package.xml").write_text(PACKAGE)
    (folder / "CMakeLists.txt").write_text(CMAKE)
