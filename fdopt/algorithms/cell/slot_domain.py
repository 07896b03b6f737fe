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
    """Nobody may always take a direction of a channel, unless the box asks for power there."""

    allowed: Mask  # (2, N + 1, K): who may send, and who may receive, on each channel
    notches: Array  # (N, 2): each handset's least and greatest c
    box: Array  # (2, 2, K): the low corner of each channel's powers, then the high one

    @classmethod
    def everything(cls, goal: SlotObjective, allowed: Mask) -> "SlotDomain":
        size = goal.cell.num_channels
        notches = [
            [middle(size)] * 2 if isinstance(link.ms_si, FlatSI) else [1, size]
            for link in goal.cell.cell.links
        ]
        box = np.array([np.zeros((2, size)), np.full((2, size), float(size))])
        return cls(allowed[..., None].repeat(size, axis=2), np.array(notches, float), box)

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

    def cut_power(self, side: int, k: int, level: float) -> list["SlotDomain"]:
        lower, upper = self.box.copy(), self.box.copy()
        lower[1, side, k] = upper[0, side, k] = level
        return [replace(self, box=box) for box in (lower, upper)]
