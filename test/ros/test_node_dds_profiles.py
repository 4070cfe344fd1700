"""The shipped DDS profiles never reach further than ROS would without them.

Real participants are made on a private network with a card of its own, and with Docker's 64 MB of /dev/shm.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CONFIG = Path(__file__).parents[2] / "config"
ISOLATED = [
    *("unshare", "--map-root-user", "--net", "--mount", "sh", "-ec"),
    "ip link set lo up; ip link add card type veth peer name other; ip address add 192.0.2.1/24 dev card;"
    'ip link set card up; ip link set other up; mount -t tmpfs -o size=64m shm /dev/shm; exec "$@"',
    "sh",
]
# For each set of variables: the addresses that participants listen on, the groups that they join, and their segments.
PROBE = """
import json, os, pathlib, sys, rclpy

def addresses(kind):
    rows = [line.split() for line in pathlib.Path("/proc/net", kind).read_text().splitlines()[1:]]
    return sorted({row[1].partition(":")[0] for row in rows})

for variables, count in json.loads(sys.argv[1]):
    os.environ.update(variables)
    contexts = [rclpy.Context() for _ in range(count)]
    nodes = [context.init(args=[]) or rclpy.create_node("probe", context=context) for context in contexts]
    reach = {kind: addresses(kind) for kind in ("udp", "tcp")}
    reach["multicast"] = pathlib.Path("/proc/net/igmp").read_text().count("0100FFEF")
    segments = [f.stat().st_size >> 20 for f in pathlib.Path("/dev/shm").iterdir() if f.stat().st_size > 400_000]
    print(json.dumps([reach, sorted(segments)]))
    for node, context in zip(nodes, contexts):
        node.destroy_node()
        context.shutdown()
        context.destroy()
    for name in variables:
        del os.environ[name]
"""
DEFAULT = {}
CONFINED = [{"ROS_LOCALHOST_ONLY": "1"}, {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}]
CHOSEN = [{"FASTDDS_BUILTIN_TRANSPORTS": name} for name in ("SHM", "UDPv4", "LARGE_DATA")]
CASES = [DEFAULT, *CONFINED, *CHOSEN]


def probe(profile, cases, count=1, folder=None):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("ROS_", "FAST"))}
    environment |= {"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp", "ROS_LOG_DIR": "/dev/shm/log"}
    if profile:
        environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(CONFIG / profile)
    command = [*ISOLATED, sys.executable, "-c", PROBE, json.dumps([[case, count] for case in cases])]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Error" not in done.stdout + done.stderr, done.stdout + done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def without_a_profile():
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("this machine does not allow a private network")
    return probe(None, CASES)


def test_the_profile_changes_sizes_and_no_transport(without_a_profile):
    found = probe("fastdds.xml", CASES)
    assert found[0][0]["multicast"] and found[0][1] == [12]  # remote viewers still find us
    for case, (reach, segments), (usual, usual_segments) in zip(CASES, found, without_a_profile, strict=True):
        assert (reach, len(segments)) == (usual, len(usual_segments)), case


def test_four_processes_fit_in_dockers_shared_memory(without_a_profile):
    assert probe("fastdds.xml", [DEFAULT], count=4)[0][1] == [12] * 4


def test_the_local_profile_adds_only_shared_memory(without_a_profile):
    (alone, _), (confined, segments) = probe("fastdds_local.xml", [DEFAULT, CONFINED[0]])
    assert alone == {"udp": [], "tcp": [], "multicast": 0}
    assert confined == without_a_profile[1][0] and segments[-1] == 12


def test_a_profile_in_the_working_folder_comes_first(without_a_profile, tmp_path):
    shutil.copy(CONFIG / "fastdds_local.xml", tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml")
    assert probe("fastdds.xml", [DEFAULT], folder=tmp_path)[0][0]["udp"] == []
