"""The plot from above: where the target and the camera went, and where each tracker put the target."""

from collections.abc import Mapping

import numpy as np

from prdimp_ros.evaluation.report.plots import Axes, chart, colour_of, ticks
from prdimp_ros.evaluation.world import WorldTrack

_SIDE = 300  # pixels
_LEAST_METRES = 2.0  # across, so that a target that stands is not magnified into a scribble
_MOST_POINTS = 2000  # of a line, so that a long flight does not swell the page


def map_plot(title: str, tracks: Mapping[str, WorldTrack | None]) -> str:
    """One metre is as long along both axes. A tracker without a track keeps its colour for the other plots."""
    first = next(track for track in tracks.values() if track)
    lines = {"the camera": (first.cameras[:, :2], "#999999"), "the truth": (first.truth, "#000000")}
    for index, (name, track) in enumerate(tracks.items()):
        if track:
            lines[f"as {name} has it"] = track.positions, colour_of(index)
    points = np.vstack([each for each, _ in lines.values()])
    points = points[np.isfinite(points).all(1)] if np.isfinite(points).any() else np.zeros((1, 2))
    side = 1.1 * max(np.ptp(points, axis=0).max(), _LEAST_METRES)
    left, bottom = (points.min(0) + points.max(0) - side) / 2
    axes = Axes(58, 30, _SIDE, _SIDE, (left, left + side), (bottom, bottom + side))
    marks = []
    for each, colour in lines.values():
        xs, ys = each[:: 1 + len(each) // _MOST_POINTS].T
        marks.append(axes.line(xs, ys, colour))
    titles = f"{title} from above", f"x in {first.frame_id} (m)", "y (m)"
    legend = {name: colour for name, (_, colour) in lines.items()}
    return chart(axes, titles, "".join(marks), legend, ticks(bottom, bottom + side))
