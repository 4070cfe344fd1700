"""Splitting a text file of numbers into a header and rows, whatever its separator."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from prdimp_ros.errors import DataError
from prdimp_ros.io.text import read_lines

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")  # not a spreadsheet's #N/A, #REF! or ####
_THOUSANDS = re.compile(r"-?[1-9][.,][0-9]{3}")
_MAX_LINE = 100_000


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[list[str]]
    """The lines of text above the numbers, in lower case: titles, a header, units."""
    rows: list[list[str]]
    lines: list[int]
    """Each row's line number."""

    def error(self, row: int, problem: str) -> DataError:
        return DataError(f"{self.path}:{self.lines[row]}: {problem}")

    def number(self, row: int, cell: str) -> float:
        """A cell's value; NaN for an empty cell or a word for a missing value."""
        if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
            return value
        if cell.lower() in _MISSING:
            return math.nan
        raise self.error(row, f"{cell[:40]!r} is not a number")

    def refuse_thousands(self, columns: list[int] | None = None) -> None:
        """Refuse columns of pixels or frames in which a point or comma may be a thousands separator."""
        marked = [
            (row, cell)
            for row, cells in enumerate(self.rows)
            for index, cell in enumerate(cells)
            if ("." in cell or "," in cell) and (columns is None or index in columns) and _NUMBER.fullmatch(cell)
        ]
        for row, cell in marked:
            if ("," in cell) != ("," in marked[0][1]):
                other = f"{marked[0][1]!r} on line {self.lines[marked[0][0]]}"
                raise self.error(row, f"{cell!r} and {other} differ in their decimal mark; use only one")
        if marked and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
            row, cell = marked[0]
            raise self.error(row, f"{cell!r} may be a decimal or thousands; save without thousands separators")


def read_table(path: Path) -> Table:
    """Blank lines, `#` comments, and rows of empty cells above and below the numbers are left out."""
    table = Table(path, [], [], [])
    for number, line in enumerate(read_lines(path), 1):
        if len(line) > _MAX_LINE:
            raise DataError(f"{path}:{number}: the line is longer than {_MAX_LINE} characters")
        comment = _COMMENT.match(line)
        cells = _split(line.lstrip("# ") if comment else line)
        if not table.rows and (comment or _is_text(cells)):
            table.headings.append([cell.lower() for cell in cells])
        elif not comment and line.strip() and (table.rows or any(cells)):
            table.rows.append(cells)
            table.lines.append(number)
    while table.rows and not any(table.rows[-1]):
        del table.rows[-1], table.lines[-1]
    return table


def _split(line: str) -> list[str]:
    line = line.strip(" ")
    if line[:1] + line[-1:] in ("[]", "()"):
        line = line[1:-1]
    for separator in ";|\t,":
        if separator in line:
            parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            cells = [cell.strip().rstrip(",") for cell in parts]
            if not any(" " in cell and all(map(_NUMBER.fullmatch, cell.split())) for cell in cells):
                # Runs of tabs align columns; other empty cells are missing values.
                filled = [cell for cell in cells if cell]
                return filled if separator == "\t" and "\t\t" in line and len(filled) >= 4 else cells
    return [cell.strip('",') for cell in line.split()]


def _is_text(cells: list[str]) -> bool:
    """Whether a line is a title or header. A first box with one mistyped number is neither."""
    filled = [cell for cell in cells if cell]
    numbers = [bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING for cell in filled]
    figures = [re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in filled]  # such as `1 505,5`
    return not all(numbers) and sum(map(any, zip(numbers, figures, strict=True))) < 3
