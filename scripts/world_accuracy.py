"""Prints the figures of docs/world.md: `world_accuracy.py [DRIVE.csv ...]`.

A drive's file begins with a line such as `# fx=721.5 fy=721.5 cx=609.6 cy=172.9`. A header and a row for each box
follow: `frame,id,x,y,w,h,height,right,down,forward`, the last three being the foot in the camera's frame.
"""

import re
import sys
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.io.world_messages import CHI2_90
from prdimp_ros.world import Camera, Locator

HEIGHT, CAR_HEIGHT, CAR_HZ = 1.72, 1.65, 10
LEVEL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # an optical frame that looks along x
_AROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)
BODIES = {
    "cuboid": np.array([(x, y, z) for x in (-0.15, 0.15) for y in (-0.25, 0.25) for z in (0, HEIGHT)]),
    "cylinder": np.array([(0.25 * np.cos(a), 0.25 * np.sin(a), z) for a in _AROUND for z in (0, HEIGHT)]),
}


def drive(path: Path, pixels: float, **settings: Any) -> np.ndarray:
    """For each box: the error over the range, and whether the 90% ellipsoid and ellipse hold the truth."""
    intrinsics = re.findall(r"(\w+)=([\d.]+)", path.read_text().partition("\n")[0])
    camera, pose = Camera(**{name: float(value) for name, value in intrinsics}), np.eye(4)
    pose[:3, :3], pose[2, 3] = LEVEL, CAR_HEIGHT
    locators: dict[float, Locator] = {}
    rows = []
    for frame, walker, *box, _, right, down, forward in np.loadtxt(path, delimiter=",", skiprows=2):
        locator = locators.setdefault(walker, Locator(camera, 0.0, HEIGHT, **settings))
        fix = locator.update(box, pixels**2 * np.eye(4), pose, frame / CAR_HZ)
        error = fix.position - (pose @ (right, down, forward, 1))[:3]
        inside = [error[:n] @ np.linalg.solve(fix.covariance[:n, :n], error[:n]) <= CHI2_90[n] for n in (3, 2)]
        rows.append((np.linalg.norm(error) / np.linalg.norm((right, down, forward)), *inside))
    return np.array(rows)


def flight(degrees: float, body: str, seed: int, seconds: float = 20.0, hertz: float = 30.0) -> np.ndarray:
    """For each frame: the error of the position, of the speed and of the velocity.

    A walker goes at 1.4 m/s, and turns by a right angle over 4 s, halfway. The camera sways along at a height of 15 m.
    """
    noise, camera = np.random.default_rng(seed), Camera(fx=600, fy=600, cx=320, cy=240)
    locator, tilt, foot, rows = Locator(camera, 0.0, HEIGHT), np.radians(degrees), np.zeros(3), []
    rotation = cv2.Rodrigues(np.array([0, tilt, 0]))[0] @ LEVEL
    for stamp in np.arange(0, seconds, 1 / hertz):
        heading = np.pi / 2 * np.clip((stamp - seconds / 2) / 4, 0, 1)
        velocity = 1.4 * np.array([np.cos(heading), np.sin(heading), 0])
        foot = foot + velocity / hertz
        pose = np.eye(4)
        pose[:3, 3] = foot + np.array([np.sin(stamp / 2) - 15 / np.tan(tilt), np.cos(stamp / 3), 15])
        pixels = camera.pixels((foot + BODIES[body] - pose[:3, 3]) @ rotation)
        seen = np.r_[(pixels.min(0) + pixels.max(0)) / 2, np.ptp(pixels, axis=0)] + noise.normal(0, 1, 4)
        pose[:3, :3] = rotation @ cv2.Rodrigues(noise.normal(0, np.radians(0.5), 3))[0]
        fix = locator.update(Box.from_center(*seen), np.eye(4), pose, stamp)
        apart = fix.position - foot, np.linalg.norm(fix.velocity) - 1.4, fix.velocity - velocity
        rows.append([np.linalg.norm(each) for each in apart])
    return np.array(rows)


def main(paths: list[Path]) -> None:
    print("Root mean square of five flights: position (m), speed (m/s), velocity (m/s)")
    for body in BODIES:
        for degrees in (30, 60, 90):
            errors = np.vstack([flight(degrees, body, seed) for seed in range(5)])
            print(f"  {body}, {degrees}° down:", *(f"{value:.2f}" for value in np.sqrt(np.mean(errors**2, 0))))
    if paths:
        print("Median error over range in", *(path.stem for path in paths), "; inside the ellipsoid and the ellipse")
    for pixels, share in [(1, 0.07), (2, 0.07), (4, 0.07), (2, 0.1)] if paths else ():
        drives = [drive(path, pixels, target_height_error=share) for path in paths]
        figures = [*(np.median(rows[:, 0]) for rows in drives), *np.vstack(drives)[:, 1:].mean(0)]
        print(f"  boxes good to {pixels} px, the height to {share:.0%}:", *(f"{value:.1%}" for value in figures))


if __name__ == "__main__":
    main([Path(word) for word in sys.argv[1:]])
