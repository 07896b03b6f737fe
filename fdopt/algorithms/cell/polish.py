"""From a feasible slot to a better one nearby."""

from typing import NamedTuple

import numpy as np

from fdopt.algorithms.cell.goal import Goal
from fdopt.kernels.slots import Rules, Setting, polish_powers, reassign
from fdopt.model.cell.normalised import NOBODY, Slot
from fdopt.model.profiles import FlatSI
from fdopt.units import Mask

MAX_ROUNDS = 30
_STEPS = np.linspace(-1, 1, 17)


class Polished(NamedTuple):
    value: float
    slot: Slot


def polish(goal: Goal, slot: Slot, allowed: Mask | None, least_gain: float = 1e-4) -> Polished:
    """Improve the powers, the notches and the users in turn, until a round gains too little.

    Only handsets that are `allowed` (2, N + 1) take a channel over. None keeps the users.
    """
    cell, prices = goal.cell, goal.costs.copy()
    users, powers, c = slot.tidied()._replace(c=slot.c.copy())
    own = np.zeros(cell.snr.shape[1:])
    for n in np.flatnonzero(goal.useful.all(axis=0) & ~goal.half & goal.two_way):
        own[n] = cell.links[n].s(c[n])
    setting = Setting(cell.snr, cell.t, cell.cross, own, goal.per_nat, goal.costs)

    value = -np.inf
    for _ in range(MAX_ROUNDS):
        before, value = value, polish_powers(setting, users, powers, prices, least_gain / 10)
        if value - before <= least_gain * abs(value):
            break
        if allowed is not None:
            reassign(setting, Rules(allowed, goal.half, goal.two_way), users, powers, prices)
        slot = Slot(users, powers, c)
        for n in set(users[0, slot.looped]):
            c[n] = _best_notch(goal, slot, n)
            own[n] = cell.links[n].s(c[n])
    slot = Slot(users, powers, c).tidied()
    return Polished(goal.value(slot), slot)


def _best_notch(goal: Goal, slot: Slot, n: int) -> float:
    """The notch that gives a handset most at these powers, from finer and finer grids."""
    link, best = goal.cell.links[n], float(slot.c[n])
    if isinstance(link.link.ms_si, FlatSI):
        return best
    k = np.flatnonzero(slot.looped & (slot.users[0] == n))
    leak = slot.powers[0, k] * link.ms_share / link.link.ms_noise[k]
    heard = slot.powers[1, k] * link.b[k]
    reach = max(k[-1] - k[0], 2) / 2
    # A peak is often on a channel, and too narrow for a grid to find.
    notches = np.r_[best, k[np.argsort(abs(k + 1 - best))[:8]] + 1, best + reach * _STEPS]
    for _ in range(3):
        notches = notches.clip(1, link.size)
        rates = np.log1p(heard / (1 + leak * link.link.ms_si(k + 1.0, notches[:, None])))
        best, reach = float(notches[rates.sum(axis=1).argmax()]), reach / 8
        notches = np.append(best, best + reach * _STEPS)
    return best


def opening_of(goal: Goal, slot: Slot) -> Mask:
    """Who may join this slot. Under a half-duplex BS, that depends on its direction."""
    return goal.openings[-1 if (slot.users[1] != NOBODY).any() else 0]
