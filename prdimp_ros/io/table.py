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
_MAX_LINE = 100_000


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    """The last line of text above the numbers, in lower case; empty if there is none."""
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


def read_table(path: Path) -> Table:
    """Blank lines, `#` comments, titles above the numbers and empty rows below them are left out."""
    header: list[str] = []
    rows: list[list[str]] = []
    lines = []
    for number, line in enumerate(read_lines(path), 1):
        if len(line) > _MAX_LINE:
            raise DataError(f"{path}:{number}: the line is longer than {_MAX_LINE} characters")
        if not line.strip():
            continue
        comment = line.lstrip().startswith("#") and not line.lstrip().lower().startswith("#n/a")
        cells = _split(line.lstrip("# ") if comment else line)
        if not rows and (comment or _is_text(cells)):
            if len(cells) >= 4 or len(header) < 4:
                header = [cell.lower() for cell in cells]
        elif not comment and (rows or header or any(cells)):
            rows.append(cells)
            lines.append(number)
    while rows and not any(rows[-1]):
        del rows[-1], lines[-1]
    table = Table(path, header, rows, lines)
    _refuse_mixed_decimal_marks(table)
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
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING for cell in filled)
    has_word = any(re.search(r"[^\W\d_]", cell) for cell in filled)
    return has_word and numbers < min(3, len(filled))


def _refuse_mixed_decimal_marks(table: Table) -> None:
    """`1.234` beside `5,5` may hold a thousands separator."""
    cells = [(row, cell) for row, cells in enumerate(table.rows) for cell in cells if "," in cell]
    if not cells:
        return
    for row, others in enumerate(table.rows):
        for cell in others:
            if "." in cell and _NUMBER.fullmatch(cell):
                raise table.error(
                    row,
                    f"{cell!r} has a point, but {cells[0][1]!r} on line {table.lines[cells[0][0]]} has a "
                    "comma; use one decimal mark and no thousands separators",
                )
    if all(re.fullmatch(r"-?[1-9],[0-9]{3}", cell) for _, cell in cells):
        row, cell = cells[0]
        raise table.error(row, f"{cell!r} may be a decimal or thousands; save without thousands separators")
