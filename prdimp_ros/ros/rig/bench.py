"""Benchmarks of the tracker node, as a separate process over DDS. Prints JSON."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection2DArray

from prdimp_ros.io.messages import stamp_ns
from prdimp_ros.msg import BoxCovariance
from prdimp_ros.ros.conversion import header, image_message
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.rig.clip import clip_frames, face
from prdimp_ros.ros.rig.following import following
from prdimp_ros.ros.rig.gimbal import pointing
from prdimp_ros.ros.rig.processes import Rig
from prdimp_ros.ros.rig.soak import soak
from prdimp_ros.ros.rig.world_cost import world_cost
from prdimp_ros.srv import StartTarget
from prdimp_ros.tracking.tracker import Tracker

CAMERA_HZ = 30.0
WARM_UP_FRAMES = 30


def stream(client: TrackerClient, images: list[Image], count: int, rate: float) -> None:
    """Play a camera that stamps each image as it sends it."""
    due = time.monotonic()
    for index in range(count):
        message = images[index % len(images)]
        message.header = header(time.time_ns())
        client.send("image", message)
        due = max(due + 1 / rate, time.monotonic() + 1e-4)  # always leave time to hear the answers
        client.rig.spin(due - time.monotonic())


def measured_stream(client: TrackerClient, images: list[Image], count: int, rate: float) -> dict[str, Any]:
    """The ages of the detections in ms, and the node's own figures, for a stream."""
    ages: list[float] = []
    reports: list[Any] = []
    client.listen(
        Detection2DArray, "~/detections", lambda a: ages.append((time.time_ns() - stamp_ns(a.header.stamp)) / 1e6)
    )
    subscription = client.rig.node.create_subscription(DiagnosticArray, "/diagnostics", reports.append, 10)
    client.diagnostics()
    reports.clear()
    cpu, began = _cpu_seconds(client), time.monotonic()
    stream(client, images, count, rate)
    cpu, seconds = _cpu_seconds(client) - cpu, time.monotonic() - began
    client.diagnostics()
    client.rig.node.destroy_subscription(subscription)
    client.stop_listening()

    def median(key: str) -> float:
        own = [s for report in reports for s in report.status if s.hardware_id == client.topic("~")]
        return float(np.nanmedian([float(pair.value) for s in own for pair in s.values if pair.key == key]))

    figures = {key: median(key) for key in ("tracker_ms", "processing_ms", "latency_ms")}
    return figures | {"ages": ages, "camera_hz": count / seconds, "cpu_ms": 1e3 * cpu / max(len(ages), 1)}


