"""A cell in the units of `model.normalised`: every station's budget is K.

Arrays over handsets have one more entry at the end, which the index −1 reaches. Among users it
is nobody, with no gain and no weight. Among stations it is the BS.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdopt.model import checks
from fdopt.model.band import middle
from fdopt.model.cell.cell import Cell
from fdopt.model.cell.layout import Layout, each_layout
from fdopt.model.modem import SHANNON
from fdopt.model.normalised import QUIET, Normalised, over_interference
from fdopt.model.rate_law import RateLaw
from fdopt.units import Array, Indices, Mask

NOBODY = BS = -1


class Slot(NamedTuple):
    """Each channel's users and powers, shape (2, K) with the uplink first, and the N notches."""

    users: Indices
    powers: Array
    c: Array
    layout: int = 0  # its place among the cell's

    @property
    def stations(self) -> Indices:
        """Whose budget each of `powers` comes from."""
        return np.array([self.users[0], np.full_like(self.users[0], BS)])

    @property
    def spent(self) -> Array:
        """Each station's power on all channels together, shape (N + 1,)."""
        return totals(self.stations, self.powers, self.c.size)

    @property
    def looped(self) -> Mask:
        """The channels on which one handset both sends and receives."""
        return (self.users[0] == self.users[1]) & (self.users[0] != NOBODY)

    def tidied(self) -> "Slot":
        """Within the budgets, and with a user exactly where there is power."""
        powers = np.where(self.users == NOBODY, 0, self.powers.clip(0))
        budget, spent = powers.shape[1], self._replace(powers=powers).spent
        powers *= (budget / np.maximum(spent, budget))[self.stations]
        return self._replace(users=np.where(powers > 0, self.users, NOBODY), powers=powers)


