"""Columns of numbers under headings: what every format but Touchstone is brought to."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdopt.io.traces import headings
from fdopt.io.traces.found import Line
from fdopt.io.traces.headings import Heading
from fdopt.units import Array

MAX_COLUMNS = 10_000


@dataclass(frozen=True, eq=False)
class Column:
    """A cell that is empty or is no number holds NaN."""

    heading: Heading
    values: Array
    number: int = 0  # in its block, from 1
    lines: NDArray[np.int64] | None = None
    comments: list[str] = field(default_factory=list)  # the text above its block
    word: Line | None = None  # its first cell of text

    @property
    def role(self) -> str:
        return self.heading.role

    @property
    def key(self) -> str | int:
        """What `columns` calls it: a variable's name, or else its number."""
        is_variable = self.lines is None and not self.heading.text.startswith("column ")
        return self.heading.text if is_variable else self.number

    @cached_property
    def is_blank(self) -> bool:
        return not np.nan_to_num(self.values).any()

    def meaning(self, **fields: Any) -> "Column":
        return replace(self, heading=replace(self.heading, **fields))

    def equals(self, other: "Column") -> bool:
        return self is other or np.array_equal(self.values, other.values, equal_nan=True)


Block = list[Column]  # of one length


def of_variable(name: str, values: NDArray[Any], **fields: Any) -> Iterator[Column]:
    """One column, or two for complex values."""
    column = Column(headings.parse(name), values.real.astype(float), **fields)
    if not np.iscomplexobj(values) or column.role in ("frequency", "other"):
        yield column
    elif column.role and not values.imag.any():
        yield column  # stored as complex, though its name says what it is
    elif column.heading.unit == "dB":  # the logarithm of a complex value, or a slip
        yield column.meaning(role="other", because=f"{name}, which is complex,")
    else:
        yield column.meaning(role="real", unit=None)
        yield replace(column, values=values.imag.astype(float)).meaning(role="imaginary", unit=None)
