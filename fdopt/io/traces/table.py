"""Finding the blocks of numbers in delimited text, and the words above each."""

import math
import re
from array import array
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import header, preamble
from fdopt.io.traces.dialect import COMMENT, Dialect
from fdopt.io.traces.found import Line, is_cut_short, truncated
from fdopt.units import Array

MAX_BLOCKS = 1000
RUN = 1000  # lines that are tried at once, after a row whose number is a multiple of this


@dataclass
class Table:
    """One block of rows. A cell that is empty or is no number holds NaN."""

    path: Path
    dialect: Dialect
    above: list[Line]
    width: int
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    flat: "array[float]" = field(default_factory=lambda: array("d"))
    words: dict[int, Line] = field(default_factory=dict)  # each column's first cell of text
    earlier_names: list[str] | None = None  # for a further sweep under the same header

    @cached_property
    def values(self) -> Array:
        return np.frombuffer(self.flat).reshape(-1, self.width)

    @cached_property
    def names(self) -> list[str] | None:
        texts = [text for _, text in self.above]
        return header.find(texts, self.dialect, self.width) or self.earlier_names

    def add(self, number: int, row: list[float], cells: list[str] | None) -> None:
        if len(row) != self.width:
            if len(row) > self.width or len(cells or row) < self.width:
                raise InputError(
                    f"{self.path}, line {number}: this row has {len(row)} values, but line "
                    f"{self.lines[0]} has {self.width}. The file is truncated or damaged: correct "
                    "or remove that row, or export the file again."
                )
            row = row + [math.nan] * (self.width - len(row))
        for column, cell in enumerate(cells[: self.width] if cells else ()):
            if math.isnan(row[column]) and cell.strip():
                self.words.setdefault(column, (number, cell.strip()))
        self.lines.append(number)
        self.flat.extend(row)


def find_tables(path: Path, lines: list[str], dialect: Dialect) -> list[Table]:
    tables: list[Table] = []
    gap: list[Line] = []  # the text since the last row of numbers
    blocks = taken = 0
    for number, line in enumerate(lines, 1):
        if number <= taken:
            continue
        row, cells = dialect.plain_row(line), None
        if row is None or len(row) < 2 or (tables and len(row) < tables[-1].width):
            row, cells = _careful_row(line, dialect)
        if row is not None and not tables and _is_setting(row, gap, dialect):
            row = None
        if row is None:
            if line.strip(' \t,;|"'):
                gap.append((number, line))
            continue
        is_next_sweep = bool(gap and tables) and _is_next_sweep(tables[-1], gap, row)
        if not tables or is_next_sweep or (gap and _starts_anew(tables, gap, len(row))):
            names = tables[-1].names if is_next_sweep else None
            tables.append(Table(path, dialect, gap, len(row), earlier_names=names))
            if (blocks := blocks + 1) > MAX_BLOCKS:
                raise InputError(
                    f"{path}, line {number}: text parts the numbers into more than "
                    f"{MAX_BLOCKS:,} blocks. Export one sweep to a file."
                )
        tables[-1].add(number, row, cells)
        gap = []
        while max(number, taken) % RUN == 0:
            start = max(number, taken)
            if (rows := dialect.plain_rows(lines[start : start + RUN], tables[-1].width)) is None:
                break
            tables[-1].lines.extend(range(start + 1, (taken := start + len(rows)) + 1))
            tables[-1].flat.frombytes(rows.tobytes())

    if not tables:
        row_like = (line for line in gap if re.match(r'[\s"(]*[-+]?\.?\d', line[1]))
        example = next((f", as line {n} shows: {text[:60]!r}" for n, text in row_like), "")
        raise InputError(
            f"{path} holds no block of numbers with a frequency and a value on each row{example}. "
            "Export the trace as Touchstone, or as CSV with a plain number in each cell."
        )
    for table in tables:
        _check_first_row(table)
    _check_end(tables[-1], gap, lines)
    return [table for table in tables if len(table.lines) > 1] or tables  # one row is a marker


