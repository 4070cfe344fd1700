"""Reading a text file of numbers as headings and rows."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import DataError
from prdimp_ros.io.labels.splitting import DELIMITER, NUMBER, normalise_lines, split_line
from prdimp_ros.io.text import read_plain

MAX_CELLS = 16_000_000  # four for each line that a text file may have
_MAX_LINE = 100_000  # characters: room for a polygon of several thousand corners
_MAX_TITLES = 2**17  # characters above the first row; past this, the file is prose
_EXPECTED = "one x,y,w,h line a frame, rows under a header such as frame,x,y,w,h, or MOTChallenge's rows"
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
_NUMBER = re.compile(NUMBER)
_COMMENT = re.compile(r"^[ \t]*#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t]).*", re.M)  # not a spreadsheet's #N/A, #REF! or ####
_THOUSANDS = re.compile(r"-?[1-9][.,][0-9]{3}")


@dataclass(frozen=True, eq=False)
class _Rows(Sequence[list[str]]):
    """Reads like a list of rows, but keeps one string a row: one for each cell would take gigabytes at the limits."""

    joined: list[str]
    is_spaced: bool = False

    def __len__(self) -> int:
        return len(self.joined)

    def __getitem__(self, index: Any) -> Any:
        found = self.joined[index]
        return found.split(DELIMITER) if isinstance(found, str) else list(_Rows(found))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[list[str]]
    """The lines of text above the numbers, in lower case: titles, a header, units."""
    rows: Sequence[list[str]]
    lines: list[int]
    """Each row's line number."""
    heading_lines: list[tuple[int, str]] = field(default_factory=list)
    """Each heading's line number, and the line as it was written."""

    @cached_property
    def _joined(self) -> list[str]:
        return self.rows.joined if isinstance(self.rows, _Rows) else list(map(DELIMITER.join, self.rows))

    @property
    def is_spaced(self) -> bool:
        """Whether only spaces separate the first row's values in the file."""
        return isinstance(self.rows, _Rows) and self.rows.is_spaced

    @cached_property
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""
        return np.array([row.count(DELIMITER) + 1 for row in self._joined], int)

    @cached_property
    def filled_widths(self) -> np.ndarray:
        """The same without trailing empty cells."""
        trimmed = (row.rstrip(DELIMITER) for row in self._joined)
        return np.array([row.count(DELIMITER) + 1 if row else 0 for row in trimmed], int)

    def error(self, row: int, problem: str) -> DataError:
        return DataError(f"{self.path}:{self.lines[row]}: {problem}")

    def without_boxes(self) -> DataError:
        """The error for a table with no rows."""
        found = f", only a header or text, such as {self.heading_lines[0][1][:60]!r}" if self.heading_lines else ""
        return DataError(f"{self.path}: no boxes{found}; expected {_EXPECTED}")

    def select(self, rows: np.ndarray) -> "Table":
        """Only the rows of these indices."""
        if np.array_equal(rows, np.arange(len(self.rows))):
            return self
        kept = rows.tolist()
        return replace(self, rows=_Rows([self._joined[row] for row in kept]), lines=[self.lines[row] for row in kept])

    def without_empty_rows(self) -> "Table":
        return self.select(np.flatnonzero(self.filled_widths))

    def texts(self, columns: Sequence[int]) -> Iterator[list[str]]:
        """Each row's cells in these columns; empty where the row is too short."""
        for row in self._joined:
            cells = row.split(DELIMITER)
            width = len(cells)
            yield [cells[column] if column < width else "" for column in columns]

    def number(self, row: int, cell: str) -> float:
        """A cell's value; NaN for an empty cell or a word for a missing value."""
        if math.isinf(value := _value(cell)):
            raise self.error(row, f"{cell[:40]!r} is not a number")
        return value

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """`number` for these columns, as a (rows, columns) array."""
        values = np.fromiter(map(_value, chain.from_iterable(self.texts(columns))), float).reshape(-1, len(columns))
        if (bad := np.isinf(values)).any():
            row, place = divmod(int(bad.argmax()), len(columns))
            self.number(row, self.rows[row][columns[place]])
        return values

    def refuse_thousands(self, columns: list[int] | None = None) -> None:
        """Refuse columns of pixels or frames in which a point or comma may be a thousands separator."""
        firsts = sorted(filter(None, (next(self._cells_with(mark, columns), None) for mark in ".,")))
        for row, _, text in firsts:
            self.number(row, text)
        if len(firsts) == 2:
            (other_row, _, other), (row, _, text) = firsts
            problem = f"{text!r} and {other!r} on line {self.lines[other_row]} differ in their decimal mark"
            raise self.error(row, f"{problem}; use only one")
        for row, _, text in firsts:
            if all(_THOUSANDS.fullmatch(cell) for *_, cell in self._cells_with("." if "." in text else ",", columns)):
                raise self.error(row, f"{text!r} may be a decimal or thousands; save without thousands separators")

    def _cells_with(self, mark: str, columns: list[int] | None) -> Iterator[tuple[int, int, str]]:
        """The row, column and text of each."""
        wanted = set(columns or ())
        for row, text in enumerate(self._joined):
            if mark in text:
                for column, cell in enumerate(text.split(DELIMITER)):
                    if mark in cell and (columns is None or column in wanted):
                        yield row, column, cell


