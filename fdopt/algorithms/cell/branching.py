"""Where to cut a domain when prices alone leave a gap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.domain import Domain
from fdopt.algorithms.cell.goal import Goal
from fdopt.algorithms.cell.relaxation import Mix
from fdopt.algorithms.cell.rounding import direction_use, merged, notch_use
from fdopt.kernels.bound import log_midpoint
from fdopt.model.cell.normalised import NOBODY
from fdopt.units import Array


class Cut(NamedTuple):
    """Two domains that cover one, and in neither of which its mix can stand."""

    kind: str
    stake: float  # a guess at what the mix gains by being in both
    halves: list[Domain]


def cuts(goal: Goal, domain: Domain, mix: Mix) -> list[Cut]:
    """The most promising cut of each kind. There is none if the mix is a slot already."""
    kinds = (_on_direction, _on_notch, _on_users, _on_power)
    return [cut for kind in kinds for cut in kind(goal, domain, mix)]


def _on_direction(goal: Goal, domain: Domain, mix: Mix) -> Iterator[Cut]:
    stakes = (goal.weights * direction_use(goal, mix)).min(axis=0) * goal.half
    torn = (direction_use(goal, mix) > 0).all(axis=0) & goal.half
    if torn.any():
        n = np.where(torn, stakes, -1).argmax()
        yield Cut("direction", stakes[n], [domain.barring(side, n) for side in (0, 1)])


def _on_notch(goal: Goal, domain: Domain, mix: Mix) -> Iterator[Cut]:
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
        yield Cut("notch", best[0], domain.cut_notch(*best[1:]))


def _on_users(goal: Goal, domain: Domain, mix: Mix) -> Iterator[Cut]:
    """A station that has a channel for part of the time spends more there than it could for all
    of it. That gains about its price times the variance of its power, over its budget."""
    columns, shares = merged(*mix.used)
    k, users, powers = columns["k"], columns["users"], columns["powers"]
    size, count = goal.cell.num_handsets + 1, goal.cell.num_channels
    prices = np.abs(mix.prices.budgets + goal.costs)

    held, spent, squared = np.zeros((3, 2, size, count))
    for table, amounts in ((held, 1), (spent, powers), (squared, powers**2)):
        np.add.at(table, ([0, 1], users, k[:, None]), shares[:, None] * amounts)
    held[:, NOBODY] = 0
    stakes = prices @ (squared[0] - spent[0] ** 2)
    stakes += prices[-1] * (squared[1].sum(axis=0) - spent[1].sum(axis=0) ** 2)
    has_rivals = (held > 0).sum(axis=1) > 1
    is_split = has_rivals.any(axis=0) | (held.any(axis=1).all(axis=0) & (not goal.two_way))
    if not is_split.any():
        return
    k = np.where(is_split, stakes, -np.inf).argmax()
    if not goal.two_way and held[:, :, k].any(axis=1).all():
        halves = [domain.barring(side, slice(None), k) for side in (0, 1)]
    else:
        side = 0 if has_rivals[0, k] else 1
        favourite = np.arange(size) == held[side, :, k].argmax()
        halves = [domain.barring(side, barred, k) for barred in (favourite, ~favourite)]
    yield Cut("users", stakes[k] / count, halves)


def _on_power(goal: Goal, domain: Domain, mix: Mix) -> Iterator[Cut]:
    """On channels with one sender and one receiver, where the mix beats its own mean powers."""
    columns, shares = mix.used
    k, count = columns["k"], goal.cell.num_channels
    most, least = np.full((count, 2), NOBODY), np.full((count, 2), goal.cell.num_handsets)
    np.maximum.at(most, k, columns["users"])
    np.minimum.at(least, k, np.where(columns["users"] == NOBODY, least[k], columns["users"]))
    is_pair = (most == least).all(axis=1) & goal.two_way
    is_pair &= ~(goal.half[most[:, 0]] & (most[:, 0] == most[:, 1]))
    if not is_pair.any():
        return

    means = _means(goal, domain, columns, shares, most)
    stakes = np.bincount(k, shares * col.values(goal, columns), count) - col.values(goal, means)
    channel = int(np.where(is_pair, stakes, -np.inf).argmax())
    mixed = columns["powers"][k == channel]
    low, high = mixed.min(axis=0) * (shares[k == channel].sum() > 1 - 1e-6), mixed.max(axis=0)
    xinr = np.array([means["s"][channel], goal.cell.t[channel]])
    widths = np.log1p(xinr * high) - np.log1p(xinr * low)
    side = int(np.argmax(goal.weights[[1, 0], most[channel, ::-1]] * widths**2))
    if stakes[channel] > 0 and widths[side] > 0:
        level = log_midpoint(xinr[side], low[side], high[side])
        yield Cut("power", stakes[channel], domain.cut_power(side, channel, level))


def _means(goal: Goal, domain: Domain, columns: Columns, shares: Array, users: Array) -> Columns:
    """A column for each channel, with these users at the mix's mean powers and mean SI."""
    k, count = columns["k"], goal.cell.num_channels
    powers = np.transpose([np.bincount(k, shares * power, count) for power in columns["powers"].T])
    s, loops = goal.cell.cross[np.arange(count), *users.T], shares * col.is_loop(columns)
    looped = np.bincount(k, loops, count)
    s += np.bincount(k, loops * columns["s"], count) / np.where(looped > 0, looped, 1)
    for channel in np.flatnonzero((users[:, 0] == users[:, 1]) & (users[:, 0] >= 0) & (looped == 0)):
        n = users[channel, 0]
        s[channel] = goal.cell.links[n].s(domain.notches[n].mean())[channel]
    return col.make(np.arange(count), users, powers, 0, s)
