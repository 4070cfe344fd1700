"""A player node publishes footage over DDS, a box is sent, and the tracker node follows it."""

import argparse
import re
import statistics
import sys
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any

from sensor_msgs.msg import Image
from vision_msgs.msg import Detection2D

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.encodings import decode_image
from prdimp_ros.io.messages import STATE_CODES, stamp_ns
from prdimp_ros.io.video.frames import video_facts
from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.msg import TrackConfidence
from prdimp_ros.ros.rig.client import TrackerClient
from prdimp_ros.ros.rig.clip import CLIP, face
from prdimp_ros.ros.rig.follow_demo import fly_on_the_page, fly_to_video
from prdimp_ros.ros.rig.processes import Rig
from prdimp_ros.signals import interrupt, on_stop_request
from prdimp_ros.simulation.constants import SECONDS
from prdimp_ros.tracking.result import State

CLIP_SCALE = 3.0


def demonstrate(video: Path, box: Box, scale: float, model: str, output: Path) -> bool:
    """Whether the target was followed."""
    count, rate = video_facts(video)
    heard: list[tuple[float, float, Any]] = []
    overlays: deque[Any] = deque(maxlen=4)

    def on_confidence(message: Any) -> None:
        heard.append((time.monotonic(), (time.time_ns() - stamp_ns(message.header.stamp)) / 1e6, message))

    def on_overlay(message: Any) -> None:
        overlays.append(message)
        while heard and overlays:  # pictures from before the target had caught up have no box
            if stamp_ns((overlay := overlays.popleft()).header.stamp) > stamp_ns(heard[0][2].header.stamp):
                record(decode_image(overlay))

    with Rig() as rig, video_writer(output, rate) as record:
        print("Starting the tracker node ...", flush=True)
        client = TrackerClient(rig, model=model)
        client.listen(TrackConfidence, "~/confidence", on_confidence)
        client.listen(Image, "~/overlay", on_overlay)
        client.publisher(Detection2D, "~/init")
        client.send_box(box)  # it waits for the first image
        report = client.diagnostics()
        print(f"Playing {video.name} to {model} ({report['device']}, {report['backend']}) ...", flush=True)
        player = rig.launch("player_node", source=str(video.resolve()), scale=scale, subscribers=1)
        while player.process.poll() is None and client.tracker.process.poll() is None:
            rig.spin(0.1)
        report = client.diagnostics()
        if player.process.returncode or len(heard) < 2:
            raise PrdimpError(f"nothing was tracked. The nodes' logs:\n{player.log}{client.tracker.log}")

    states = Counter(message.state for _, _, message in heard)
    print(f"Frames tracked: {len(heard)} of {count or report['frames_received']}", end=" ")
    print("(" + ", ".join(f"{states[STATE_CODES[state]]} {state}" for state in State) + ")")
    speed, delay = (len(heard) - 1) / (heard[-1][0] - heard[0][0]), statistics.median(h[1] for h in heard)
    print(f"Frame rate:     {speed:.1f} a second, of the camera's {rate:.1f}")
    print(f"Median delay:   {delay:.0f} ms from image stamp to result")
    print(f"Overlay video:  {output}")
    return states[STATE_CODES[State.LOST]] < len(heard) / 2


def serve(video: Path, box: Box | None, scale: float, model: str) -> None:
    """The footage in a loop, with the page, until Ctrl-C."""
    video_facts(video)  # which refuses what is no video
    with Rig() as rig:
        print("Starting the nodes ...", flush=True)
        first = {"initial_box": ",".join(map(str, box))} if box else {}
        tracker, web = rig.launch("tracker_node", model=model, **first), rig.launch("web_node")
        rig.launch("player_node", source=str(video.resolve()), scale=scale, loop=True, subscribers=1)
        rig.diagnostics(tracker)
        print(rig.until(lambda: re.search(r"Open http\S+", web.log), "the page", web)[0], flush=True)
        print("Drag a box round the target. Ctrl-C ends the demo.", flush=True)
        while True:
            rig.spin(0.2)
            for node in rig.processes:
                node.check_alive()


def _check_flight(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if not args.follow and (args.seed, args.seconds, args.bag) != (None, None, None):
        parser.error("--seed, --seconds and --bag need --follow")
    if args.follow and (args.video or args.box):
        parser.error("--follow draws its own footage, so it takes no video or --box")
    if args.follow and args.web and (args.bag or args.output):
        parser.error("--web writes no video or bag")
    if (args.seed or 0) < 0 or not (args.seconds is None or 1 <= args.seconds <= SECONDS):
        parser.error(f"--seed is at least 0, and --seconds is from 1 to {SECONDS}")


def _fly(args: argparse.Namespace) -> int:
    flight = args.seed or 0, args.seconds or SECONDS, args.model
    if args.web:
        fly_on_the_page(*flight)
    if fly_to_video(*flight, args.output, args.bag):
        return 0
    print("The drone did not stay with the target.", file=sys.stderr)
    return 1


@on_stop_request(interrupt)
def main() -> int:
    parser = argparse.ArgumentParser(prog="make demo", description=__doc__)
    parser.add_argument("video", nargs="?", type=Path, help="your own footage, instead of the man in the car")
    parser.add_argument("--box", help="X,Y,W,H of the target in its first frame")
    parser.add_argument("--model", default="lite")
    parser.add_argument("--output", type=Path, help="the video; out/demo.mp4 or out/follow.mp4 by default")
    parser.add_argument("--web", action="store_true", help="play it in a loop, and drag the box in a browser")
    flight = parser.add_argument_group("the simulated drone")
    flight.add_argument("--follow", action="store_true", help="fly it behind a walker among look-alikes")
    flight.add_argument("--seed", type=int, help="which scene; 0 by default")
    flight.add_argument("--seconds", type=float, help=f"how much of the scene's {SECONDS} s to fly")
    flight.add_argument("--bag", type=Path, help="also record the flight, with the true poses, in this .mcap file")
    args = parser.parse_args()
    _check_flight(parser, args)
    args.output = args.output or Path("out/follow.mp4" if args.follow else "out/demo.mp4")
    if bool(args.video) != bool(args.box) and not args.web:
        parser.error("give a video and --box together")
    try:
        if args.follow:
            return _fly(args)
        if args.video and args.video.resolve() == args.output.resolve():
            raise PrdimpError("--output would overwrite the video")
        scale = 1.0 if args.video else CLIP_SCALE
        if args.web:
            serve(args.video or CLIP, args.box and checked_box(args.box.split(",")), scale, args.model)
        box = checked_box(args.box.split(",")) if args.video else face(scale)
        if demonstrate(args.video or CLIP, box, scale, args.model, args.output):
            return 0
        print("The target was lost in most frames.", file=sys.stderr)
        return 1
    except (PrdimpError, OSError) as error:
        print(f"demo: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0 if args.web else 130  # which has no other end


if __name__ == "__main__":
    raise SystemExit(main())
