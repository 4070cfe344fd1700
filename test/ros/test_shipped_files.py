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


def dictionaries(launch_file):
    tree = ast.parse((ROOT / "launch" / launch_file).read_text())
    return [
        {key.value: value for key, value in zip(d.keys, d.values, strict=True) if key}
        for d in ast.walk(tree)
        if isinstance(d, ast.Dict)
    ]


def kinds(settings):
    return {option.name: type(option.default).__name__ for option in options(settings)}


def test_the_yaml_has_every_node_parameter_at_its_default():
    text = (ROOT / "config/tracker.yaml").read_text()
    assert yaml.safe_load(text) == {"/**/prdimp": {"ros__parameters": dataclasses.asdict(NodeSettings())}}
    examples = dict(re.findall(r"^    # (\w+): (\S+)$", text, re.MULTILINE))
    assert examples and override(TrackerSettings(), examples) != TrackerSettings()


def test_the_tracker_launch_file_passes_real_parameters_and_topics():
    passed = next(d for d in dictionaries("tracker.launch.py") if "model" in d)
    known = kinds(NodeSettings) | {"use_sim_time": "bool"}
    assert {name: value.elts[0].id for name, value in passed.items()}.items() <= known.items()
    topics = ast.literal_eval(re.search(r"TOPICS = (.*)", (ROOT / "launch/tracker.launch.py").read_text())[1])
    assert all(f'"{topic}"' in NODE_SOURCE for topic in topics)


def test_the_video_launch_file_passes_real_parameters():
    (passed,) = dictionaries("video.launch.py")
    assert {name: call.keywords[0].value.id for name, call in passed.items()}.items() <= kinds(PlayerSettings).items()


def test_rviz_uses_stock_displays_on_real_topics():
    displays = yaml.safe_load((ROOT / "config/tracker.rviz").read_text())["Visualization Manager"]["Displays"]
    stock = {"Grid", "Axes", "Image", "MarkerArray", "PoseWithCovariance"}
    assert {display["Class"].removeprefix("rviz_default_plugins/") for display in displays} <= stock
    topics = [display["Topic"]["Value"].replace("prdimp/", "~/") for display in displays if "Topic" in display]
    assert len(topics) == 4 and all(f'"{topic}"' in NODE_SOURCE for topic in topics)


def test_the_dds_profile_keeps_udp_for_remote_viewers():
    profile = ElementTree.parse(ROOT / "config/fastdds.xml")
    types = {
        d.findtext("{*}transport_id"): d.findtext("{*}type") for d in profile.iterfind(".//{*}transport_descriptor")
    }
    assert {types[used.text] for used in profile.iterfind(".//{*}userTransports/*")} == {"SHM", "UDPv4"}


@pytest.mark.parametrize("settings", [NodeSettings, PlayerSettings])
def test_the_manual_names_every_parameter(settings):
    manual = (ROOT / "docs/node.md").read_text()
    assert [name for name in kinds(settings) if f"`{name}`" not in manual] == []


def test_the_manifest_has_the_version_and_every_ros_import():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == __version__
    imported = set(re.findall(r"^from (rcl\w+|ament\w+|\w+_(?:msgs|srvs|interfaces))\b", NODE_SOURCE, re.MULTILINE))
    assert imported <= {entry.text for entry in (*manifest.iter("depend"), *manifest.iter("exec_depend"))}