@lru_cache(2**16)  # label files repeat few values
def _value(cell: str) -> float:
    """NaN for a missing value, and infinite for what is no number."""
    try:  # left to itself, Python would also read 1_000 and the digits of other scripts
        return float(cell.replace(",", ".")) if cell.isascii() and "_" not in cell else math.inf
    except ValueError:
        return math.nan if cell.lower() in _MISSING else math.inf


def read_table(path: Path) -> Table:
    """Blank lines, `#` comments, and rows of empty cells above and below the numbers are left out."""
    text = read_plain(path)
    if kind := _document_kind(text):
        raise DataError(f"{path}: this looks like {kind}, which is not read here; expected {_EXPECTED}")
    if long := re.search(rf"^.{{{_MAX_LINE + 1}}}", text, re.M):
        line = text.count("\n", 0, long.start()) + 1
        raise DataError(f"{path}:{line}: the line is longer than the limit of {_MAX_LINE} characters")
    headings, heading_lines, start = _read_headings(path, text)
    body = _COMMENT.sub("", text[start:]) if "#" in text else text[start:]
    header_widths = tuple({len(heading) for heading in headings if sum(map(bool, heading)) >= 4})
    rows, lines, count = [], [], 0
    for line, row in enumerate(normalise_lines(body, header_widths), text.count("\n", 0, start) + 1):
        if row:
            rows.append(row)
            lines.append(line)
            if (count := count + row.count(DELIMITER) + 1) > MAX_CELLS:
                raise DataError(f"{path}: more than the limit of {MAX_CELLS:,} values")
    while rows and not rows[-1].strip(DELIMITER):
        del rows[-1], lines[-1]
    return Table(path, headings, _Rows(rows, _is_spaced(body.partition("\n")[0])), lines, heading_lines)


def _document_kind(text: str) -> str | None:
    """What a labelling tool's export is. Both ends count, as a header may begin `<frame>,<id>`."""
    head, tail = text[:_MAX_TITLES].lstrip(), text[-_MAX_TITLES:].rstrip()
    if head.startswith("<?xml") or (head.startswith("<") and re.search(r"(</[\w:.-]+|/)>$", tail[-200:])):
        return "CVAT's XML" if "<annotations" in head else "XML"
    if re.match(r'(\[\s*)?\{\s*"', head) and tail.endswith(("}", "]")):
        is_studio = '"annotations"' in head and '"result"' in head
        return "Label Studio's JSON" if is_studio else "JSON"
    return None


def _read_headings(path: Path, text: str) -> tuple[list[list[str]], list[tuple[int, str]], int]:
    """Also the place in `text` of the first row."""
    headings, heading_lines = [], []
    first = start = text.rfind("\n", 0, len(text) - len(text.lstrip(" \t\n,;"))) + 1
    for number, line in enumerate(text[first:].split("\n", _MAX_TITLES + 1), text.count("\n", 0, first) + 1):
        if start - first > _MAX_TITLES:
            raise DataError(f"{path}: no numbers within the limit of {_MAX_TITLES >> 10} KB for titles")
        is_comment = _COMMENT.match(line)
        cells = split_line(line.lstrip("# \t") if is_comment else line)
        if is_comment or _is_text(cells):
            headings.append([cell.lower() for cell in cells])
            heading_lines.append((number, line.strip()))
        elif any(cells):
            break
        start += len(line) + 1
    return headings, heading_lines, start


def _is_text(cells: list[str]) -> bool:
    """Whether a line is a title or header. A first box with one mistyped number is neither."""
    filled = [cell for cell in cells if cell]
    numbers = [bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING for cell in filled]
    figures = [re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in filled]  # such as `1 505,5`
    return not all(numbers) and sum(map(any, zip(numbers, figures, strict=True))) < 3


def _is_spaced(line: str) -> bool:
    first, second, *_ = *split_line(line), "", ""
    return bool(first and second) and line.partition(first)[2].lstrip(" ").startswith(second)
