"""A progress bar, where tqdm is installed. The light install has none."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def progress(frames: Iterable[Item], total: int | None, is_hidden: bool) -> Iterator[Iterable[Item]]:
    try:
        from tqdm import tqdm
        from tqdm.contrib.logging import logging_redirect_tqdm
    except ImportError:
        is_hidden = True
    if is_hidden or not sys.stderr.isatty():
        yield frames
        return
    with logging_redirect_tqdm(), tqdm(frames, total=total, unit="frame") as bar:
        yield bar
