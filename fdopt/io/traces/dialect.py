"""How a text file parts its cells and writes its numbers."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.units import Array

DELIMITERS = (";", "\t", ",", "|", " ")  # on a tie, the earlier one
# A spreadsheet's error, such as #N/A or #REF!, is a bad cell and not a comment.
COMMENT = re.compile(
    r"""[\s"']*+(?!#(?:N/A|[A-Z/0]+[!?]|##+)"?[,;\t]\s*"?[-+0-9#])(?:[!#%*]|//)+"""
)
MAX_NUMBER_LENGTH = 60


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        cell = cell.strip()
        if not _reads_as(cell, self.decimal):
            return float(cell) if cell.isascii() and _NOT_FINITE.fullmatch(cell) else None
        digits = re.sub(r"[. '’]" if self.decimal == "," else r"[, '’]", "", cell)
        return float(digits.replace(",", ".").lower().replace("d", "e"))

    def plain_row(self, line: str) -> list[float] | None:
        """The quick way, for a line of nothing but simple numbers."""
        if "_" in line or (self.decimal == "," and ("." in line or self.delimiter == ",")):
            return None
        if self.decimal == ",":
            line = line.replace(",", ".")
        try:
            return list(map(float, self.cells(line.rstrip().rstrip(self.delimiter))))
        except ValueError:
            return None

    def plain_rows(self, lines: list[str], width: int) -> Array | None:
        """The quickest way, for many lines if every one is `width` simple numbers."""
        if self.decimal == ",":
            if self.delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        if not lines or not lines[0].strip():  # numpy would warn if all were blank
            return None
        try:
            delimiter = None if self.delimiter == " " else self.delimiter
            rows = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        return rows if rows.shape == (len(lines), width) else None


def _reads_as(cell: str, decimal: str) -> bool:
    return len(cell) <= MAX_NUMBER_LENGTH and bool(_NUMBER[decimal].fullmatch(cell))


def sniff(path: Path, lines: list[str]) -> tuple[Dialect, list[str]]:
    """The dialect in which a sample of the lines is most numeric, and what had to be guessed."""
    sample = [line for line in lines[:: max(len(lines) // 150, 1)] if not COMMENT.match(line)]

    def numeric_rows(delimiter: str) -> list[list[str]]:
        rows = [[cell.strip() for cell in Dialect(delimiter).cells(line)[:64]] for line in sample]
        return [[cell for cell in row if cell] for row in rows if sum(map(is_number, row)) >= 2]

    by_delimiter = {delimiter: numeric_rows(delimiter) for delimiter in DELIMITERS}
    delimiter = max(
        DELIMITERS,
        key=lambda d: sum((sum(map(is_number, row)) / len(row)) ** 2 for row in by_delimiter[d]),
    )
    rows = by_delimiter[delimiter]
    cells = [cell for row in rows[len(rows) // 4 :] for cell in row if is_number(cell)]
    return with_decimal_mark(path, delimiter, cells)


def with_decimal_mark(path: Path, delimiter: str, cells: list[str]) -> tuple[Dialect, list[str]]:
    """The dialect in which these cells are numbers, and what had to be guessed."""
    # "2,450" could be either. Only a cell that reads one way alone is evidence.
    evidence = {
        mark: sum(not _reads_as(cell, other) for cell in cells) for mark, other in (".,", ",.")
    }
    if any(evidence.values()):
        return Dialect(delimiter, max(evidence, key=evidence.__getitem__)), []
    with_comma = next((cell for cell in cells if "," in cell), None)
    if with_comma is None:
        return Dialect(delimiter), []
    if any("." in cell for cell in cells):
        raise InputError(
            f"{path} has numbers with a point and numbers with a comma, such as {with_comma!r}, "
            "and either could mark thousands. Save it again without thousands separators."
        )
    guess = f"has numbers such as {with_comma!r}, which were read with a decimal comma."
    return Dialect(delimiter, ","), [] if delimiter == ";" else [guess]


def is_number(cell: str) -> bool:
    return _reads_as(cell, ".") or _reads_as(cell, ",")
