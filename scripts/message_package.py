"""Writes a ROS source package that holds only messages."""

from pathlib import Path

PACKAGE = """<?xml version="1.0"?>
<package format="3">
  <name>{name}</name>
  <version>{version}</version>
  <description>The messages of {name} that prdimp_ros uses</description>
  <maintainer email="prdimp_ros@example.invalid">The prdimp_ros contributors</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.16)
project({name})
foreach(package ament_cmake rosidl_default_generators {needed})
  find_package(${{package}} REQUIRED)
endforeach()
file(GLOB messages RELATIVE ${{CMAKE_CURRENT_SOURCE_DIR}} msg/*.msg)
rosidl_generate_interfaces({name} ${{messages}} DEPENDENCIES {needed})
ament_package()
"""


def lay_out(folder: Path, version: str, definitions: dict[str, str], needed: str) -> None:
    """The package is named as `folder`. `needed` has the packages that the messages refer to, between spaces."""
    (folder / "msg").mkdir(parents=True, exist_ok=True)
    for name, definition in definitions.items():
        (folder / "msg" / f"{name}.msg").write_text(definition, encoding="utf-8")
    (folder / "package.xml").write_text(PACKAGE.format(name=folder.name, version=version))
    (folder / "CMakeLists.txt").write_text(CMAKE.format(name=folder.name, needed=needed))
