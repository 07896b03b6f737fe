"""What a search for one slot maximises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdopt.model.cell.normalised import NormalisedCell, Slot
from fdopt.model.tdd import tdd_rate
from fdopt.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Goal:
    """The weighted sum of the handsets' rates, less the cost of each station's power."""

    cell: NormalisedCell
    weights: Array  # (2, N + 1), per b/s/Hz
    costs: Array  # (N + 1,), per equal share, of either sign

    @classmethod
    def of(cls, cell: NormalisedCell, weights: Array, costs: Array | None = None) -> "Goal":
        """From weights of shape (N, 2). A flow that a handset lacks gets none."""
        padded = np.zeros((2, cell.num_handsets + 1))
        padded[:, :-1] = (weights * cell.cell.has_flow).T
        return cls(cell, padded, np.zeros(cell.num_handsets + 1) if costs is None else costs)

    @cached_property
    def per_nat(self) -> Array:
        return self.weights / np.log(2)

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
        weights, snr, budget = self.weights, self.cell.snr, self.cell.num_channels
        each_alone = sum(weight * tdd_rate(a) for weight, a in zip(weights[0], snr[0], strict=True))
        downlink = weights[1].max() * tdd_rate(snr[1, weights[1] > 0].max(axis=0, initial=0))
        # Power past the water level of its cost only loses, so no SNR need be over these.
        costs = np.array([self.costs, np.full_like(self.costs, self.costs[-1])])
        levels = np.divide(self.per_nat, costs, out=np.full(costs.shape, 1e200), where=costs > 0)
        heard = (levels[..., None] * snr - 1).clip(0, budget * snr)
        by_channel = (self.per_nat[..., None] * np.log1p(heard)).max(axis=1).sum(axis=1)
        rewards = budget * np.maximum(-self.costs, 0).sum()
        return float(np.minimum([each_alone, downlink], by_channel).sum() + rewards)

    def value(self, slot: Slot) -> float:
        weights = np.take_along_axis(self.weights, slot.users, axis=1)
        return float((weights * self.cell.rates(slot)).sum() - self.costs @ slot.spent)
