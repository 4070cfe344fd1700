"""Plots as SVG text. Each is a whole image, fit for a page or for a file of its own."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.evaluation.metrics import ReliabilityBins

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
STATE_COLOURS = {"tracking": "#009e73", "uncertain": "#e69f00", "lost": "#b2182b", "dropped": "#555555"}
ABSENT_COLOUR = "#dddddd"
_PIXELS_A_POINT = 3
_SHARES = (0, 0.2, 0.4, 0.6, 0.8, 1)


class Axes:
    """A rectangle of the picture, with x over `span` and y over `rise`."""

    def __init__(
        self,
        left: int,
        top: int,
        width: int,
        height: int,
        span: tuple[float, float],
        rise: tuple[float, float] = (0, 1),
    ) -> None:
        self.left, self.top, self.width, self.height, self.span = left, top, width, height, span
        self.bottom, self.rise = top + height, rise

    def x(self, value: float) -> float:
        return self.left + (value - self.span[0]) / (self.span[1] - self.span[0] or 1) * self.width

    def y(self, value: float) -> float:
        return self.bottom - min(max((value - self.rise[0]) / (self.rise[1] - self.rise[0]), 0), 1) * self.height

    def grid(self, levels: Iterable[float], label_drop: int = 15) -> str:
        parts = []
        for level in levels:
            parts.append(f'<path d="M{self.left} {self.y(level):.1f}h{self.width}" stroke="#e3e3e3"/>')
            parts.append(_text(self.left - 6, self.y(level) + 4, f"{level:.8g}", "end"))
        for tick in ticks(*sorted(self.span)):
            parts.append(f'<path d="M{self.x(tick):.1f} {self.top}v{self.height}" stroke="#e3e3e3"/>')
            parts.append(_text(self.x(tick), self.bottom + label_drop, f"{tick:.8g}"))
        return "".join(parts)

    def line(self, xs: ArrayLike, ys: ArrayLike, colour: str, style: str = 'stroke-width="2"') -> str:
        """Broken where y is NaN. A point on its own shows as a dot."""
        steps, pen_down = [], False
        for x, y in zip(np.asarray(xs, float), np.asarray(ys, float), strict=True):
            if not np.isnan(y):
                point = f"{self.x(x):.1f} {self.y(y):.1f}"
                steps.append(f"L{point}" if pen_down else f"M{point}h0")
            pen_down = not np.isnan(y)
        ends = 'stroke-linecap="round" stroke-linejoin="round"'
        return f'<path d="{"".join(steps)}" fill="none" stroke="{colour}" {ends} {style}/>'

    def band(self, marked: np.ndarray, top: float, height: float, colour: str) -> str:
        """Shades the marked frames. A column of pixels is shaded if any of its frames is."""
        columns = min(len(marked), self.width)
        shown = np.maximum.reduceat(marked, np.arange(columns) * len(marked) // columns)
        edges = np.flatnonzero(np.diff(np.concatenate([[0], shown, [0]]))).reshape(-1, 2) * self.width / columns
        steps = "".join(f"M{self.left + a:.1f} {top}h{b - a:.1f}v{height}h{a - b:.1f}z" for a, b in edges)
        return f'<path d="{steps}" fill="{colour}"/>' if steps else ""


def ticks(low: float, high: float) -> np.ndarray:
    rough = max(high - low, 1e-9) / 6
    step = min(s for s in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if s >= rough)
    step = max(step, 1) if high - low > 1 else step
    return np.arange(int(np.ceil(low / step - 1e-9)), int(high / step + 1e-9) + 1) * step


def _text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def _svg(width: int, height: int, title: str, body: str) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" role="img" font-family="sans-serif" font-size="12" fill="#222">'
        f'<title>{escape(title)}</title><rect width="{width}" height="{height}" fill="#fff"/>{body}</svg>'
    )


def colour_of(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def chart(
    axes: Axes, titles: tuple[str, str, str], marks: str, legend: dict[str, str], levels: Iterable[float] = _SHARES
) -> str:
    title, x_label, y_label = titles
    middle, centre = axes.top + axes.height / 2, axes.left + axes.width / 2
    parts = [axes.grid(levels), marks, _text(centre, 18, title, style='font-weight="bold"')]
    parts.append(_text(centre, axes.bottom + 33, x_label))
    parts.append(_text(14, middle, y_label, style=f'transform="rotate(-90 14 {middle})"'))
    for row, (label, colour) in enumerate(legend.items()):
        y = axes.bottom + 52 + 17 * row
        parts.append(f'<path d="M{axes.left} {y - 4}h18" stroke="{colour}" stroke-width="3"/>')
        parts.append(_text(axes.left + 25, y, label, "start"))
    return _svg(axes.left + axes.width + 16, axes.bottom + 45 + 17 * len(legend), title, "".join(parts))


def curve_plot(titles: tuple[str, str, str], xs: ArrayLike, curves: Mapping[str, ArrayLike]) -> str:
    """`titles` are those of the plot, its x axis and its y axis."""
    axes = Axes(48, 30, 290, 230, (float(np.min(xs)), float(np.max(xs))))
    legend = {label: colour_of(index) for index, label in enumerate(curves)}
    return chart(axes, titles, "".join(axes.line(xs, curves[name], legend[name]) for name in curves), legend)


def reliability_diagram(
    bins: Mapping[str, ReliabilityBins | None],
    titles: tuple[str, str, str] = ("Reliability", "Confidence", "Share with IoU > 0.5"),
) -> str:
    """Stated confidence against how often it came true. A dot's area grows with its frames."""
    axes = Axes(48, 30, 290, 230, (0, 1))
    marks, legend = [axes.line([0, 1], [0, 1], "#999", 'stroke-dasharray="4 4"')], {}
    for index, (label, own) in enumerate(bins.items()):
        if own is None:  # it keeps its colour for the other plots
            continue
        colour = legend[label] = colour_of(index)
        frames, stated, observed = (np.asarray(v, float)[np.asarray(own.frames) > 0] for v in own)
        marks.append(axes.line(stated, observed, colour))
        for count, x, y in zip(frames, stated, observed, strict=True):
            radius = 2 + 7 * np.sqrt(count / frames.sum())
            marks.append(
                f'<circle cx="{axes.x(x):.1f}" cy="{axes.y(y):.1f}" r="{radius:.1f}" fill="{colour}" '
                f'fill-opacity="0.8"><title>{count:.0f} frames</title></circle>'
            )
    return chart(axes, titles, "".join(marks), legend)


