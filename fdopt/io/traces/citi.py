"""CITI files.

scikit-rf's reader needs a whole matrix and listed frequencies. Analysers save single traces,
segments and several packages, so the few keywords are read here.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import blocks, datasets, headings
from fdopt.io.traces.columns import MAX_COLUMNS, Block
from fdopt.io.traces.found import Found, Line, Stated, truncated
from fdopt.units import Array

_FORMS = {"ri": "ri", "magangle": "ma", "ma": "ma", "dbangle": "db", "db": "db", "mag": "ma"}
_REFLECTION = re.compile(r"(?i)^s\[?([0-9]+),?\1\]?$")
_REMARK_CHARACTERS = 10_000
_ENDS = {"var_list_begin": "var_list_end", "seg_list_begin": "seg_list_end", "begin": "end"}
_FORMAT = re.compile(r"^\W*(?:na|comment|constant)?\W*(?:\w+[ _])?format\b\W*(.+)", re.I | re.M)
_MARKER = re.compile(r'^[ \t"]*citifile\b', re.IGNORECASE | re.MULTILINE)


@dataclass
class _Package:
    """Lists of values follow in the order in which they were declared."""

    start: int
    formats: list[str]  # what its remarks say that the screen showed
    is_formatted: bool = False  # it holds the screen's numbers, whatever form it declares
    sweeps: list[tuple[str, int]] = field(default_factory=list)  # each with its length
    data: list[tuple[str, str]] = field(default_factory=list)  # each with its form
    sweep_rows: list[list[Line]] = field(default_factory=list)
    data_rows: list[list[Line]] = field(default_factory=list)


def is_citi(text: str) -> bool:
    return bool(_MARKER.search(text[:_REMARK_CHARACTERS]))


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    found = [block for package in _packages(path, text) for block in _blocks(path, package)]
    return blocks.traces(path, found, stated)


def _packages(path: Path, text: str) -> list[_Package]:
    packages: list[_Package] = []
    rows: list[Line] = []
    end, number, parts = "", 0, iter(_MARKER.split(text)[1:])
    for number, line in datasets.lines(text):
        if line.startswith("#"):
            continue
        keyword, *words = line.split()
        keyword = keyword.lower()
        if end:
            if keyword == end:
                end = ""
            else:
                rows.append((number, line))
        elif keyword == "citifile":
            formats = _FORMAT.findall(next(parts, "")[:_REMARK_CHARACTERS])
            packages.append(_Package(number, [f"Format: {one}" for one in formats]))
        elif packages and keyword == "name":
            packages[-1].is_formatted = "format" in line.lower()
        elif packages and keyword in _ENDS:
            end, rows = _ENDS[keyword], []
            (packages[-1].data_rows if end == "end" else packages[-1].sweep_rows).append(rows)
        elif packages and keyword == "var" and words and re.fullmatch("[0-9]{1,9}", words[-1]):
            packages[-1].sweeps.append((words[0], int(words[-1])))
        elif packages and keyword == "data" and len(words) > 1 and words[-1].lower() in _FORMS:
            packages[-1].data.append(("".join(words[:-1]), words[-1].lower()))
        elif keyword in ("var", "data"):
            raise InputError(
                f"{path}, line {number}: {line[:40]!r} is not understood. In a CITI file it should "
                "read like 'VAR FREQ MAG 201' or 'DATA S[2,1] RI'."
            )
    if end:
        raise truncated(path, number)
    return packages


def _blocks(path: Path, package: _Package) -> Iterator[Block]:
    names = [name for name, _ in package.sweeps]
    axis = next((at for at, n in enumerate(names) if headings.parse(n).role == "frequency"), None)
    if axis is None or len(package.sweep_rows) != len(names):
        raise InputError(
            f"{path}, line {package.start}: this CITI package does not list its frequencies. "
            "Export a frequency sweep with its stimulus values, or as Touchstone."
        )
    if len(package.data_rows) != len(package.data) or not package.data:
        raise InputError(
            f"{path}, line {package.start}: this CITI package declares {len(package.data)} arrays "
            f"but holds {len(package.data_rows)}. It is truncated or was edited: export it again."
        )
    shape = [count for _, count in package.sweeps]
    variables = dict(
        _variable(package, name, form, _cells(path, name, form, rows, math.prod(shape)))
        for (name, form), rows in zip(package.data, package.data_rows, strict=True)
    )
    if len(variables) < len(package.data) or math.prod(shape) > shape[axis] * MAX_COLUMNS:
        raise InputError(f"{path} repeats a name, or has too many sweeps. Export one sweep.")
    steps = [_steps(path, *both) for both in zip(package.sweeps, package.sweep_rows, strict=True)]
    frequency_hz, lines = steps[axis], np.array([number for number, _ in package.data_rows[0]])

    # The last variable that was declared changes fastest.
    rows = np.moveaxis(np.arange(lines.size).reshape(shape), axis, -1).reshape(-1, shape[axis])
    labels = [
        [f"{names[at]}={v:.15g}" for v in steps[at]] for at in range(len(names)) if at != axis
    ]
    for own, label in zip(rows, product(*labels), strict=True):
        swept = {name: values[own] for name, values in variables.items()}
        block = datasets.block(path, {"Frequency (Hz)": frequency_hz, **swept}, label, lines[own])
        yield [replace(column, comments=package.formats) for column in block]


def _variable(package: _Package, name: str, form: str, cells: Array) -> tuple[str, np.ndarray]:
    """Its heading and values. A screen's scalar, padded with zeros, may be in any format."""
    first, is_shown = cells[0], package.is_formatted or bool(package.formats)
    if name.lower().startswith("u["):
        return f"{name} uncertainty", first
    is_db, is_positive = _FORMS[form] == "db", first.min() >= 0 and first.any()
    is_shown |= is_db and is_positive and (first.max() <= 1 or bool(_REFLECTION.search(name)))
    if is_shown and not cells[1:].any() and (is_positive or package.formats or not is_db):
        return f"{name} as displayed", first
    if len(cells) == 2:
        return name, datasets.as_complex(_FORMS[form], *cells)
    return f"{name} (dB)" if is_db else name, first


def _steps(path: Path, sweep: tuple[str, int], rows: list[Line]) -> Array:
    name, count = sweep
    values: list[float] = []
    for number, text in rows:
        cells = datasets.numbers(path, (number, re.sub(r"(?i)^seg\b", "", text)))
        is_segment = text.lower().startswith("seg") and len(cells) == 3
        if is_segment and 0 < cells[2] <= count - len(values) and np.isfinite(cells).all():
            values.extend(np.linspace(cells[0], cells[1], int(cells[2])))
        elif len(cells) == 1:
            values += cells
        else:
            raise InputError(
                f"{path}, line {number}: {text[:40]!r} is no value or segment of the {count} that "
                f"{name} declares. Correct that line, or export the file again."
            )
    _check_count(path, name, count, len(values))
    return np.array(values)


def _cells(path: Path, name: str, form: str, rows: list[Line], count: int) -> Array:
    _check_count(path, name, count, len(rows))
    cells = [datasets.numbers(path, row) for row in rows]
    width = 1 if form == "mag" or (form == "db" and len(cells[0]) == 1) else 2
    for (number, _), row in zip(rows, cells, strict=True):
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}: this row has {len(row)} values, but {name} needs {width}. "
                "Write numbers with a decimal point, or export the file again."
            )
    return np.transpose(cells)


def _check_count(path: Path, name: str, declared: int, held: int) -> None:
    if held != declared or not held:
        raise InputError(
            f"{path} declares {declared} values of {name} but holds {held}. "
            "It is truncated or was edited: export it again."
        )
