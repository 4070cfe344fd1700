"""Runs nodes as processes and talks to them over DDS on loopback. The demo, benchmarks and tests share it."""

import ctypes
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rclpy
import yaml
from ament_index_python import get_package_prefix, get_package_share_directory
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor

from prdimp_ros.errors import PrdimpError
from prdimp_ros.ros.udp_profile import PROFILE_VARIABLES

PATIENCE = 90.0  # seconds: a node must load its model, also on a busy machine
_PR_SET_PDEATHSIG = 1
_LOCATOR = "<locator><udpv4><address>127.0.0.1</address></udpv4></locator>"
# Fast DDS's built-in transports as it makes them from a socket buffer size, but on loopback and without multicast.
# A service drops its answer if it has not discovered the client's reader within `max_blocking_time`, by default 0.1 s.
_LOOPBACK_PROFILE = """<profiles>
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>shm</transport_id><type>SHM</type><segment_size>{segment}</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id><type>UDPv4</type>
      <sendBufferSize>{buffer}</sendBufferSize><receiveBufferSize>{buffer}</receiveBufferSize>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
      <maxInitialPeersRange>16</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>shm</transport_id><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <metatrafficUnicastLocatorList>{locator}</metatrafficUnicastLocatorList>
        <initialPeersList>{locator}</initialPeersList>
      </builtin>
    </rtps>
  </participant>
  <publisher profile_name="service">
    <qos><reliability><max_blocking_time><sec>{patience:.0f}</sec></max_blocking_time></reliability></qos>
  </publisher>
</profiles>
"""


def loopback_environment(folder: Path) -> dict[str, str]:
    """Variables that keep DDS on this machine, with the shipped profile's segment and buffers."""
    shipped = ElementTree.parse(Path(get_package_share_directory("prdimp_ros"), "config", "fastdds.xml"))
    buffer = int(shipped.findtext(".//{*}sendSocketBufferSize", ""))
    profile = _LOOPBACK_PROFILE.format(segment=2 * buffer, buffer=buffer, locator=_LOCATOR, patience=PATIENCE / 3)
    (folder / "loopback.xml").write_text(profile)
    return {
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        **dict.fromkeys(PROFILE_VARIABLES, str(folder / "loopback.xml")),
        # ROS's own confinement would add its small-segment transports to the profile's.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_LOCALHOST_ONLY": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_STATIC_PEERS": "",
        "ROS_DOMAIN_ID": str(1 + secrets.randbelow(100)),
        "ROS_LOG_DIR": str(folder),
    }


class NodeProcess:
    def __init__(
        self, executable: str, namespace: str, parameters: dict[str, Any], folder: Path, remap: Iterable[str] = ()
    ) -> None:
        self.namespace = namespace
        stem = folder / f"{executable}-{secrets.token_hex(4)}"
        self._log = stem.with_suffix(".log")
        command = [str(Path(get_package_prefix("prdimp_ros"), "lib", "prdimp_ros", executable))]
        command += ["--ros-args", "-r", f"__ns:={namespace}", *(word for rule in remap for word in ("-r", rule))]
        if parameters:
            stem.with_suffix(".yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--params-file", str(stem.with_suffix(".yaml"))]
        prctl = ctypes.CDLL(None).prctl
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),  # never outlive the rig
            )

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def megabytes(self, field: str) -> float:
        """`VmHWM` for the peak of all resident memory. `RssAnon` shows growth, as it leaves out pages of files.

        Linux may drop those at any time, which would hide a leak.
        """
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise PrdimpError(f"a node has ended. Its log:\n{self.log}")

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        self.process.send_signal(how)
        try:
            return self.process.wait(timeout=30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


class Rig:
    """A client node that is spun only while something is waited for. Make at most one in a process."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="prdimp-")
        self.folder = Path(self._folder.name)
        os.environ.update(loopback_environment(self.folder))
        self.processes: list[NodeProcess] = []
        self.namespace = f"/run_{secrets.token_hex(4)}"  # apart from any other run that drew the same domain
        self.context = rclpy.Context()
        self.context.init(args=[])
        self.node = rclpy.create_node(
            "rig", context=self.context, namespace=self.namespace, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            process.stop()
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()
        self._folder.cleanup()

    def launch(self, executable: str, namespace: str = "", remap: Iterable[str] = (), **parameters: Any) -> NodeProcess:
        """`remap` has rules such as `/tf:=tf`."""
        self.processes.append(NodeProcess(executable, namespace or self.namespace, parameters, self.folder, remap))
        return self.processes[-1]

    def spin(self, seconds: float) -> None:
        self.within(seconds, lambda: False)

    def within(self, seconds: float, condition: Callable[[], Any]) -> Any:
        """Spin until `condition` gives something true or the time is up, and return what it gave last."""
        deadline = time.monotonic() + seconds
        while not (value := condition()) and (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=min(left, 0.05))
        return value

    def until(self, condition: Callable[[], Any], what: str, watching: NodeProcess) -> Any:
        """Like `within`, but it is an error if the time runs out or the process ends first."""
        self.within(PATIENCE, lambda: condition() or watching.process.poll() is not None)
        if not (value := condition()):
            raise TimeoutError(f"gave up waiting for {what}. The node's log:\n{watching.log}")
        return value

    def diagnostics(self, tracker: NodeProcess) -> dict[str, Any]:
        """A tracker's next report: its values, `level` and `message`.

        Discovery keeps its order, so once this returns the tracker also knows all our earlier subscriptions.
        """
        heard: list[Any] = []

        def hear(report: Any) -> None:
            heard.extend(s for s in report.status if s.hardware_id == f"{tracker.namespace}/prdimp")

        subscription = self.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
        status = self.until(lambda: heard, "diagnostics", tracker)[0]
        self.node.destroy_subscription(subscription)
        return {pair.key: pair.value for pair in status.values} | {"level": status.level, "message": status.message}