def _thinned(values: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest of each stretch of frames, so that a short failure still shows."""
    starts = np.unique(np.arange(points) * len(values) // points)
    return starts + 0.5, np.fmin.reduceat(values, starts)


def timeline(
    overlaps: np.ndarray,
    confidence: np.ndarray,
    states: np.ndarray,
    absent: np.ndarray,
    width: int = 1296,
    numbers: np.ndarray | None = None,
) -> str:
    """Overlap and confidence over the frames, above a strip of states.

    `numbers` has each entry's frame in the footage. An entry lasts until the next, and a backward run counts down.
    """
    numbers = np.arange(len(overlaps)) if numbers is None else numbers
    played, sign = np.abs(numbers - numbers[0]), -1 if numbers[-1] < numbers[0] else 1
    steps = np.searchsorted(played, np.arange(played[-1] + 1), "right") - 1
    overlaps, confidence, states, absent = (values[steps] for values in (overlaps, confidence, states, absent))
    start = numbers[0] - sign / 2  # so that a frame's tick is in its middle
    axes = Axes(34, 8, width - 56, 72, (start, start + sign * len(steps)))
    points = width // _PIXELS_A_POINT
    parts = [axes.band(absent, axes.top, axes.height, ABSENT_COLOUR), axes.grid((0, 0.5, 1), label_drop=25)]
    parts += [axes.band(states == state, axes.bottom + 4, 7, colour) for state, colour in STATE_COLOURS.items()]
    frames, least_sure = _thinned(confidence, points)
    parts.append(axes.line(start + sign * frames, least_sure, COLOURS[3], 'stroke-width="1.5"'))
    # Sparse labels are joined up; only an absent target breaks the line.
    frames, lowest = _thinned(overlaps, points)
    drawn = ~np.isnan(lowest) | absent[frames.astype(int)]
    parts.append(axes.line(start + sign * frames[drawn], lowest[drawn], COLOURS[0]))
    return _svg(width, 110, "Overlap, confidence and state by frame", "".join(parts))
