"""The powers that a node of the search allows.

Powers are arrays of shape (2, K), with rows x and y. A box is (2, 2, K): its low corner, then its
high one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdopt.kernels.mixing import pick_loud
from fdopt.units import Array


@dataclass(frozen=True)
class Count:
    """From `least` to `most` channels are loud: station `side` sends `level` or more on them.

    Where many channels are alike, a cut on one only moves the tie to the next, and the search
    would try every subset. A cut on how many are loud settles them all at once.
    """

    side: int
    level: float
    least: int
    most: int


@dataclass(frozen=True, eq=False)
class Domain:
    box: Array
    count: Count | None = None

    @classmethod
    def everything(cls, size: int) -> "Domain":
        return cls(np.array([np.zeros((2, size)), np.full((2, size), float(size))]))

    @cached_property
    def boxes(self) -> Array:
        """The box alone or, with a count, its quiet part and its loud part."""
        if self.count is None:
            return self.box[None]
        side, boxes = self.count.side, np.array([self.box, self.box])
        boxes[0, 1, side] = boxes[1, 0, side] = np.clip(self.count.level, *self.box[:, side])
        return boxes

    @cached_property
    def barred(self) -> Array:
        """For each of `boxes`, −inf on the channels that cannot be in it, and 0 on the rest."""
        if self.count is None:
            return np.zeros((1, self.box.shape[-1]))
        low, high = self.box[:, self.count.side]
        return np.where([low > self.count.level, high < self.count.level], -np.inf, 0.0)

    def best_parts(self, values: Array) -> NDArray[np.intp]:
        """The box that each channel takes so that `values`, a row a box, add up to the most."""
        if self.count is None:
            return np.zeros(values.shape[1], np.intp)
        quiet, loud = values + self.barred
        return pick_loud(loud - quiet, self.count.least, self.count.most).astype(np.intp)

    @cached_property
    def cheapest_parts(self) -> NDArray[np.intp]:
        return self.best_parts(-self.boxes[:, 0].sum(axis=1))

    @property
    def is_empty(self) -> bool:
        """Whether even its lowest powers break the count or a budget."""
        parts, k = self.cheapest_parts, np.arange(self.box.shape[-1])
        spent = self.boxes[parts, 0, :, k].sum(axis=0)
        return bool(np.isinf(self.barred[parts, k]).any() or spent.max() > k.size * (1 + 1e-12))

    def cut(self, side: int, k: int, level: float) -> list["Domain"]:
        lower, upper = self.box.copy(), self.box.copy()
        lower[1, side, k] = upper[0, side, k] = level
        return [replace(self, box=box) for box in (lower, upper)]

    def cut_count(self, count: Count, at: int) -> list["Domain"]:
        halves = replace(count, most=at), replace(count, least=at + 1)
        return [replace(self, count=half) for half in halves]
