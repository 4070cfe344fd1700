"""Examples for the identity network: portraits of one object, among its like under the same camera."""

from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, iou, portrait, warp
from prdimp_ros.models.architecture import PORTRAIT_MARGIN, PORTRAIT_SIDE
from prdimp_ros.training.collage import Cutout, Cutouts, likely_category, paste, recolour
from prdimp_ros.training.drawing import DrawnSet
from prdimp_ros.training.hiding import cover, part_of
from prdimp_ros.training.sources import Source, View, is_trackable

_STAGE, _SIZE = 96, 36
"""A portrait is cut from a square of this side, with an object of this size in its middle."""
_MIDDLE = np.full(2, _STAGE / 2)
_OF_A_COLLAGE, _OF_FOOTAGE = (0, 0, 1, 1, 2, 2, 3, 3), (0, 0, 0, 1, 2, 3, 4, 5)
Staged = tuple[np.ndarray, Box]


class Lineup(NamedTuple):
    portraits: np.ndarray
    """(8, side, side, 3) BGR."""
    identities: np.ndarray
    skipped: int


class LineupSet(DrawnSet[Lineup]):
    def _draw(self, rng: np.random.Generator, skipped: int) -> Lineup:
        source = self._source(rng)
        is_collage = isinstance(source, Cutouts)
        staged = _collage(source, rng) if isinstance(source, Cutouts) else self._footage(source, rng)
        portraits = [_cut(image, box, rng) for image, box in staged]
        identities = np.array(_OF_A_COLLAGE if is_collage else _OF_FOOTAGE)
        return Lineup(_under_one_camera(portraits, self._settings.grey, rng), identities, skipped)

    def _footage(self, source: Source, rng: np.random.Generator) -> list[Staged]:
        views = source.draw(rng, _OF_FOOTAGE.count(0))
        others = [self._other(views[index % len(views)], rng) for index in range(max(_OF_FOOTAGE))]
        return [_staged(view.image, view.box) for view in views] + others

    def _other(self, view: View, rng: np.random.Generator) -> Staged:
        """A neighbour; a stranger in the target's very place, so that the background gives nothing away; or scenery."""
        neighbours = [box for box in map(Box._make, view.others) if is_trackable(box) and iou(box, view.box) < 0.2]
        if neighbours and rng.random() < 0.7:
            return _staged(view.image, neighbours[rng.integers(len(neighbours))])
        if self._cutouts and rng.random() < 0.6:
            image, box = _staged(view.image, view.box)
            cover(image, box, box, rng)
            stranger = self._cutouts.draw(rng, view.category or likely_category(box))
            return image, paste(image, stranger, _MIDDLE, _SIZE, 0.0, rng) or box
        bearing = rng.uniform(0, 2 * np.pi)
        way = np.array([np.cos(bearing), np.sin(bearing)])
        x, y = view.box[:2] + way / np.abs(way).max() * rng.uniform(0.7, 1.5) * view.box[2:]
        return _staged(view.image, view.box._replace(x=x, y=y))


def _staged(image: np.ndarray, box: Box) -> Staged:
    scale = _SIZE / box.size
    pixels = warp(image, np.c_[scale * np.eye(2), _MIDDLE - scale * np.array(box.center)], _STAGE)
    return pixels, Box.from_center(_STAGE / 2, _STAGE / 2, scale * box.w, scale * box.h)


def _collage(cutouts: Cutouts, rng: np.random.Generator) -> list[Staged]:
    cast = [cutouts.draw(rng, "person" if rng.random() < 0.45 else "")]
    while len(cast) <= max(_OF_A_COLLAGE):
        like = cast[0] if rng.random() < 0.2 else cutouts.draw(rng, cast[0].category)
        cast.append(recolour(like, rng) if like is cast[0] or rng.random() < 0.2 else like)
    cast = [_as_upright_as(cast[0], member) for member in cast]
    backdrops, staged = [cutouts.backdrop(rng) for _ in range(2)], []
    for index, identity in enumerate(_OF_A_COLLAGE):
        photograph, crop = backdrops[index % 2]  # one backdrop shows everyone, and nobody twice
        x, y = rng.normal((crop.x, crop.y), 0.1 * crop.extent)
        image = crop._replace(x=x, y=y, scale=crop.extent / 2 / _STAGE, side=_STAGE).cut(photograph)
        if rng.random() < 0.3:
            behind = cast[(identity + rng.integers(1, len(cast))) % len(cast)]
            paste(image, behind, _MIDDLE + rng.normal(0, 0.35 * _SIZE, 2), _SIZE, 0.0, rng)
        box = paste(image, cast[identity], _MIDDLE, _SIZE, rng.normal(0, 0.15), rng)
        staged.append((image, box or Box.from_center(_STAGE / 2, _STAGE / 2, _SIZE, _SIZE)))
    return staged


def _as_upright_as(first: Cutout, other: Cutout) -> Cutout:
    """Of the same proportions, since a stranger's box will have the target's."""
    return other._replace(pixels=cv2.resize(other.pixels, first.pixels.shape[1::-1]))


def _cut(image: np.ndarray, box: Box, rng: np.random.Generator) -> np.ndarray:
    """As a tracker would: a little off, and sometimes partly hidden."""
    if rng.random() < 0.1:
        cover(image, part_of(box, rng), box, rng)
    size = np.array(box[2:]) * np.exp(rng.normal(0, 0.08) + rng.normal(0, 0.08, 2))
    cx, cy = box.center + size * rng.normal(0, 0.06, 2)
    angle = rng.normal(0, 0.4 if rng.random() < 0.15 else 0.05)
    pixels = portrait(image, Box.from_center(cx, cy, *(PORTRAIT_MARGIN * size)), PORTRAIT_SIDE, angle)
    return pixels[:, ::-1] if rng.random() < 0.5 else pixels


def _under_one_camera(portraits: list[np.ndarray], grey: float, rng: np.random.Generator) -> np.ndarray:
    """Colours and contrast are the camera's. Light and sharpness differ from frame to frame."""
    colours = np.eye(3)[rng.permutation(3)] if rng.random() < 0.3 else np.eye(3)
    saturation = 0.0 if rng.random() < grey else rng.uniform(0.4, 1.2)
    colours = saturation * colours + (1 - saturation) * np.array([0.114, 0.587, 0.299])
    contrast, softness = rng.uniform(0.55, 1.1), rng.choice([0.3, 0.6, 1.0])
    black = rng.uniform(0, 160) * max(1 - contrast, 0)
    styled = []
    for pixels in portraits:
        gains = contrast * np.exp(rng.normal(0, 0.13) + rng.normal(0, 0.025, 3) * (saturation > 0))
        lit = cv2.transform(pixels, np.c_[colours * gains[:, None], np.full(3, black + rng.normal(0, 5))])
        across, down = softness * np.exp(rng.normal(0, 0.4, 2))
        styled.append(cv2.GaussianBlur(lit, (0, 0), across, sigmaY=down))
    return np.stack(styled)
