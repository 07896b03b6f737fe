"""Tables as CSV: one line a row, floats in full, and users' text kept as text."""

import csv
import io
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fdopt.io import files

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these. An apostrophe before it makes it text.
_ACTIVE = ("=", "+", "-", "@", "\t", "'")


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, numbers.Real | np.bool_):
        return str(value.item() if isinstance(value, np.generic) else value)
    text = str(value).replace("\r", "\\r").replace("\n", "\\n").replace("\0", "\\0")
    return f"'{text}" if text.lstrip(" ").startswith(_ACTIVE) else text


def text_of(stored: str) -> str:
    return stored.removeprefix("'")


def line(cells: Iterable[str]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue()


def write_rows(path: files.PathLike, rows: Iterable[Iterable[str]]) -> None:
    with (
        files.replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerows(rows)


def as_csv(table: "pd.DataFrame") -> str:
    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(line(map(cell, row)) for row in rows)
