"""The part of a patch that the paper's box head needs, to score boxes near one box."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from prdimp_ros.geometry import Box
from prdimp_ros.runtime.engine import Array

_STRIDES = (8, 16)
_HALO = 2  # cells that the head's two 3×3 convolutions reach
_MARGIN = 0.45  # box sizes that refinement and the density's views stray


class Window(NamedTuple):
    """Edges in patch pixels, on whole cells of both maps."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, box: Box, side: int) -> "Window":
        cell = max(_STRIDES)

        def span(start: float, length: float) -> tuple[int, int]:
            margin = _MARGIN * max(length, box.size)
            low = min(max(math.floor((start - margin) / cell) * cell, 0), side - cell)
            return low, min(max(math.ceil((start + length + margin) / cell) * cell, low) + cell, side)

        (left, right), (top, bottom) = span(box.x, box.w), span(box.y, box.h)
        return cls(left, top, right, bottom)

    def cut(self, maps: Sequence[Array]) -> list[Array]:
        """The window of each map, with the cells round it that its convolutions read."""
        parts = []
        for values, stride in zip(maps, _STRIDES, strict=True):
            left, top, right, bottom = (edge // stride for edge in self)
            parts.append(values[..., max(top - _HALO, 0) : bottom + _HALO, max(left - _HALO, 0) : right + _HALO])
        return parts

    def trim(self, maps: Sequence[Array]) -> list[Array]:
        """Maps computed from `cut`, without those further cells, which are wrong."""
        parts = []
        for values, stride in zip(maps, _STRIDES, strict=True):
            left, top, right, bottom = (edge // stride for edge in self)
            x, y = min(left, _HALO), min(top, _HALO)
            parts.append(values[..., y : y + bottom - top, x : x + right - left])
        return parts
