"""`make demo ARGS=--follow`: a simulated drone follows a walker among look-alikes."""

import itertools
import re
import time
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

from prdimp_ros.io.video.writer import video_writer
from prdimp_ros.ros.rig.following import ClosedLoop
from prdimp_ros.ros.rig.processes import Rig
from prdimp_ros.ros.rig.recording import recording
from prdimp_ros.simulation import constants as c
from prdimp_ros.simulation.display import draw_flight
from prdimp_ros.simulation.scene import Scene
from prdimp_ros.simulation.scoring import Moment, score

_GOOD_PERCENT = 95.0  # of the time within the distance's tolerance
_LIVE_ANSWER_SECONDS = 0.1  # the operator may stop a target at any time, and the picture must not halt for that


def fly_to_video(seed: int, seconds: float, model: str, output: Path, bag: Path | None) -> bool:
    """Whether the target was followed."""
    scene, count = Scene(seed), round(seconds * c.RATE)
    moments: list[Moment] = []
    with Rig() as rig, video_writer(output, c.RATE) as add, recording(bag) if bag else nullcontext() as record:
        print("Starting the tracker and the follower ...", flush=True)
        loop = ClosedLoop(rig, model=model, threads=1)
        print(f"Flying for {seconds:g} s among {len(scene.walkers) - 1} look-alikes (seed {seed}) ...", flush=True)
        for image, moment in loop.fly(scene, count, record):
            moments.append(moment)
            add(draw_flight(image, scene, moments))
    figures = score(moments)
    within, wrong = figures["percent_within_tolerance"], figures["seconds_on_a_look_alike"]
    print(f"Distance:        within {c.DISTANCE_TOLERANCE:g} m of {c.DISTANCE:g} m in {within:.1f}% of the time")
    print(f"Wholly hidden:   {figures['seconds_wholly_hidden']:.1f} s")
    print(f"On a look-alike: {wrong:.2f} s")
    print(f"Video with map:  {output}")
    if bag:
        print(f"Bag:             {bag}, with the target at {','.join(f'{v:.1f}' for v in moments[0].true_boxes[0])}")
    return within >= _GOOD_PERCENT and not wrong


def fly_on_the_page(seed: int, seconds: float, model: str) -> NoReturn:
    """One scene after another at their own pace, until Ctrl-C."""
    with Rig() as rig:
        print("Starting the nodes ...", flush=True)
        web, loop = rig.launch("web_node"), ClosedLoop(rig, model=model)
        loop.answer_seconds = _LIVE_ANSWER_SECONDS
        print(rig.until(lambda: re.search(r"Open http\S+", web.log), "the page", web)[0], flush=True)
        print("To follow another walker, press Restart and drag a box round that one.")
        print(f"A new scene starts every {seconds:g} s. Ctrl-C ends the demo.", flush=True)
        seeds, due = itertools.count(seed), time.monotonic()
        while True:
            for _ in loop.fly(Scene(next(seeds)), round(seconds * c.RATE)):
                web.check_alive()
                due = max(due + 1 / c.RATE, time.monotonic())
                rig.spin(due - time.monotonic())
