"""The CSV files of `prdimp track`. A CSV has no ids, so each target gets one: OUT.csv, OUT.2.csv and so on."""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from prdimp_ros.files import Batch, writing
from prdimp_ros.io.track_csv import HEADER
from prdimp_ros.signals import is_closed, silence

_CHUNK_BYTES = 2**20  # of a file, in memory while it is hashed
_log = logging.getLogger(__name__)


class _Table:
    def __init__(self, name: object, stream: TextIO) -> None:
        self.name, self.stream, self.last_frame = name, stream, -1


class Tables:
    """Targets are numbered from 0. A further target's file is named by a number too, since an id may be any text.

    A hidden file beside OUT.csv has the digests of the further files. By those the next run knows which files it may
    replace or remove: not one that the user has named, made or changed.
    """

    def __init__(self, path: Path | None, batch: Batch, on_unread: Callable[[], object], header: str = HEADER) -> None:
        """Without a path, rows go to standard output. `on_unread` hears that their reader, such as `head`, has gone."""
        self._batch, self._on_unread, self._header = batch, on_unread, header
        self._path = None if path is None or path.is_char_device() or path.is_fifo() else path
        """None for a stream, which takes only the first target."""
        self._tables = [self._open(path) if path else _Table("standard output", sys.stdout)]
        self._further: dict[int, Path] = {}
        """Each further file's scratch path, by the number in its name."""
        self._taken = self._clear_earlier_run(self._path) if self._path else set()

    def __enter__(self) -> "Tables":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        files = [table for table in self._tables if table.stream is not sys.stdout]
        try:
            if error_type is None:
                for table in files:
                    with writing(table.name):
                        table.stream.close()
                if self._path and self._further:
                    lines = [f"{number} {_digest(scratch)}\n" for number, scratch in self._further.items()]
                    self._batch.write(_digest_file(self._path), "".join(lines))
        finally:
            for table in files:
                with suppress(OSError):  # the first error is the one to tell
                    table.stream.close()

    @property
    def is_stream(self) -> bool:
        return self._path is None

    @property
    def is_printed(self) -> bool:
        return self._tables[0].stream is sys.stdout

    def add(self, target: int) -> Path | None:
        """Makes room for the next target, and gives its file, if it has one."""
        if target == 0:
            return self._path
        if self._path is None:
            _log.warning("only the first target is printed: with --output OUT.csv, each gets a file")
            return None
        number = max(self._further, default=1) + 1
        while number in self._taken:
            number += 1
        self._tables.append(self._open(path := _numbered(self._path, number)))
        self._further[number] = Path(self._tables[-1].stream.name)
        return path

    def write(self, target: int, frame: int, row: str) -> None:
        """A frame that the target's file has reached already is left as it is."""
        if target >= len(self._tables) or frame <= (table := self._tables[target]).last_frame:
            return
        # The header comes with the first row, so a refused box leaves only its error.
        text, table.last_frame = f"{self._header}\n{row}" if table.last_frame < 0 else row, frame
        with writing(table.name):
            try:
                print(text, file=table.stream, flush=self.is_stream)
            except OSError as error:
                if not isinstance(error, BrokenPipeError) and not is_closed(table.stream):
                    raise
                silence(table.stream)
                self._on_unread()

    def _open(self, path: Path) -> _Table:
        with self._batch.path(path) as scratch:
            return _Table(path, scratch.open("w"))

    def _clear_earlier_run(self, path: Path) -> set[int]:
        """Has its further files removed with the batch, and gives the numbers of the files that must stay."""
        known, taken = [], set()
        with suppress(OSError):
            known = _digest_file(path).read_text(errors="replace").splitlines()
            self._batch.remove(_digest_file(path))
        pattern = re.compile(rf"{re.escape(path.stem)}\.([2-9]|[1-9][0-9]+){re.escape(path.suffix)}")
        for other in sorted(path.parent.glob(f"*{path.suffix}")):
            if match := pattern.fullmatch(other.name):
                if known and f"{match[1]} {_digest(other)}" in known:
                    self._batch.remove(other)
                else:
                    taken.add(int(match[1]))
                    _log.warning("%s is left as it is, and is no part of this run", other)
        return taken


def _numbered(path: Path, number: int) -> Path:
    return path.with_suffix(f".{number}{path.suffix}")


def _digest_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.targets")


def _digest(path: Path) -> str | None:
    """None for what is no readable file."""
    digest = hashlib.sha256()
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
            return digest.hexdigest()
    return None
