"""Frames that are named by their time: `12.4.jpg`, `left_1700000000.525.png`, `1403636579763555584.png`."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

_TIME = re.compile(r"(?P<before>.*?)(?<![0-9])(?<![0-9][.,])(?P<whole>[0-9]+)(?:[.,](?P<part>[0-9]+))?(?P<after>\D*)")
_MAY_BE_TIME = re.compile(r"[0-9][.,][0-9]|[0-9]{10}")
# Seconds, ms, µs or ns since 1970, from 2008 to 2033; no counter and no calendar date looks like it.
_DATE = re.compile(r"1[2-9][0-9]{8}([0-9]{3}){0,3}")
_MOST_SECONDS = 2**31  # what a ROS stamp holds


def named_times(names: Sequence[str]) -> dict[str, Decimal]:
    """The seconds in each name of a series that is named by time, which most of `names` must be; or nothing."""
    stems = {name: os.path.splitext(name)[0].casefold() for name in names}
    if 3 * sum(bool(_MAY_BE_TIME.search(stem)) for stem in stems.values()) < len(names):
        return {}
    matches = {name: match for name, stem in stems.items() if (match := _TIME.fullmatch(stem))}
    series = Counter(match.group("before", "after") for match in matches.values()).most_common(1)
    if not series or series[0][1] < 2:
        return {}
    around = series[0][0]
    own = {name: match for name, match in matches.items() if match.group("before", "after") == around}
    others = [match for name, match in matches.items() if name not in own]
    if 2 * len(own) <= len(names) or any(_shape(match["before"]) == _shape(around[0]) != "" for match in others):
        return {}  # another number in the names changes too
    wholes, parts = [match["whole"] for match in own.values()], [match["part"] or "" for match in own.values()]
    if _are_bare_nanoseconds(parts):
        parts = [part.zfill(9) for part in parts]
    is_date = all(map(_DATE.fullmatch, wholes))
    times = {
        name: Decimal(f"{whole}.{part}e{10 - len(whole) if is_date else 0}")
        for name, whole, part in zip(own, wholes, parts, strict=True)
    }
    if is_date:
        return times
    # take2.0001 and take2.1 to take2.10 are a take and its frames.
    one_take = len(set(wholes)) == 1 and len(set(map(len, parts))) == 1
    is_counter = around[0] and (one_take or len(set(times.values())) < len(times))
    return times if any(parts) and not is_counter else {}


def named_stamps(names: Sequence[str]) -> list[int] | None:
    """Each frame's stamp in nanoseconds, if all are named by time."""
    times = named_times(names)
    if not times or len(times) < len(names) or max(times.values()) >= _MOST_SECONDS:
        return None
    return [round(times[name].scaleb(9)) for name in names]


def _shape(text: str) -> str:
    return re.sub("[0-9]+", "#", text)


def _are_bare_nanoseconds(parts: list[str]) -> bool:
    """ROS programs often print `{sec}.{nanosec}`, which loses the zeros after the point."""
    lengths = [len(part) for part in parts if part != "0"]
    padded = any(part.startswith("0") and part != "0" for part in parts)
    return not padded and max(lengths, default=0) == 9 and min(lengths) >= 6
