"""The slots that a node of the search allows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.model.band import middle
from fdopt.model.profiles import FlatSI
from fdopt.units import Array, Mask


@dataclass(frozen=True, eq=False)
class SlotDomain:
    """Each pair of limits has the low one first."""

    allowed: Mask  # (2, N + 1, K): who may send, and who may receive, on each channel
    taken: Mask  # (2, K): where somebody must
    notches: Array  # (N, 2): on each handset's c
    box: Array  # (2, 2, K): on each channel's powers
    totals: Array  # (2, N + 1): on each station's power on all channels together
    counts: Array  # (2, 2, N + 1): on each flow's number of channels, which only terms narrow

    @classmethod
    def everything(cls, goal: SlotObjective, allowed: Mask) -> "SlotDomain":
        num_channels, ends = goal.cell.num_channels, np.array([0.0, goal.cell.num_channels])
        notches = [
            [middle(num_channels)] * 2 if isinstance(link.ms_si, FlatSI) else [1, num_channels]
            for link in goal.cell.cell.links
        ]
        shapes = (2, num_channels), goal.costs.shape, goal.fees.shape
        box, totals, counts = (np.multiply.outer(ends, np.ones(shape)) for shape in shapes)
        return cls(allowed, box[0] > 0, np.array(notches, float), box, totals, counts)

    @property
    def must_use(self) -> Mask:
        return self.taken | (self.box[0] > 0)

    @property
    def two_way(self) -> Mask:
        """The handsets that still have both directions, shape (N + 1,)."""
        return self.allowed[0].any(axis=1) & self.allowed[1].any(axis=1)

    def barring(self, side: Any, handsets: Any, channels: Any = slice(None)) -> "SlotDomain":
        allowed = self.allowed.copy()
        allowed[side, handsets, channels] = False
        return replace(self, allowed=allowed)

    def with_notch(self, handset: int, low: float, high: float) -> "SlotDomain":
        notches = self.notches.copy()
        notches[handset] = low, high
        return replace(self, notches=notches)

    def cut_notch(self, handset: int, c: float) -> list["SlotDomain"]:
        low, high = self.notches[handset]
        return [self.with_notch(handset, low, c), self.with_notch(handset, c, high)]

    def held_by(self, side: int, handset: int, k: int) -> "SlotDomain":
        taken = self.taken.copy()
        taken[side, k] = True
        others = np.arange(self.allowed.shape[1]) != handset
        return replace(self.barring(side, others, k), taken=taken)

    def cut(self, limits: str, place: tuple, level: float, step: int = 0) -> list["SlotDomain"]:
        """One of `box`, `totals` and `counts`: up to `level`, and from `step` over it."""
        lower, upper = getattr(self, limits).copy(), getattr(self, limits).copy()
        lower[1, *place], upper[0, *place] = level, level + step
        return [replace(self, **{limits: half}) for half in (lower, upper)]
