"""Drawn scenes with known boxes: a badge that crosses mottled ground, and what can happen to it."""

import functools

import cv2
import numpy as np

from prdimp_ros import Box

WIDTH, HEIGHT, SIDE = 480, 320, 40


@functools.cache
def ground(seed=0):
    noise = np.random.default_rng(seed).integers(70, 150, (HEIGHT // 16, WIDTH // 16, 3), np.uint8)
    return cv2.resize(noise, (WIDTH, HEIGHT), interpolation=cv2.INTER_CUBIC)


def badge(side=SIDE):
    sprite = np.full((80, 80, 3), (200, 60, 20), np.uint8)
    cv2.circle(sprite, (40, 40), 28, (0, 230, 250), -1)
    cv2.line(sprite, (10, 70), (70, 10), (0, 0, 0), 7)
    return cv2.resize(sprite, (side, side), interpolation=cv2.INTER_AREA)


def picture(*boxes):
    image = ground().copy()
    for x, y, w, _ in boxes:
        image[y : y + w, x : x + w] = badge(w)
    return image


def box_at(frame):
    return Box(60 + 4 * frame, 100 + frame, SIDE, SIDE)


def follow(tracker, frames):
    """Start on frame 0 and track up to `frames`; returns every result."""
    first = tracker.init(picture(box_at(0)), box_at(0))
    return [first] + [tracker.update(picture(box_at(frame))) for frame in range(1, frames)]
