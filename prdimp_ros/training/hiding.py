"""Scenery drawn over a target: all of it, to leave strangers alone in its scene, or a part, as a post does."""

import cv2
import numpy as np

from prdimp_ros.geometry import Box, iou
from prdimp_ros.training.sources import View, is_trackable


def cover(image: np.ndarray, region: Box, target: Box, rng: np.random.Generator) -> None:
    """Draw over `region`, with soft edges, what lies beside the target."""
    height, width = image.shape[:2]
    left, top = max(int(region.x) - 2, 0), max(int(region.y) - 2, 0)
    right, bottom = min(int(region.x + region.w) + 3, width), min(int(region.y + region.h) + 3, height)
    if min(right - left, bottom - top) < 3:
        return
    rows, columns = np.arange(top, bottom), np.arange(left, right)
    way = rng.choice([-1, 1]) * rng.uniform(1.25, 1.8)
    if target.w / width < target.h / height:
        columns = (columns + int(way * max(target.w, region.w))) % width
    else:
        rows = (rows + int(way * max(target.h, region.h))) % height
    scenery = image[np.ix_(rows, columns)]
    if rng.random() < 0.4:
        scenery = cv2.blur(scenery, (max(len(columns) // 3, 1), max(len(rows) // 3, 1)))
    alpha = cv2.blur(np.ones(scenery.shape[:2], np.float32), (5, 5), borderType=cv2.BORDER_CONSTANT) ** 2
    image[top:bottom, left:right] = cv2.blendLinear(scenery, image[top:bottom, left:right], alpha, 1 - alpha)


def part_of(box: Box, rng: np.random.Generator) -> Box:
    """A post through the box, or a wall before one side of it."""
    share = rng.uniform(0.2, 0.55)
    if rng.random() < 0.6:
        return Box(box.x + rng.uniform(-0.1, 1.1 - share) * box.w, box.y - box.h, share * box.w, 3 * box.h)
    return Box(box.x - box.w, box.y + ((1 - share) if rng.random() < 0.75 else -0.2) * box.h, 3 * box.w, share * box.h)


def without_target(view: View, rng: np.random.Generator) -> tuple[View, bool]:
    """The view with its target covered, and whether its box has moved to a real stranger."""
    image, box = view.image.copy(), view.box
    cover(image, Box.from_center(*box.center, 1.15 * box.w, 1.15 * box.h), box, rng)
    others = [Box(*other) for other in view.others]
    others = [o for o in others if is_trackable(o) and iou(o, box) < 0.05 and 0.5 < o.size / box.size < 2]
    if not others:
        return view._replace(image=image), False
    return View(image, others[rng.integers(len(others))], view.category, still=view.still), True
