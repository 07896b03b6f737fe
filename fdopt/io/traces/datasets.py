"""What CITI and MDIF share: named complex variables over a frequency, at each step of a sweep."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdopt.errors import InputError
from fdopt.io.traces import columns, headings, networks, records
from fdopt.io.traces.columns import Block
from fdopt.io.traces.found import Complex, Line
from fdopt.units import Array

Variables = dict[str, NDArray[Any]]


def lines(text: str) -> Iterator[Line]:
    """The lines that say something, without comments or what a spreadsheet puts around them."""
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip().rstrip(",;")
        if line := (line.replace('"', "") if line.startswith('"') else line).strip():
            yield number, line


def numbers(path: Path, line: Line) -> list[float]:
    """A line's numbers, between spaces, commas or semicolons."""
    number, text = line
    try:
        return list(map(float, records.cells_of(text)))
    except ValueError:
        raise InputError(
            f"{path}, line {number}: {text[:40]!r} is not a row of numbers. "
            "Correct that line, or export the file again."
        ) from None


def as_complex(form: str, first: Array, second: Array) -> Complex:
    """From "ri", "ma" or "db", whose angles are in degrees."""
    with np.errstate(all="ignore"):
        if form == "ri":
            return first + 1j * second
        if form == "db" and (first.any() or second.any()):  # all zeros stand for no measurement
            first = 10 ** (first / 20)
        return first * np.exp(1j * np.radians(second))


def block(
    path: Path,
    variables: Variables,
    variation: tuple[str, ...],
    lines: NDArray[np.int64],
    resistance: float = 50,
) -> Block:
    """The frequency is the first variable."""
    variables = variables | _scattering(path, variables, resistance)
    found = [
        column.meaning(variation=variation)
        for name, values in variables.items()
        for column in columns.of_variable(name, values, lines=lines)
    ]
    return [replace(column, number=number) for number, column in enumerate(found, 1)]


def _scattering(path: Path, variables: Variables, resistance: float) -> Variables:
    """S, if the file has none but a whole matrix of Z or Y."""
    if any(headings.parameters(name) for name in variables):
        return {}
    by_name = {name.lower(): values for name, values in variables.items()}
    for kind in "zy":
        count = math.isqrt(sum(bool(re.fullmatch(rf"{kind}\[\d+,\d+\]", n)) for n in by_name))
        entries = [f"[{i},{j}]" for i, j in product(range(1, count + 1), repeat=2)]
        if entries and all(kind + entry in by_name for entry in entries):
            matrices = np.column_stack([by_name[kind + entry] for entry in entries])
            given = [by_name.get(f"portz[{port + 1}]", resistance) for port in range(count)]
            z0 = [np.broadcast_to(one, len(matrices)) for one in given]
            s = networks.scattering(
                path, kind, matrices.reshape(-1, count, count), np.transpose(z0)
            )
            return dict(
                zip(["S" + entry for entry in entries], s.reshape(len(s), -1).T, strict=True)
            )
    return {}
