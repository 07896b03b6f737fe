"""The powers that a node of the search allows.

Powers are arrays of shape (2, K), with rows x and y. A box is (2, 2, K): its low corner, then its
high one. A *side* is a station: 0 for the MS and its x, 1 for the BS and its y.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdopt.kernels.mixing import pick_loud
from fdopt.tolerances import SAME_VALUE
from fdopt.units import Array


@dataclass(frozen=True)
class LoudCount:
    """From `least` to `most` channels are loud: station `side` sends `level` or more on them.

    Where many channels are alike, a cut on one only moves the tie to the next, and the search
    would try every subset. A cut on how many are loud settles them all at once.
    """

    side: int
    level: float
    least: int
    most: int


@dataclass(frozen=True, eq=False)
class LinkDomain:
    """`floors` has the rows m and n, each (2, K): each power is at least m + n·(the other one)."""

    box: Array
    loud_count: LoudCount | None = None
    floors: Array | None = None

    @classmethod
    def everything(cls, num_channels: int) -> "LinkDomain":
        low = np.zeros((2, num_channels))
        return cls(np.array([low, low + num_channels]))

    @property
    def _is_plain(self) -> bool:
        return self.loud_count is None and self.floors is None

    @cached_property
    def _corners(self) -> Array:
        """`boxes`, but where one is empty its low corner is over its high one."""
        boxes = np.array([self.box] * (2 if self.loud_count else 1))
        if count := self.loud_count:
            side, (low, high) = count.side, self.box[:, count.side]
            boxes[0, 1, side] = np.minimum(count.level, high)
            boxes[1, 0, side] = np.maximum(count.level, low)
        if self.floors is not None:
            (m, n), high = self.floors, boxes[:, 1]
            boxes[:, 0] = _raised(boxes[:, 0], self.floors)
            with np.errstate(divide="ignore", invalid="ignore"):
                boxes[:, 1] = np.minimum(high, np.where(n > 0, (high - m) / n, np.inf)[:, ::-1])
        return boxes

    @cached_property
    def boxes(self) -> Array:
        """The box alone or, with a count, its quiet part and its loud part."""
        return self.box[None] if self._is_plain else self._corners.clip(*self.box)

    @cached_property
    def barred(self) -> Array:
        """For each of `boxes`, −inf on the channels that cannot be in it, and 0 on the rest."""
        if self._is_plain:
            return np.zeros((1, self.box.shape[-1]))
        return np.where((self._corners[:, 0] > self._corners[:, 1]).any(axis=1), -np.inf, 0.0)

    def moved(self, powers: Array, box: Array) -> Array:
        """Points of one of `boxes` that are near these, and over the floors."""
        powers = powers.clip(*box)
        return powers if self.floors is None else _raised(powers, self.floors).clip(*box)

    def best_parts(self, values: Array) -> NDArray[np.intp]:
        """The box that each channel takes so that `values`, a row a box, add up to the most."""
        if self.loud_count is None:
            return np.zeros(values.shape[1], np.intp)
        quiet, loud = values + self.barred
        return pick_loud(loud - quiet, self.loud_count.least, self.loud_count.most).astype(np.intp)

    @cached_property
    def cheapest_parts(self) -> NDArray[np.intp]:
        return self.best_parts(-self.boxes[:, 0].sum(axis=1))

    @property
    def is_empty(self) -> bool:
        """Whether even its lowest powers break the count or a budget."""
        parts, k = self.cheapest_parts, np.arange(self.box.shape[-1])
        spent = self.boxes[parts, 0, :, k].sum(axis=0)
        return bool(
            np.isinf(self.barred[parts, k]).any() or spent.max() > k.size * (1 + SAME_VALUE)
        )

    def cut(self, side: int, k: int, level: float) -> list["LinkDomain"]:
        lower, upper = self.box.copy(), self.box.copy()
        lower[1, side, k] = upper[0, side, k] = level
        return [replace(self, box=box) for box in (lower, upper)]

    def cut_count(self, count: LoudCount, at: int) -> list["LinkDomain"]:
        halves = replace(count, most=at), replace(count, least=at + 1)
        return [replace(self, loud_count=half) for half in halves]


def _raised(powers: Array, floors: Array) -> Array:
    """The least powers over both these and the floors, whose slopes multiply to under 1."""
    m, n = floors
    powers = np.maximum(powers, (m + n * m[::-1]) / (1 - n.prod(axis=0)))  # where the two meet
    return np.maximum(powers, m + n * powers[..., ::-1, :])
