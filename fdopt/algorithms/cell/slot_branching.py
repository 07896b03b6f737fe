"""Where to cut a domain when prices alone leave a gap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.rounding import direction_use, merged, notch_use
from fdopt.algorithms.cell.slot_domain import SlotDomain
from fdopt.algorithms.cell.slot_master import SlotMix
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.kernels.secants import log_midpoint
from fdopt.model.cell.normalised import NOBODY, Slot

NOTCH_STAKE = 0.5  # of what a handset gains by having several notches, the part that it must lose


class Cut(NamedTuple):
    """Two domains that cover one, and in neither of which its mix can stand."""

    stake: float  # a guess at what the mix gains by being in both
    halves: list[SlotDomain]


def split(goal: SlotObjective, domain: SlotDomain, mix: SlotMix) -> list[SlotDomain]:
    """The halves of the most promising cut, or the whole if the mix is a slot already."""
    use = direction_use(goal, mix)
    if (torn := (use > 0).all(axis=0) & goal.half).any():  # no other cut moves the bound so far
        n = np.where(torn, (goal.weights * use).min(axis=0), -1).argmax()
        return [domain.barring(side, n) for side in (0, 1)]
    kinds = (_on_notch, _on_users, _on_power)
    cuts = [cut for kind in kinds for cut in kind(goal, domain, mix)]
    return max(cuts, key=lambda cut: cut.stake).halves if cuts else [domain]


def _on_notch(goal: SlotObjective, domain: SlotDomain, mix: SlotMix) -> Iterator[Cut]:
    columns, shares = mix.used
    best = None
    for n, use in notch_use(mix).items():
        if max(use) - min(use) > 1e-9:
            own = col.is_loop(columns) & (columns["users"][:, 0] == n)
            c, moved = np.average(list(use), weights=list(use.values())), columns[own]
            c = float(round(c)) if min(use) < round(c) < max(use) and abs(c - round(c)) < 0.3 else c
            moved["s"] = goal.cell.links[n].s(c)[moved["k"]]
            stake = shares[own] @ np.abs(col.values(goal, columns[own]) - col.values(goal, moved))
            best = max(best or (stake, n, c), (stake, n, c))
    if best:
        yield Cut(NOTCH_STAKE * best[0], domain.cut_notch(*best[1:]))


def _on_users(goal: SlotObjective, domain: SlotDomain, mix: SlotMix) -> Iterator[Cut]:
    """A station that has a channel for part of the time spends more there than it could for all
    of it. That gains about its price times the variance of its power, over its budget."""
    columns, shares = merged(*mix.used)
    k, users, powers = columns["k"], columns["users"], columns["powers"]
    size, count = goal.cell.num_handsets + 1, goal.cell.num_channels
    prices = np.abs(mix.prices.budgets + goal.costs)

    held, spent, squared = np.zeros((3, 2, size, count))
    for table, amounts in ((held, 1), (spent, powers), (squared, powers**2)):
        np.add.at(table, (np.arange(2), users, k[:, None]), shares[:, None] * amounts)
    held[:, NOBODY] = 0
    stakes = prices @ (squared[0] - spent[0] ** 2)
    stakes += prices[-1] * (squared[1].sum(axis=0) - spent[1].sum(axis=0) ** 2)
    has_rivals = (held > 0).sum(axis=1) > 1
    is_split = has_rivals.any(axis=0) | (held.any(axis=1).all(axis=0) & (not goal.two_way))
    if not is_split.any():
        return
    channel = np.where(is_split, stakes, -np.inf).argmax()
    if not goal.two_way and held[:, :, channel].any(axis=1).all():
        halves = [domain.barring(side, slice(None), channel) for side in (0, 1)]
    else:
        side = 0 if has_rivals[0, channel] else 1
        favourite = np.arange(size) == held[side, :, channel].argmax()
        halves = [domain.barring(side, barred, channel) for barred in (favourite, ~favourite)]
    yield Cut(stakes[channel] / count, halves)


def _on_power(goal: SlotObjective, domain: SlotDomain, mix: SlotMix) -> Iterator[Cut]:
    """On a channel with one sender and one receiver, where the mix beats its own mean powers."""
    (columns, shares), cell = mix.used, goal.cell
    k, count = columns["k"], cell.num_channels
    users, others = np.full((count, 2), NOBODY), np.full((count, 2), cell.num_handsets)
    np.maximum.at(users, k, columns["users"])
    np.minimum.at(others, k, columns["users"] % (cell.num_handsets + 1))
    is_loop = (users[:, 0] == users[:, 1]) & (users[:, 0] != NOBODY)
    is_pair = (users == others).all(axis=1) & ~(is_loop & goal.half[users[:, 0]]) & goal.two_way

    notches = domain.notches.mean(axis=1)
    for n, use in notch_use(mix).items():
        notches[n] = max(use, key=use.__getitem__)
    powers = np.array(
        [np.bincount(k, shares * power, count) for power in columns["powers"].T], float
    )
    mean = col.of_slot(cell, Slot(np.where(is_pair, users.T, NOBODY), powers, notches))
    tuned = columns.copy()  # what a mix of notches gains is not the powers' doing
    tuned["s"] = mean["s"][k]
    stakes = np.bincount(k, shares * col.values(goal, tuned), count) - col.values(goal, mean)

    low, high = domain.box[1].T.copy(), domain.box[0].T.copy()
    np.minimum.at(low, k, columns["powers"])
    np.maximum.at(high, k, columns["powers"])
    is_idle = np.bincount(k, shares, count) < 1 - 1e-6
    low[is_idle] = domain.box[0].T[is_idle]
    xinr = np.transpose([mean["s"], cell.t])
    harmed = goal.weights[[1, 0], users[:, ::-1]]
    errors = harmed * (np.log1p(xinr * high) - np.log1p(xinr * low)) ** 2
    if (is_open := is_pair & errors.any(axis=1)).any():
        channel = int(np.where(is_open, stakes, -np.inf).argmax())
        side = int(errors[channel].argmax())
        level = log_midpoint(*(table[channel, side] for table in (xinr, low, high)))
        yield Cut(stakes[channel], domain.cut_power(side, channel, level))