def _is_setting(row: list[float], gap: list[Line], dialect: Dialect) -> bool:
    """Whether a row is a name with several values, such as "Marker,1,2.4e9", under no header."""
    above = [text for _, text in gap[-2:]]
    return math.isnan(row[0]) and header.find(above, dialect, len(row)) is None


def _careful_row(line: str, dialect: Dialect) -> tuple[list[float] | None, list[str]]:
    """A row that may hold quotes, gaps or some text. None if the line is not mostly numbers."""
    if COMMENT.match(line):
        return None, []
    cells = dialect.cells(re.split(r"\s[!#]\s", line, maxsplit=1)[0])
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    numbers = [dialect.number(cell) for cell in cells[: filled[-1] + 1]] if filled else []
    count = sum(number is not None for number in numbers)
    if count < max(2, len(filled) / 2):
        return None, cells
    return [math.nan if number is None else number for number in numbers], cells


def _is_next_sweep(last: Table, gap: list[Line], row: list[float]) -> bool:
    """Whether the frequency starts again, under another format or another setting."""
    if len(last.lines) < 2 or len(row) != last.width or row[0] != last.flat[0]:
        return False
    texts = [text for _, text in gap]
    return bool(preamble.variation(texts) or preamble.stated_format(texts)[1])


def _starts_anew(tables: list[Table], gap: list[Line], width: int) -> bool:
    """Whether the text between two rows begins another block. Stray text is an error."""
    last, texts = tables[-1], [text for _, text in gap]
    if last.names is None and len(last.lines) <= 2:  # a title or a setting that looked like data
        gap[:0] = tables.pop().above
        return True
    if names := header.find(texts, last.dialect, width):
        return names != last.names or len(gap) > 1  # a header repeated alone is a page break
    for line in gap:
        if not COMMENT.match(line[1]):
            raise _bad_row(last, line)
    return False


def _bad_row(table: Table, line: Line) -> InputError:
    number, text = line
    cells = [cell.strip() for cell in table.dialect.cells(text)]
    bad = next((cell for cell in cells if cell and table.dialect.number(cell) is None), None)
    cause = (
        "a value is missing, as if truncated" if bad is None else f"{bad[:40]!r} is not a number"
    )
    return InputError(
        f"{table.path}, line {number}: {cause}. "
        "Correct or remove that row, or export the file again."
    )


def _looks_like_a_row(table: Table, text: str) -> bool:
    cells = table.dialect.cells(text)
    has_number = any(table.dialect.number(cell) is not None for cell in cells)
    return has_number and len(cells) <= table.width + 1 and not COMMENT.match(text)


def _check_first_row(table: Table) -> None:
    """A damaged first row must not pass for a title."""
    if table.above and _looks_like_a_row(table, text := table.above[-1][1]):
        width = len(table.dialect.cells(text.rstrip().rstrip(table.dialect.delimiter)))
        under_header = header.find([t for _, t in table.above[-2:-1]], table.dialect, table.width)
        if under_header or (width == table.width and re.match(r'[\s"]*[-+.]?[0-9]', text)):
            raise _bad_row(table, table.above[-1])


def _check_end(table: Table, after: list[Line], lines: list[str]) -> None:
    if after and after[0][0] == table.lines[-1] + 1:
        text = after[0][1]
        if _looks_like_a_row(table, text) or re.match(r'[\s"]*[-+]?[0-9][0-9.]*([eE;,]|$)', text):
            raise _bad_row(table, after[0])

    def marked(word: str, texts: list[Line]) -> bool:
        return any(re.match(rf'[\s"]*{word}\b', text, re.IGNORECASE) for _, text in texts)

    ends_mid_number = table.lines[-1] == len(lines) and is_cut_short(
        [table.dialect.cells(lines[n - 1].strip(" \t,;|"))[-1] for n in table.lines[-50:]],
        table.dialect.decimal,
    )
    if ends_mid_number or (marked("begin", table.above[-3:]) and not marked("end", after)):
        raise truncated(table.path, table.lines[-1])