def _cpu_seconds(client: TrackerClient) -> float:
    fields = Path(f"/proc/{client.tracker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _following(client: TrackerClient, frames: list[np.ndarray], scale: int) -> list[Image]:
    """Start the target and warm up. The images that are returned go on from there."""
    client.connect()
    client.send_box(face(scale))
    client.diagnostics()
    for frame in frames[:WARM_UP_FRAMES]:
        client.step(frame, time.time_ns())
    client.stop_listening()
    messages = {id(frame): image_message(frame, header(0)) for frame in frames}
    return [messages[id(frame)] for frame in frames[WARM_UP_FRAMES:] + frames[:WARM_UP_FRAMES]]


def _library(frames: list[np.ndarray], scale: int, count: int, model: str, threads: int) -> tuple[float, float]:
    """Median wall time and mean CPU time of `update` in ms. Paced too, as idling cools the caches."""
    tracker = Tracker(model, threads=threads or None)
    tracker.init(frames[0], face(scale))
    times = []
    for index in range(1, WARM_UP_FRAMES + count):
        began, cpu = time.monotonic(), time.process_time()
        tracker.update(frames[index % len(frames)])
        times.append((time.monotonic() - began, time.process_time() - cpu))
        time.sleep(max(1 / CAMERA_HZ - times[-1][0], 0))
    wall, cpu_times = 1e3 * np.array(times[-count:]).T
    return float(np.median(wall)), float(cpu_times.mean())


def latency(client: TrackerClient, count: int, model: str, threads: int) -> dict[str, float]:
    """720p at 30 Hz, with a controller listening and no viewers."""
    frames = clip_frames(5, width=1280)
    images = _following(client, frames, 5)
    client.listen(BoxCovariance, "~/covariance", lambda _: None)
    node = measured_stream(client, images, count, CAMERA_HZ)
    peak = client.tracker.megabytes("VmHWM")
    library_ms, library_cpu_ms = _library(frames, 5, count, model, threads)
    return {
        "frames_sent": count,
        "frames_answered": len(node["ages"]),
        **_percentiles("stamp_to_detection_ms", node["ages"]),
        "library_ms": library_ms,
        "tracker_in_node_ms": node["tracker_ms"],
        "node_cost_ms": node["latency_ms"] - node["tracker_ms"],
        "node_and_dds_cost_ms": float(np.median(node["ages"])) - library_ms,
        "node_cpu_over_library_ms": node["cpu_ms"] - library_cpu_ms,
        "peak_memory_mb": peak,
    }


def second_opinion(client: TrackerClient, count: int) -> dict[str, float]:
    """As `latency`, without and with SAM in turns of one pass through the clip."""
    images, ages = _following(client, clip_frames(5, width=1280), 5), {"none": list[float](), "sam2": list[float]()}
    Tracker(device="cpu", second_opinion="sam2")  # says why, if SAM cannot be had

    def choose(name: str) -> None:
        parameters = [Parameter("second_opinion", value=name).to_parameter_msg()]
        client.call(SetParametersAtomically, "~/set_parameters_atomically", parameters=parameters)

    choose("sam2")
    masks = client.listen(Image, "~/mask")
    while not any(any(mask.data) for mask in masks[-1:]):
        masks.clear()
        stream(client, images, len(images), CAMERA_HZ)
    client.stop_listening()
    turns = max(count // len(images), 1)
    for name in turns * list(ages):
        choose(name)
        ages[name] += measured_stream(client, images, len(images), CAMERA_HZ)["ages"]
    figures: dict[str, float] = {"frames_sent": turns * len(images)}
    for name, own in ages.items():
        figures |= {f"{name}_frames_answered": len(own), **_percentiles(f"{name}_stamp_to_detection_ms", own)}
    return figures


def overload(client: TrackerClient, count: int) -> dict[str, float]:
    """A 352×288 camera at three times the rate that the node can process."""
    images = _following(client, clip_frames(2), 2)
    calm = measured_stream(client, images, len(images), CAMERA_HZ)
    busy = measured_stream(client, images, count, 3e3 / calm["processing_ms"])
    return {
        "processing_calm_ms": calm["processing_ms"],
        "processing_ms": busy["processing_ms"],
        "camera_hz": busy["camera_hz"],
        "frames_sent": count,
        "frames_answered": len(busy["ages"]),
        **_percentiles("age_in_processing_times", np.array(busy["ages"]) / busy["processing_ms"]),
    }


def transport(client: TrackerClient, count: int) -> dict[str, float]:
    """1080p at 30 Hz to a best-effort subscription, with the shipped DDS profile."""
    image = image_message(np.zeros((1080, 1920, 3), np.uint8), header(0))
    client.publisher(Image, "image")
    result = measured_stream(client, [image], count, CAMERA_HZ)
    received = int(client.diagnostics()["frames_received"])
    return {"frames_sent": count, "frames_received": received, "camera_hz": result["camera_hz"]}


def targets(client: TrackerClient, count: int) -> dict[str, float]:
    """No target, one and four, in turns, on a 720p picture that shows the clip four times."""
    frames = [np.tile(cv2.resize(frame, (640, 360)), (2, 2, 1)) for frame in clip_frames(1)]
    x, y, w, h = np.multiply(face(1), (640 / 176, 360 / 144) * 2).tolist()
    client.connect()
    times: dict[int, list[float]] = {0: [], 1: [], 4: []}
    for number in (*times,) * max(count // len(frames), 1):
        client.call(Trigger, "~/reset")
        client.step(frames[0], time.time_ns())
        for index in range(number):
            corner = {"x": x + 640 * (index % 2), "y": y + 360 * (index // 2)}
            client.call(StartTarget, "~/start", id=str(index), width=w, height=h, **corner)
        while len(client.step(frames[0], time.time_ns()).detections) < number:
            pass
        for frame in frames[1:count]:
            message = image_message(frame, header(time.time_ns()))
            began = time.monotonic()
            client.step(message)
            times[number].append(1e3 * (time.monotonic() - began))
    none, one, four = (float(np.mean(each)) for each in times.values())
    figures = {"no_target_ms": none, "one_target_ms": one, "four_targets_ms": four, "four_over_one": four / one}
    return figures | {"four_over_one_without_transport": (four - none) / (one - none)}


def _percentiles(name: str, values: Any) -> dict[str, float]:
    return {f"{name}_{label}": float(np.percentile(values, q)) for label, q in (("p50", 50), ("p99", 99), ("max", 100))}


def main() -> int:
    counts = {"latency": 600, "overload": 3000, "transport": 300, "soak": 20_000, "gimbal": 450, "targets": 720}
    counts |= {"follow": 1200, "world": 900, "second_opinion": 1200}
    parser = argparse.ArgumentParser(prog="make bench-node", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(counts)}; by default all but the last"
    )
    parser.add_argument("--frames", type=int, help="instead of each benchmark's own count")
    parser.add_argument("--model", default="lite")
    parser.add_argument("--threads", type=int, default=1, help="0 leaves it to the library")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10), help="the scenes of `follow`; 0 to 9")
    args = parser.parse_args()
    if min(args.seeds) < 0:
        parser.error("a seed is at least 0")
    if not set(args.names) <= set(counts) or (args.frames is not None and args.frames < 30):
        parser.error(f"the benchmarks are {', '.join(counts)}, and each needs at least 30 frames")
    benchmarks: dict[str, Callable[[TrackerClient, int], dict[str, float]]] = {
        "latency": partial(latency, model=args.model, threads=args.threads),
        "overload": overload,
        "transport": transport,
        "soak": soak,
        "gimbal": pointing,
        "targets": targets,
        "world": world_cost,
        "second_opinion": second_opinion,
    }
    results = {}
    with Rig() as rig:
        for name in args.names or [name for name in counts if name != "second_opinion"]:  # which downloads SAM
            print(f"{name} ...", file=sys.stderr, flush=True)
            if name == "follow":  # it starts nodes of its own
                count, tracker = args.frames or counts[name], {"model": args.model, "threads": args.threads}
                results[name] = {k: round(v, 2) for k, v in following(rig, count, args.seeds, **tracker).items()}
                continue
            reliability = "best_effort" if name == "transport" else "auto"
            chosen = {"model": args.model, "threads": args.threads, "reliability": reliability}
            client = TrackerClient(rig, f"{rig.namespace}/{name}", remap=["/tf:=tf"], **chosen)
            results[name] = {k: round(v, 2) for k, v in benchmarks[name](client, args.frames or counts[name]).items()}
            client.close()
    print(json.dumps({"format": 1, "model": args.model, "threads": args.threads, **results}, indent=2))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
