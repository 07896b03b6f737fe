"""The slots found so far, and cheap ways to find more.

A slot's yield is one vector: its `user_rates` row by row, then each station's watts. `slopes` say
what each entry of a yield is worth.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fdopt.algorithms.cell.greedy import paired
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.cell.slot_polish import ROUGH_GAIN, opening_of, polish
from fdopt.model.cell.normalised import NormalisedCell, Slot
from fdopt.units import Array, Indices

OLD_STARTS, NEW_STARTS = 8, 4  # in each round. More make a round dearer, and save few rounds.
SAME = 1e-9  # yields that differ by less than this part are one slot
DIMMED = (1, 1e-3, 1e-6, 1e-9)  # parts of a budget, for terms that may want far less


class Pool:
    """It starts with silence, and with each flow alone on the band."""

    def __init__(self, cell: NormalisedCell, counts_watts: bool) -> None:
        self.cell, self._rng = cell, np.random.default_rng(0)
        self.slots: list[Slot] = []
        self.yields = np.empty((0, 3 * cell.num_handsets + 1))
        self.add(cell.silence())
        for (n, side), part in product(
            np.argwhere(cell.cell.has_flow), DIMMED[: 1 + 3 * counts_watts]
        ):
            alone = cell.silence()
            alone.users[side], alone.powers[side] = (
                n,
                cell.law[side, n].water_fill(part * cell.num_channels),
            )
            self.add(alone.tidied())
        alone_rates = self.yields[:, : 2 * cell.num_handsets].max(axis=0)
        self.most = np.r_[alone_rates, cell.shares * cell.num_channels]  # that any slot yields

    def add(self, slot: Slot) -> int:
        """Its place, or that of a slot with the same yield."""
        new = np.r_[self.cell.user_rates(slot).ravel(), slot.spent * self.cell.shares]
        for place in np.flatnonzero(np.isclose(self.yields, new, rtol=SAME, atol=0).all(axis=1)):
            return int(place)
        self.slots.append(slot)
        self.yields = np.vstack([self.yields, new])
        return len(self.slots) - 1

    def goal(self, slopes: Array) -> SlotObjective:
        weights, per_watt = np.split(slopes, [2 * self.cell.num_handsets])
        return SlotObjective.of(self.cell, weights.reshape(-1, 2), -per_watt * self.cell.shares)

    def explore(self, goal: SlotObjective, in_use: Indices, to_beat: float) -> Iterator[None]:
        """Polish some slots in use and some new ones, yielding each time. Keep any that gain."""
        drawn = self._rng.permutation(in_use)[:OLD_STARTS]
        for start in (*(self.slots[index] for index in drawn), *self._fresh(goal)):
            found = polish(goal, start, opening_of(goal, start), ROUGH_GAIN)
            if found.value > to_beat:
                self.add(found.slot)
            yield

    def _fresh(self, goal: SlotObjective) -> Iterator[Slot]:
        """Greedy slots, with half-duplex directions drawn at random: no polish turns one round."""
        for attempt in range(NEW_STARTS):
            barred = goal.half & (self._rng.integers(2, size=goal.half.size) == [[0], [1]])
            opening = goal.openings[attempt % len(goal.openings)]
            yield paired(goal, opening & ~(barred & opening.all(axis=0)))
