"""Lifecycle, parameters, diagnostics and signals."""

import dataclasses
import os
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters
from rclpy.executors import SingleThreadedExecutor
from ros_scene import badge_at, face_at, get_parameters, overlaps, picture, set_parameters, stamp, start
from sensor_msgs.msg import Image

from prdimp_ros import Tracker, TrackerSettings
from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.options import options
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.nodes.tracker_node import TrackerNode
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.settings import NodeSettings


def transition(node, label):
    return node.call(ChangeState, "~/change_state", transition=Transition(label=label)).success


def state(node):
    return node.call(GetState, "~/get_state").current_state.label


def test_it_is_active_by_default_with_the_models_own_settings(node):
    assert state(node) == "active"
    expected = dataclasses.asdict(Tracker("lite", threads=1).settings)
    assert get_parameters(node, list(expected)) == expected


def test_every_parameter_has_its_description_and_range(node):
    declared = options(NodeSettings) + options(TrackerSettings)
    assert len({option.name for option in declared}) == len(declared)
    answer = node.call(DescribeParameters, "~/describe_parameters", names=[option.name for option in declared])
    for option, descriptor in zip(declared, answer.descriptors, strict=True):
        assert descriptor.description == option.meaning
        ranges = [(r.from_value, r.to_value) for r in (*descriptor.integer_range, *descriptor.floating_point_range)]
        assert ranges == ([(option.low, option.high)] if type(option.default) in (int, float) else [])


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("search_factor", 99.0, "out of range"),
        ("search_factor", 99, "at most"),
        ("search_factor", float("nan"), "search_factor"),
        ("search_factor", None, "must be a finite number"),
        ("mode", "fast", "one of full, paper"),
        ("max_targets", "many", "whole number"),
        ("initial_box", "1,2,3", "four numbers"),
        ("initial_box", "900,900,5,5", "outside"),
        ("model", "other", "only while the node is unconfigured"),
    ],
)
def test_bad_values_are_rejected_with_the_reason(node, name, value, reason):
    before = get_parameters(node, [name])
    result = set_parameters(node, **{name: value})
    assert not result.successful and reason in result.reason
    assert get_parameters(node, [name]) == before


def test_a_tracker_setting_reaches_a_running_target(node):
    before = get_parameters(node, ["mode", "lost_peak"])
    start(node, face_at(0), at=stamp(0))
    node.step(picture(0), stamp(0))
    assert node.step(picture(1), stamp(1)).detections
    assert set_parameters(node, mode="paper", lost_peak=1).successful
    arrays = [node.step(picture(index), stamp(index)) for index in range(2, 8)]
    assert not arrays[-1].detections
    assert set_parameters(node, **before).successful


def test_diagnostics_give_the_figures(node):
    start(node, face_at(0), "man", at=stamp(0))
    node.step(picture(0), stamp(0))
    frames = iter(range(1, 100_000))
    camera = node.rig.node.create_timer(
        0.05, lambda: node.send("image", image_message(picture(0), header(stamp(next(frames)))))
    )
    report = node.until(lambda: (r := node.diagnostics())["latency_ms"] != "nan" and r)
    node.rig.node.destroy_timer(camera)
    assert all(float(report[key]) > 0 for key in ("input_rate_hz", "output_rate_hz", "latency_ms", "tracker_ms"))
    assert report["target/man"] == "tracking" and report["device"] == Tracker("lite", threads=1).device
    assert report["level"] == DiagnosticStatus.OK


def test_the_budget_follows_the_cameras_rate_and_a_missing_accelerator_is_reported(start_node):
    node = start_node(budget_share=0.5, budget_ms=7.0, backend="onnx-tensorrt", image_timeout=3600.0)
    node.connect()
    frames = iter(range(1, 100_000))
    camera = node.rig.node.create_timer(
        0.05, lambda: node.send("image", image_message(picture(0), header(stamp(next(frames)))))
    )
    report = node.until(lambda: float((r := node.diagnostics())["input_rate_hz"]) > 2 and r)
    node.rig.node.destroy_timer(camera)
    assert float(report["budget_ms"]) == pytest.approx(500 / float(report["input_rate_hz"]), abs=0.1)
    assert report["backend"] == "onnx-tensorrt" or (
        report["level"] == DiagnosticStatus.WARN and "TensorrtExecutionProvider" in report["message"]
    )
    assert set_parameters(node, budget_share=0.0).successful
    node.until(lambda: node.diagnostics()["budget_ms"] == "7.0")


def test_silence_is_explained_even_on_a_simulated_clock_that_stands_still(start_node):
    node = start_node(use_sim_time=True, image_timeout=0.1, serch_factor=4.0)
    report = node.diagnostics()
    assert report["level"] == DiagnosticStatus.WARN
    assert f"no images on {node.topic('image')}" in report["message"] and "nothing publishes" in report["message"]
    assert "did you mean 'search_factor'" in node.tracker.log
    node.connect()
    start(node, face_at(0))
    assert node.step(picture(0), stamp(0)).detections


