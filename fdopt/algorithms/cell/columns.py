"""The relaxation's columns. Each is one way to use one channel, with its rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdopt.algorithms.cell.slot_domain import SlotDomain
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.model.cell.normalised import BS, NOBODY, NormalisedCell, Slot
from fdopt.units import Array, Mask

# `k` counts from 0, and `s` is the XINR at the receiver. `c` is the notch of a handset that both
# sends and receives in the column, and 0 in any other.
COLUMN = np.dtype([("k", int), ("users", int, 2), ("powers", float, 2), ("c", float), ("s", float)])
Columns = NDArray[Any]


def make(k: Any, users: Any, powers: Any, c: Any, s: Any) -> Columns:
    columns = np.empty(len(k), COLUMN)
    for name, values in zip(
        ("k", "users", "powers", "c", "s"), (k, users, powers, c, s), strict=True
    ):
        columns[name] = values
    return columns


def of_slot(cell: NormalisedCell, slot: Slot) -> Columns:
    c = np.where(slot.looped, slot.c[slot.users[0]], 0)
    return make(np.arange(cell.num_channels), slot.users.T, slot.powers.T, c, cell.s(slot))


def is_loop(columns: Columns) -> Mask:
    return columns["c"] > 0


def rates(goal: SlotObjective, columns: Columns) -> Array:
    """Shape (2, M), over the goal's noise floor."""
    return goal.floor.rates(columns["k"], columns["users"].T, columns["powers"].T, columns["s"])


def values(goal: SlotObjective, columns: Columns) -> Array:
    users, powers = columns["users"].T, columns["powers"].T
    weights, fees = (np.take_along_axis(x, users, axis=1) for x in (goal.weights, goal.fees))
    worth = (weights * rates(goal, columns) - fees).sum(axis=0)
    return worth - goal.costs[users[0]] * powers[0] - goal.costs[-1] * powers[1]


def with_neighbours(columns: Columns, factor: float) -> Columns:
    """Each column at more and less power too, without which the prices would swing."""
    more, less = columns.copy(), columns.copy()
    more["powers"] *= factor
    less["powers"] /= factor
    return np.concatenate([columns, more, less])


def moved_into(goal: SlotObjective, domain: SlotDomain, columns: Columns) -> tuple[Columns, Mask]:
    """The columns with barred users dropped and powers in the box, and which could be kept."""
    columns, k = columns.copy(), columns["k"][:, None]
    low, high = domain.box[:, [0, 1], k]
    users = columns["users"]
    users[~domain.allowed[[0, 1], users, k]] = NOBODY
    stations = np.where([True, False], users, BS)
    high = np.minimum(high, np.minimum(goal.peaks[stations, k], domain.totals[1, stations]))
    columns["powers"] = np.where(users == NOBODY, 0, columns["powers"].clip(low, high))
    columns["c"][(users == NOBODY).any(axis=1)] = 0

    loops = np.flatnonzero(is_loop(columns))
    handsets = users[loops, 0]
    c = columns["c"][loops].clip(*domain.notches[handsets].T)
    moved = c != columns["c"][loops]
    for n, notch in set(zip(handsets[moved], c[moved], strict=True)):
        these = loops[moved & (handsets == n) & (c == notch)]
        columns["c"][these] = notch
        columns["s"][these] = goal.cell.links[n].s(notch)[columns["k"][these]]
    is_used = users != NOBODY
    kept = ((columns["powers"] >= low) & (is_used >= domain.taken[[0, 1], k])).all(axis=1)
    kept &= is_used.any(axis=1)
    return columns[kept], kept
