from importlib.util import find_spec

import pytest

# `make test` always has ROS. This lets the library's tests run where only the library is installed.
collect_ignore_glob = [] if find_spec("rclpy") else ["test_node_*.py"]


@pytest.fixture(scope="session")
def rig():
    from prdimp_ros.ros.rig.processes import Rig

    with Rig() as made:
        yield made


@pytest.fixture
def start_node(rig):
    """Starts tracker nodes that last for one test."""
    from prdimp_ros.ros.rig.client import TrackerClient

    clients = []

    def start(**parameters):
        namespace = f"{rig.namespace}/node{len(rig.processes)}"
        clients.append(TrackerClient(rig, namespace, **{"threads": 1} | parameters))
        return clients[-1]

    yield start
    for client in clients:
        client.close()


@pytest.fixture(scope="module")
def module_node(rig):
    from prdimp_ros.ros.rig.client import TrackerClient

    client = TrackerClient(rig, f"{rig.namespace}/node{len(rig.processes)}", threads=1)
    client.connect()
    yield client
    assert client.close() == 0
    assert "Traceback" not in client.tracker.log


@pytest.fixture
def node(module_node):
    """A connected node that a module's tests share, with no targets and no buffered images."""
    from ros_scene import picture
    from std_srvs.srv import Trigger

    assert module_node.call(Trigger, "~/reset").success
    module_node.step(picture(0), 1)  # a stamp that jumps back empties the buffer
    return module_node
