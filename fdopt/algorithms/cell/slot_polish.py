"""From a feasible slot to a better one nearby."""

from typing import NamedTuple

import numpy as np

from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.proof.notch_polish import best_notch
from fdopt.kernels.polish import SCRATCH, Setting, polish_powers
from fdopt.kernels.reassign import Rules, reassign
from fdopt.model.cell.normalised import NOBODY, Slot
from fdopt.model.profiles import FlatSI
from fdopt.units import Array, Mask

MAX_ROUNDS = 30
# A polish ends at a round that gains under this part of the value: to rank many starts, during a
# search, for a heuristic's answer, and for a proof's.
ROUGH_GAIN, USUAL_GAIN, FINE_GAIN, LAST_GAIN = 1e-3, 1e-4, 1e-6, 1e-9
NOTCH_ROUNDS, NOTCH_POINTS = 3, 8  # at fixed powers, a whole grid costs as little as one c


class Polished(NamedTuple):
    value: float
    slot: Slot


def polish(
    goal: SlotObjective, slot: Slot, allowed: Mask | None, least_gain: float = USUAL_GAIN
) -> Polished:
    """Improve the powers, the notches and the users in turn, until a round gains too little.

    Only handsets that are `allowed` (2, N + 1) take a channel over. None keeps the users.
    """
    cell, prices = goal.cell, goal.costs.copy()
    users, powers, c = slot.tidied()._replace(c=slot.c.copy())
    own = np.zeros(cell.snr.shape[1:])
    for n in np.flatnonzero(goal.useful.all(axis=0) & ~goal.half & goal.two_way):
        own[n] = cell.links[n].s(c[n])
    setting = Setting(cell.law.curves, cell.t, cell.cross, own, goal.per_nat, goal.costs)

    value, scratch = -np.inf, (powers.copy(), np.empty((cell.num_channels, SCRATCH)))
    for _ in range(MAX_ROUNDS):
        before, value = (
            value,
            polish_powers(setting, users, powers, prices, least_gain / 10, *scratch),
        )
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


def _best_notch(goal: SlotObjective, slot: Slot, n: int) -> float:
    """The notch that gives a handset most at these powers, from finer and finer grids."""
    link, best = goal.cell.links[n], float(slot.c[n])
    if isinstance(link.link.ms_si, FlatSI):
        return best
    k = np.flatnonzero(slot.looped & (slot.users[0] == n))
    (x, y), law = slot.powers[:, k], link.law[1, k]
    leak = x * link.ms_share / link.link.ms_noise[k]

    def rates(notches: Array) -> Array:
        sinr = y / (1 + leak * link.link.ms_si(k + 1.0, notches[:, None]))
        return law.rate(sinr).sum(axis=1)

    nearest = k[np.argsort(abs(k + 1 - best))[:NOTCH_POINTS]] + 1
    start, reach = (best, rates(np.array([best]))[0]), max(k[-1] - k[0], 2) / 2
    return best_notch(
        rates, start, (1, link.num_channels), reach, NOTCH_ROUNDS, NOTCH_POINTS, nearest
    )


def opening_of(goal: SlotObjective, slot: Slot) -> Mask:
    """Who may join this slot. Under a half-duplex BS, that depends on its direction."""
    return goal.openings[-1 if (slot.users[1] != NOBODY).any() else 0]
