"""What the page shows of one frame: each target's label, or why it has none and which boxes there are to choose."""

from typing import Any

import numpy as np

from prdimp_ros.labelling.marks import Start
from prdimp_ros.labelling.opinions import RULE
from prdimp_ros.labelling.session import Session
from prdimp_ros.labelling.timeline import Kind, Timeline

_Opinions = list[tuple[Start, np.ndarray]]
_VERDICTS = {
    Kind.UNREACHED: "The tracking has not reached this frame.",
    Kind.AGREED: "Model-labelled.",
    Kind.ABSENT: "You have marked the target absent.",
    Kind.GIVEN: "Your box.",
}


def frame_view(session: Session, frame: int) -> dict[str, Any]:
    views = {id: _target_view(line, frame, opinions) for id, line, opinions in session.at(frame)}
    return {"frame": frame, "targets": views}


def _target_view(line: Timeline, frame: int, opinions: _Opinions) -> dict[str, Any]:
    kind, box = Kind(line.kinds[frame]), line.track.boxes[frame]
    view = {"kind": kind.name.lower(), "box": box.tolist() if _is_box(box) else None}
    if kind is Kind.DISPUTED:
        return view | {"verdict": f"In dispute: {_reason(opinions)}.", "choices": _choices(opinions)}
    return view | {"verdict": _VERDICTS[kind], "choices": []}


def _is_box(box: np.ndarray) -> bool:
    return bool(np.isfinite(box).all())


def _choices(opinions: _Opinions) -> list[dict[str, Any]]:
    boxes = {}
    for start, row in opinions:
        side = "Before" if start.step > 0 else "After"
        if _is_box(agreed := RULE.boxes(row)[0]):
            boxes[side] = agreed
        else:
            suffix = f" {side.lower()}" * (len(opinions) > 1)
            boxes |= {f"Tracker{suffix}": row["box"][0], f"SAM{suffix}": row["sam_box"][0]}
    return [{"name": name, "box": box.tolist()} for name, box in boxes.items() if _is_box(box)]


def _reason(opinions: _Opinions) -> str:
    rows = np.concatenate([row for _, row in opinions])
    agreed = sum(map(_is_box, RULE.boxes(rows)))
    by_tracker, by_sam = any(map(_is_box, rows["box"])), any(map(_is_box, rows["sam_box"]))
    if agreed > 1:
        return "your boxes before and after it lead to different places"
    if agreed:
        return "the models followed this while the target was absent"
    if not rows["has_sam"].any():
        return "the tracker is unsure" if by_tracker else "the tracker does not see the target"
    if by_tracker and by_sam:
        return "the tracker and SAM differ" if RULE.is_sure(rows).any() else "the tracker is unsure"
    if by_tracker or by_sam:
        return f"only {'SAM' if by_sam else 'the tracker'} sees the target"
    return "neither model sees the target"
