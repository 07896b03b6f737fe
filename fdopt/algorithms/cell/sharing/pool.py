"""The schedule's columns, which are whole slots, and heuristic pricing, which finds more cheaply.

`slopes` say what each entry of a slot's yield is worth. See `terms.means`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from fdopt.algorithms.cell.greedy import paired
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.cell.slot_polish import ROUGH_GAIN, opening_of, polish
from fdopt.algorithms.cell.terms.means import yield_of
from fdopt.model.cell.normalised import BS, Slot
from fdopt.units import Array, Indices

OLD_STARTS, NEW_STARTS = 8, 4  # in each round. More make a round dearer, and save few rounds.
SAME = 1e-9  # yields that differ by less than this part are one slot
DIMMED = (1, 1e-3, 1e-6, 1e-9)  # parts of a budget, for terms that may want far less


class Pool:
    """It starts with silence in each layout, and then with each flow alone on its channels."""

    def __init__(self, goal: SlotObjective, counts_watts: bool) -> None:
        self.cell, self._goal, self.rng = goal.cell, goal, np.random.default_rng(0)
        cell, self.slots = goal.cell, list[Slot]()
        self.yields, self.layouts = np.empty((0, 5 * cell.num_handsets + 1)), np.empty(0, int)
        self.time_shares = np.array([layout.share for layout in cell.layouts])
        for place in range(len(cell.layouts)):
            self.add(cell.silence(place))
        flows, parts = np.argwhere(cell.cell.has_flow), DIMMED if counts_watts else DIMMED[:1]
        for (place, layout), (n, side), part in product(enumerate(cell.layouts), flows, parts):
            if (k := np.flatnonzero(layout.carries[side])).size:
                alone, peaks = cell.silence(place), goal.peaks[BS if side else n, k]
                powers = cell.law[side, n, k].water_fill(part * cell.num_channels)
                alone.users[side, k], alone.powers[side, k] = n, np.minimum(powers, peaks)
                self.add(alone.tidied())

    def add(self, slot: Slot) -> int:
        """Its place, or that of a slot with the same yield."""
        new = yield_of(self.cell, slot)
        is_same = (np.abs(self.yields - new) <= SAME * new).all(axis=1)
        for place in np.flatnonzero(is_same & (self.layouts == slot.layout)):
            return int(place)
        self.slots.append(slot)
        self.yields, self.layouts = np.vstack([self.yields, new]), np.r_[self.layouts, slot.layout]
        return len(self.slots) - 1

    def goals(self, slopes: Array) -> list[SlotObjective]:
        """One for each layout."""
        goal = self._goal.at_slopes(slopes)
        return [replace(goal, layout=place) for place in range(self.time_shares.size)]

    def best_places(self, slopes: Array, among: Indices | None = None) -> Indices:
        """The slot that is worth most in each layout."""
        among = np.arange(len(self.slots)) if among is None else among
        is_in = self.layouts[among] == np.arange(self.time_shares.size)[:, None]
        return among[np.where(is_in, self.yields[among] @ slopes, -np.inf).argmax(axis=1)]

    def explore(self, slopes: Array, in_use: Indices, to_beat: Array) -> Iterator[None]:
        """Polish some slots in use and some new ones, yielding each time. Keep any that is worth
        more than its layout's `to_beat`."""
        goals = self.goals(slopes)
        old = (self.slots[index] for index in self.rng.permutation(in_use)[:OLD_STARTS])
        for start in (*old, *(slot for goal in goals for slot in self._fresh(goal))):
            goal = goals[start.layout]
            found = polish(goal, start, opening_of(goal, start), ROUGH_GAIN)
            if found.value > to_beat[start.layout]:
                self.add(found.slot)
            yield

    def _fresh(self, goal: SlotObjective) -> Iterator[Slot]:
        """Greedy slots, with half-duplex directions drawn at random: no polish turns one round."""
        openings = [opening for opening in goal.openings if opening.any()]
        for attempt in range(NEW_STARTS if openings else 0):
            barred = goal.half & (self.rng.integers(2, size=goal.half.size) == [[0], [1]])
            opening = openings[attempt % len(openings)]
            if (barred := barred & opening.any(axis=2).all(axis=0)).any() or attempt < len(
                openings
            ):
                yield paired(goal, opening & ~barred[..., None])
