"""ONNX Runtime's telemetry is off before it is imported, in this process and in those that it starts."""

import os
import subprocess
import sys

import pytest

# It stops short of the import, so that a failure of this test sends nothing either.
WATCHER = """
import os, subprocess, sys

class Watcher:
    def find_spec(self, name, *_):
        if name == "onnxruntime":
            print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
            sys.exit(subprocess.call(["printenv", "ORT_DISABLE_TELEMETRY"]))

sys.meta_path.insert(0, Watcher())
import prdimp_ros.runtime.sessions
"""


@pytest.mark.parametrize("inherited", [{}, {"ORT_DISABLE_TELEMETRY": ""}])
def test_it_is_off_by_the_time_of_the_import(inherited):
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    done = subprocess.run([sys.executable, "-c", WATCHER], env=environment | inherited, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1"], done.stderr