@dataclass(frozen=True, eq=False)
class NormalisedCell:
    cell: Cell
    links: tuple[Normalised, ...]
    law: RateLaw  # (2, N + 1, K): each handset's uplink's, and its downlink's
    t: Array  # (K,): the BS's XINR
    cross: Array  # (K, N + 1, N + 1): the interference over the noise, from sender to receiver
    shares: Array  # (N + 1,): each station's equal share in watts
    leakage: Array  # (N + 1,): what 1 of each station's total puts on each channel
    layouts: list[Layout]

    @classmethod
    def of(cls, cell: Cell) -> "NormalisedCell":
        links = tuple(map(Normalised.of, checks.instance("cell", cell, Cell).links))
        cross = np.zeros((cell.num_channels, len(links) + 1, len(links) + 1))
        nobody = RateLaw.of(np.zeros((cell.num_channels, 1)), SHANNON)
        sides = [RateLaw.stacked([*(link.law[side] for link in links), nobody]) for side in (0, 1)]
        shares = np.array([*(link.ms_share for link in links), links[0].bs_share])
        noise = np.array([link.ms_noise for link in cell.links])
        cross[:, :-1, :-1] = np.moveaxis(cell.cross_gain * shares[:-1, None, None] / noise, 2, 0)
        leakage = np.array([*(link.leakage[0] for link in links), links[0].leakage[1]])
        leakage *= cell.bs_duplex != "half"  # nobody listens while the other side sends
        layouts = each_layout(cell.layout, cell.num_channels)
        return cls(cell, links, RateLaw.stacked(sides), links[0].t, cross, shares, leakage, layouts)

    @cached_property
    def leaks(self) -> bool:
        return bool(self.leakage.any())

    @cached_property
    def hears_itself(self) -> Mask:
        """The handsets whose notch can matter, shape (N + 1,)."""
        is_full = np.array([*self.cell.duplex, "nobody"]) == "full"
        return is_full & ((self.cell.bs_duplex == "full") | (self.leakage > 0))

    @cached_property
    def snr(self) -> Array:
        """Each handset's a, and its b, shape (2, N + 1, K)."""
        return self.law.gains[..., 0]

    @property
    def num_handsets(self) -> int:
        return len(self.links)

    @property
    def num_channels(self) -> int:
        return self.t.size

    def silence(self, layout: int = 0) -> Slot:
        shape, c = (2, self.num_channels), middle(self.num_channels)
        return Slot(np.full(shape, NOBODY), np.zeros(shape), np.full(self.num_handsets, c), layout)

    def s(self, slot: Slot) -> Array:
        """What each channel's sender does to its receiver: its own SI, or the cross gain."""
        sender, receiver = slot.users
        s, looped = self.cross[np.arange(self.num_channels), sender, receiver], slot.looped
        for n in set(sender[looped]):
            s = np.where(looped & (sender == n), self.links[n].s(slot.c[n]), s)
        return s

    def law_of(self, users: Indices, k: Any = None) -> RateLaw:
        """That of these users (2, M), on each channel in turn or on the channels k, from 0."""
        return of_users(self.law, users, k)

    def own(self, c: Array) -> Array:
        """Each handset's XINR at these notches, where that can matter. Shape (N + 1, K)."""
        own = np.zeros(self.snr.shape[1:])
        for n in np.flatnonzero(self.hears_itself):
            own[n] = self.links[n].s(c[n])
        return own

    def noise(self, totals: Array, own: Array) -> Array:
        """Each flow's, with the leakage of the stations' totals (N + 1,). Shape (2, N + 1, K)."""
        leaked, noise = self.leakage * totals, np.ones(self.snr.shape)
        noise[0] += self.t * leaked[BS]
        noise[1] += (leaked @ self.cross).T + own * leaked[:, None]
        return noise

    def leak_paths(self, receivers: Indices, own: Array, k: Any = None) -> Array:
        """What 1 of each station's total adds to the noise of these receivers' channels, and of
        the BS on them. Shape (N + 1, 2, M), uplink first."""
        k, place = np.arange(receivers.size) if k is None else k, np.arange(receivers.size)
        paths = np.zeros((self.leakage.size, 2, receivers.size))
        paths[BS, 0], paths[:, 1] = self.t[k], self.cross[k, :, receivers].T
        paths[receivers, 1, place] = own[receivers, k]
        return paths * self.leakage[:, None, None]

    def noise_in(self, slot: Slot) -> Any:
        """That of each channel's two flows, shape (2, K)."""
        if not self.leaks:
            return QUIET
        return 1 + np.tensordot(slot.spent, self.leak_paths(slot.users[1], self.own(slot.c)), 1)

    def sinr(self, slot: Slot) -> Array:
        """The z of the rate law in each direction, shape (2, K)."""
        return over_interference(slot.powers, self.t, self.s(slot), self.noise_in(slot))

    def rates(self, slot: Slot) -> Array:
        """The true rates of each channel in b/s/Hz, shape (2, K)."""
        return self.law_of(slot.users).rate(self.sinr(slot))

    def user_rates(self, slot: Slot) -> Array:
        """The true rates of each handset, shape (N, 2)."""
        return by_handset(slot.users, self.rates(slot), self.num_handsets)


def of_users(table: Any, users: Indices, k: Any = None) -> Any:
    """From one entry per flow and channel, (2, N + 1, K), to those of these users, (2, M)."""
    return table[[[0], [1]], users, np.arange(users.shape[1]) if k is None else k]


def totals(owners: Indices, amounts: Array, num_handsets: int) -> Array:
    """The sum of the amounts of each owner, shape (N + 1,)."""
    size = num_handsets + 1
    return np.bincount(owners.ravel() % size, amounts.ravel(), size).astype(float)


def by_handset(users: Any, amounts: Any, num_handsets: int) -> Array:
    """From (2, K) amounts on the channels to each handset's two sums, shape (N, 2)."""
    return np.transpose([totals(users[i], amounts[i], num_handsets)[:-1] for i in (0, 1)])
