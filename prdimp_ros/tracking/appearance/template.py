"""A picture of one object, and the places in a thumbnail of an image that are most like it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.tracking.appearance import constants as const
from prdimp_ros.tracking.measurement.response_map import ResponseMap
from prdimp_ros.tracking.motion.bounds import moved_to


class Template(NamedTuple):
    """A picture of the target with a margin."""

    pixels: np.ndarray
    extent: tuple[float, float]
    """Its width and height in the image that it came from."""

    @classmethod
    def cut(cls, response: ResponseMap, box: Box) -> "Template":
        (x, y, w, h), patch, scale = response.crop.box_to_patch(box), response.patch, response.crop.scale
        margin = const.TEMPLATE_MARGIN * math.sqrt(w * h)
        left, top = (min(max(round(start - margin), 0), len(patch) - 1) for start in (x, y))
        pixels = patch[top : max(round(y + h + margin), top + 1), left : max(round(x + w + margin), left + 1)]
        return cls(pixels, (pixels.shape[1] * scale, pixels.shape[0] * scale))


def template_matches(image: np.ndarray, template: Template, wanted: Box, visited: Sequence[Box]) -> list[Box]:
    """A few boxes of the `wanted` size where the image is most like the template, away from those `visited`."""
    height, width = image.shape[:2]
    scale = min(const.THUMBNAIL_TARGET / wanted.size, math.sqrt(const.THUMBNAIL_PIXELS / (width * height)))
    size = max(round(width * scale), 4), max(round(height * scale), 4)
    # Sampling before averaging keeps the cost apart from the image's size.
    sampled = cv2.resize(image, (2 * size[0], 2 * size[1]))
    thumbnail = three_channels(cv2.resize(sampled, size, interpolation=cv2.INTER_AREA))
    shown = np.add((wanted.w, wanted.h), 2 * const.TEMPLATE_MARGIN * wanted.size) * scale
    w, h = shown.round().clip(3, size).astype(int).tolist()
    pattern = three_channels(cv2.resize(template.pixels, (w, h), interpolation=cv2.INTER_AREA))
    match = correlation(thumbnail, pattern)
    cell, reach = np.divide((width, height), size), max(round(wanted.size * scale), 1)

    def rule_out(box: Box) -> None:
        column, row = (box.center / cell - (w / 2, h / 2)).round().astype(int)
        match[max(row - reach, 0) : max(row + reach + 1, 0), max(column - reach, 0) : max(column + reach + 1, 0)] = -2

    for box in visited:
        rule_out(box)
    boxes = []
    for _ in range(const.MATCHES):
        row, column = divmod(int(match.argmax()), match.shape[1])
        boxes.append(moved_to(wanted, cell * (column + w / 2, row + h / 2)))
        rule_out(boxes[-1])
    return boxes


def correlation(image: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """OpenCV's `TM_CCOEFF_NORMED` of two colour pictures, without the Fourier transforms that a small pattern wastes.

    It is 0 where either is flat.
    """
    (height, width), corner = pattern.shape[:2], (0, 0)
    kernels = cv2.split(pattern.astype(np.float32) - pattern.mean((0, 1), np.float32))
    planes = np.array(cv2.split(image), np.float32) - 127  # the sums of squares keep more digits

    def means(values: np.ndarray) -> np.ndarray:
        return cv2.boxFilter(values, -1, (width, height), anchor=corner)

    products = sum(cv2.filter2D(plane, -1, each, anchor=corner) for plane, each in zip(planes, kernels, strict=True))
    variance = means(np.einsum("chw,chw->hw", planes, planes)) - sum(means(plane) ** 2 for plane in planes)
    energy = width * height * float(np.square(kernels).sum())
    scores = products / np.sqrt(np.maximum(variance, const.FLAT_VARIANCE) * energy + 1e-6)
    return scores[: len(image) - height + 1, : image.shape[1] - width + 1]


def three_channels(image: np.ndarray) -> np.ndarray:
    image = np.atleast_3d(image)
    return np.ascontiguousarray(image[..., :3] if image.shape[2] > 1 else image.repeat(3, 2))
