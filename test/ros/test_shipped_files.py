"""The launch files, YAML, RViz configuration and manual stay in step with the nodes."""

import ast
import dataclasses
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from prdimp_ros import TrackerSettings, __version__
from prdimp_ros.options import options, override
from prdimp_ros.ros.settings import NodeSettings, PlayerSettings

ROOT = Path(__file__).parents[2]
NODE_SOURCE = "".join(file.read_text() for file in (ROOT / "prdimp_ros/ros").rglob("*.py"))


def constant(launch_file, name):
    tree = ast.parse((ROOT / "launch" / launch_file).read_text())
    return next(ast.literal_eval(s.value) for s in tree.body if isinstance(s, ast.Assign) and s.targets[0].id == name)


def test_the_yaml_has_every_node_parameter_at_its_default():
    text = (ROOT / "config/tracker.yaml").read_text()
    assert yaml.safe_load(text) == {"/**/prdimp": {"ros__parameters": dataclasses.asdict(NodeSettings())}}
    examples = dict(re.findall(r"^    # (\w+): (\S+)$", text, re.MULTILINE))
    assert examples and override(TrackerSettings(), examples) != TrackerSettings()


def test_the_tracker_launch_file_passes_real_topics():
    topics = constant("tracker.launch.py", "TOPICS")
    assert all(f'"{topic}"' in NODE_SOURCE for topic in topics)


def test_the_video_launch_file_passes_real_parameters():
    defaults = {name: default for name, (default, _) in constant("video.launch.py", "PLAYING").items()}
    assert override(PlayerSettings(), defaults) == PlayerSettings(subscribers=1)


def test_rviz_uses_stock_displays_on_real_topics():
    displays = yaml.safe_load((ROOT / "config/tracker.rviz").read_text())["Visualization Manager"]["Displays"]
    stock = {"Grid", "Axes", "Image", "MarkerArray", "PoseWithCovariance"}
    assert {display["Class"].removeprefix("rviz_default_plugins/") for display in displays} <= stock
    topics = [display["Topic"]["Value"].replace("prdimp/", "~/") for display in displays if "Topic" in display]
    assert len(topics) == 5 and all(f'"{topic}"' in NODE_SOURCE for topic in topics)


def test_the_dds_profile_names_no_transport():
    """What test_node_dds_profiles.py shows, for machines on which that cannot run."""
    (rtps,) = ElementTree.parse(ROOT / "config/fastdds.xml").iterfind(".//{*}rtps")
    assert {entry.tag.partition("}")[2] for entry in rtps} == {"sendSocketBufferSize", "listenSocketBufferSize"}


@pytest.mark.parametrize("settings", [NodeSettings, PlayerSettings])
def test_the_manual_names_every_parameter(settings):
    manual = (ROOT / "docs/node.md").read_text()
    assert [o.name for o in options(settings) if f"`{o.name}`" not in manual] == []


def test_the_manifest_has_the_version_and_every_ros_import():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == __version__
    imported = set(re.findall(r"^from (rcl\w+|ament\w+|\w+_(?:msgs|srvs|interfaces))\b", NODE_SOURCE, re.MULTILINE))
    assert imported | {"ros2bag"} <= {entry.text for entry in (*manifest.iter("depend"), *manifest.iter("exec_depend"))}
