"""A grid's values as cells of a table, each with the type that gives it back."""

import ast
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from fdopt.io import tables
from fdopt.studies import recipe

_TRUTH = {"True": True, "False": False}
_READERS: dict[str, Callable[[str], Any]] = {
    "none": lambda text: None,
    "bool": _TRUTH.__getitem__,
    "int": int,
    "float": lambda text: float(text or "nan"),
    "str": str,
    "path": Path,
    "literal": ast.literal_eval,
}
_UNREADABLE = (ValueError, KeyError, TypeError, SyntaxError, RecursionError, MemoryError)
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Stored(NamedTuple):
    """`kind` is a key of `_READERS`, "array:DTYPE" or "object:DIGEST". Version 1 has none."""

    kind: str
    cell: str

    @classmethod
    def of(cls, value: Any) -> "Stored":
        if value is None:
            return cls("none", "")
        for plain in (bool, int, float):
            if type(value) is plain:
                return cls(plain.__name__, tables.cell(value))
        if isinstance(value, str | PurePath) and str(value).isprintable():
            return cls("str" if isinstance(value, str) else "path", tables.cell(value))
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biufcU"
        listed = value.tolist() if is_array else value
        with suppress(*_UNREADABLE):
            parsed = ast.literal_eval(text := repr(listed))
            if type(parsed) is type(listed) and parsed == listed and not isinstance(value, set):
                return cls(f"array:{value.dtype.str}" if is_array else "literal", tables.cell(text))
        return cls(f"object:{recipe.digest(value)}", _ADDRESS.sub("", tables.cell(value)))

    def value(self) -> Any:
        """Any other object comes back as its text. Raises ValueError for a damaged cell."""
        kind, _, detail = self.kind.partition(":")
        text = tables.text_of(self.cell)
        try:
            if kind == "array":
                return np.array(ast.literal_eval(text), detail)
            return text if kind == "object" else _READERS[kind](text)
        except (*_UNREADABLE, OverflowError):
            raise ValueError(f"{text[:40]!r} is no {kind}") from None

    def key(self) -> object:
        """10 and 10.0 are the same value, and a large seed keeps all its digits."""
        return _number(self.cell) if self.kind in ("int", "float") else self


class Axis:
    """The values of one argument, and the place among them of a stored one."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self.stored = [Stored.of(value) for value in values]
        self._places = {one.key(): place for place, one in enumerate(self.stored)}
        self._by_text: dict[object, list[int]] = {}
        for place, (value, one) in enumerate(zip(values, self.stored, strict=True)):
            text = _ADDRESS.sub("", tables.cell(value))
            for key in {text, one.key()}:
                self._by_text.setdefault(key, []).append(place)

    @property
    def has_repeats(self) -> bool:
        return len(self._places) < len(self.values)

    def place(self, stored: Stored) -> int | None:
        place = self._places.get(stored.key())
        if place is not None or stored.kind.partition(":")[0] not in ("", "object"):
            return place
        # Version 1 kept only the text, and an object's state may drift. The row is checked later.
        alike = self._by_text.get(stored.cell) or self._by_text.get(_number(stored.cell), [])
        return alike[0] if len(alike) == 1 else None


def column(stored: list[Stored]) -> list[Any]:
    """Without types, a column is numbers only if each cell is just how a number is written."""
    if all(one.kind for one in stored):
        values = {one: one.value() for one in set(stored)}
        return [values[one] for one in stored]
    cells = {one.cell for one in stored} - {""}
    read: Callable[[str], Any] = tables.text_of
    if cells <= _TRUTH.keys():
        read = _TRUTH.__getitem__
    elif all(_is_number(cell) for cell in cells):
        read = _number
    return [read(one.cell) if one.cell else None for one in stored]


def _is_number(cell: str) -> bool:
    return not isinstance(number := _number(cell), str) and str(number) == cell.lower()


def _number(cell: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            return cell if math.isnan(number := kind(cell)) else number
    return cell
