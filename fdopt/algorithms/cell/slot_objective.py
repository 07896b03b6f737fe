"""What a search for one slot maximises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdopt.model.cell.normalised import NormalisedCell, Slot
from fdopt.model.rate_law import LN2
from fdopt.units import Array, Mask


@dataclass(frozen=True, eq=False)
class SlotObjective:
    """The weighted sum of the handsets' rates, less the cost of each station's power."""

    cell: NormalisedCell
    weights: Array  # (2, N + 1), per b/s/Hz
    costs: Array  # (N + 1,), per equal share, of either sign

    @classmethod
    def of(
        cls, cell: NormalisedCell, weights: Array, costs: Array | None = None
    ) -> "SlotObjective":
        """From weights of shape (N, 2). A flow that a handset lacks gets none."""
        padded = np.zeros((2, cell.num_handsets + 1))
        padded[:, :-1] = (weights * cell.cell.has_flow).T
        return cls(cell, padded, np.zeros(cell.num_handsets + 1) if costs is None else costs)

    @cached_property
    def per_nat(self) -> Array:
        return self.weights / LN2

    @cached_property
    def useful(self) -> Mask:
        """Who has each direction and can gain from it, shape (2, N + 1)."""
        gains = (self.weights > 0) & self.cell.snr.any(axis=2)
        gains[0] |= self.costs < 0
        gains[1] |= self.costs[-1] < 0
        return gains & np.c_[self.cell.cell.has_flow.T, [False, False]]

    @cached_property
    def half(self) -> Mask:
        """Who has one direction at a time, shape (N + 1,)."""
        return np.array([*self.cell.cell.duplex, "nobody"]) == "half"

    @property
    def two_way(self) -> bool:
        """Whether a channel may carry both directions."""
        return self.cell.cell.bs_duplex == "full"

    @cached_property
    def openings(self) -> list[Mask]:
        """Who may take part in a slot, for each way in which the BS can spend it."""
        if self.cell.cell.bs_duplex != "half":
            return [self.useful]
        return [self.useful & one_way[:, None] for one_way in np.eye(2, dtype=bool)]

    @cached_property
    def ceiling(self) -> float:
        """A first bound: no interference, and the best gain and weight on every channel."""
        cell, weights, budget = self.cell, self.weights, self.cell.num_channels
        each_alone = weights[0, :-1] @ [link.tdd_rates[0] for link in cell.links]
        downlink = weights[1].max() * cell.law[1].envelope(weights[1] > 0).best_rate(budget)
        # Power past the water level of its cost only loses.
        costs = np.array([self.costs, np.full_like(self.costs, self.costs[-1])]).clip(0)
        powers = np.minimum(cell.law.fill(weights[..., None], costs[..., None]), budget)
        by_channel = (weights[..., None] * cell.law.rate(powers)).max(axis=1).sum(axis=1)
        rewards = budget * np.maximum(-self.costs, 0).sum()
        return float(np.minimum([each_alone, downlink], by_channel).sum() + rewards)

    def value(self, slot: Slot) -> float:
        weights = np.take_along_axis(self.weights, slot.users, axis=1)
        return float((weights * self.cell.rates(slot)).sum() - self.costs @ slot.spent)
