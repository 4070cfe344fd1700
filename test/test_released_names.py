"""Programs written against release 0.1.0 keep importing what they did. A line of `names.txt` is one of its modules."""

import importlib
import inspect
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from prdimp_ros.moved import MOVED

LINES = (Path(__file__).parent / "released/names.txt").read_text().splitlines()
RELEASED = {module: names for module, *names in map(str.split, LINES)}
needs_ros = pytest.mark.skipif(not find_spec("rclpy"), reason="no ROS")


@pytest.mark.parametrize("module", [pytest.param(m, marks=[needs_ros] * (".ros." in m)) for m in RELEASED])
def test_a_released_module_has_its_names_and_arguments(module):
    imported = importlib.import_module(module)
    for entry in RELEASED[module]:
        name, is_function, listed = entry.rstrip(")").partition("(")
        value = getattr(imported, name)
        if is_function:
            arguments = listed.split(",") if listed else []
            parameters = inspect.signature(value).parameters.values()
            named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            assert [p.name for p in named[: len(arguments)]] == arguments, name
            assert all(p.default is not p.empty for p in named[len(arguments) :]), name


@pytest.mark.parametrize("old", [pytest.param(m, marks=[needs_ros] * m.startswith("ros.")) for m in MOVED])
def test_an_old_path_is_the_same_module(old):
    module = importlib.import_module(f"prdimp_ros.{old}")
    assert module is importlib.import_module(f"prdimp_ros.{MOVED[old]}")
    assert module.__spec__.name == f"prdimp_ros.{MOVED[old]}"


@needs_ros
def test_an_old_path_still_runs_as_a_program():
    done = subprocess.run([sys.executable, "-m", "prdimp_ros.ros.demo", "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "--box" in done.stdout
