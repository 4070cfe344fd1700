"""The CSV that `prdimp track` writes. Columns may be added at the end; these never change."""

import math

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.io.labels.stamps import spell_stamp
from prdimp_ros.targets.world import Placement

UPPER = np.triu_indices(4)
COVARIANCE_COLUMNS = [f"cov_{row}{column}" for row, column in zip(*UPPER, strict=True)]
HEADER = f"frame,stamp,state,confidence,x,y,w,h,{','.join(COVARIANCE_COLUMNS)},ms,vx,vy,identity,track_id"
_FIX_UPPER = np.triu_indices(3)
_FIX_COLUMNS = [
    "x",
    "y",
    "z",
    "vx",
    "vy",
    "vz",
    *(f"cov_{row}{column}" for row, column in zip(*_FIX_UPPER, strict=True)),
]
WORLD_HEADER = ",".join([HEADER, *(f"world_{name}" for name in (*_FIX_COLUMNS, "since_seen", "safe"))])


def csv_row(
    frame: int,
    stamp_ns: int | None,
    state: str,
    confidence: float,
    box: ArrayLike,
    covariance: np.ndarray | None,
    ms: float,
    velocity: ArrayLike = (math.nan, math.nan),
    identity: float = math.nan,
    track_id: float = math.nan,
) -> str:
    """What a tracker does not give stays empty."""
    spread = np.full(10, math.nan) if covariance is None else covariance[UPPER]
    cells = [str(frame), "" if stamp_ns is None else spell_stamp(stamp_ns), state, _spell(confidence, ".6f")]
    cells += [_spell(value, ".4f") for value in np.asarray(box)]
    cells += [_spell(value, ".9g") for value in spread]  # enough digits to stay positive definite
    cells += [_spell(ms, ".3f"), *(_spell(value, ".4f") for value in np.asarray(velocity))]
    return ",".join([*cells, _spell(identity, ".6f"), _spell(track_id, ".0f")])


def world_cells(placement: Placement) -> str:
    """What `WORLD_HEADER` adds to a row."""
    if (fix := placement.fix) is None:
        return "," * (len(_FIX_COLUMNS) + 1) + "0"
    cells = [_spell(value, ".4f") for value in (*fix.position, *fix.velocity)]
    cells += [_spell(value, ".9g") for value in fix.covariance[_FIX_UPPER]]
    return ",".join([*cells, _spell(fix.since_seen, ".3f"), "0" if placement.doubt else "1"])


def _spell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)