def test_the_wrong_message_type_is_named(start_node):
    node = start_node(compressed=True, image_timeout=0.1)
    camera = node.rig.node.create_publisher(Image, node.topic("image"), 1)
    assert node.until(lambda: "carries sensor_msgs/msg/Image, not CompressedImage" in node.diagnostics()["message"])
    node.rig.node.destroy_publisher(camera)


def test_a_managed_life(start_node):
    node = start_node(autostart=False, model="missing.safetensors", search_factor=4)
    assert state(node) == "unconfigured"
    assert not transition(node, "configure")
    report = node.diagnostics()
    assert report["level"] == DiagnosticStatus.ERROR and "missing.safetensors" in report["message"]
    assert set_parameters(node, model="lite").successful
    for _ in range(2):
        assert transition(node, "configure")
        assert get_parameters(node, ["search_factor"]) == {"search_factor": 4.0}
        assert start(node, face_at(0)).message == "the node is not active"
        assert transition(node, "activate")
        node.connect()
        assert start(node, face_at(0)).success
        assert overlaps(node.step(picture(0), stamp(0)).detections[0], face_at(0))
        assert transition(node, "deactivate")
        node.until(lambda: not node.rig.node.count_subscribers(node.topic("image")))
        assert transition(node, "cleanup")
        node.stop_listening()
    assert transition(node, "shutdown") and state(node) == "finalized"
    assert node.close() == 0 and "Traceback" not in node.tracker.log


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [({"model": "missing.safetensors"}, "missing.safetensors"), ({"max_targets": 0}, "max_targets must be at least 1")],
)
def test_a_node_that_cannot_start_says_why_and_exits(start_node, parameters, reason):
    tracker = start_node(**parameters).tracker
    assert tracker.process.wait(90) == 2
    assert reason in tracker.log and "Traceback" not in tracker.log


def test_two_nodes_run_side_by_side_and_exit_cleanly_while_busy(start_node):
    pairs = [(start_node(), face_at, signal.SIGINT), (start_node(), badge_at, signal.SIGTERM)]
    for node, place, _ in pairs:
        node.connect()
        start(node, place(0))
    for index in range(5):
        for node, place, _ in pairs:
            (detection,) = node.step(picture(index), stamp(index)).detections
            assert overlaps(detection, place(index))
    for node, place, how in pairs:
        start(node, place(0), "busy", at=stamp(0))
        assert node.tracker.stop(how) == 0
        assert "Traceback" not in node.tracker.log


def test_ctrl_c_during_the_first_export_exits_cleanly(rig, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    save_model(dataclasses.replace(load_model("lite"), patch_size=96), own := tmp_path / "own.safetensors")
    node = rig.launch("tracker_node", f"{rig.namespace}/exporting", device="cpu", model=str(own))
    children = Path(f"/proc/{node.process.pid}/task/{node.process.pid}/children")
    exporter = rig.until(lambda: "exporting" in node.log and children.read_text(), "the export", node)
    os.kill(int(exporter), signal.SIGINT)  # a terminal signals the whole process group
    assert node.stop() == 0
    assert "cannot" not in node.log


@pytest.fixture
def node_in_this_process(rig, monkeypatch):
    """A real node, in this process so that a test can hold its tracker in the middle of an image."""
    namespace = f"{rig.namespace}/held"
    tracker = TrackerNode(context=rig.context, namespace=namespace)
    tracker.begin()
    executor = SingleThreadedExecutor(context=rig.context)
    executor.add_node(tracker)
    spinning = threading.Thread(target=executor.spin)
    spinning.start()
    running = SimpleNamespace(namespace=namespace, log="", process=SimpleNamespace(poll=lambda: None), stop=int)
    monkeypatch.setattr(rig, "launch", lambda *_: running)
    client = TrackerClient(rig)
    yield client
    client.close()
    executor.shutdown()
    spinning.join()
    tracker.end()
    tracker.destroy_node()


def test_it_answers_during_an_image_and_then_takes_the_newest(node_in_this_process, monkeypatch):
    node, entered, release = node_in_this_process, threading.Event(), threading.Event()
    update = Tracker.update

    def held(self, image, **more):
        entered.set()
        release.wait(120)
        return update(self, image, **more)

    node.connect()
    start(node, face_at(0))
    node.step(picture(0), stamp(0))
    node.arrays.clear()
    monkeypatch.setattr(Tracker, "update", held)
    try:
        node.send("image", image_message(picture(1), header(stamp(1))))
        node.until(entered.is_set)
        for index in (2, 3, 4):
            node.send("image", image_message(picture(index), header(stamp(index))))
        node.until(lambda: node.diagnostics()["frames_received"] == "5")
        assert start(node, badge_at(4), "badge").success and set_parameters(node, lost_peak=0.01).successful
        assert state(node) == "active" and not node.arrays
    finally:
        release.set()
    node.until(lambda: len(node.arrays) == 2)
    assert [stamp_ns(array.header.stamp) for array in node.arrays] == [stamp(1), stamp(4)]
    assert node.diagnostics()["frames_dropped"] == "2"
