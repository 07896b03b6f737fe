"""Successive convex approximation on the powers of one slot. A link is a slot with one handset.

Arrays are laid out as in `model.cell.normalised`. The value of a slot is its weighted rate, less
the cost of each station's power and any fees. The stations water-fill in turn, each against the
tangent of the harm that it does to the other direction. With no cap that harm is convex, so no
step can lose.
"""

from typing import NamedTuple

import numpy as np

from fdopt.kernels.law import Channel, Curve, fill, least_powers, pair_value, slope
from fdopt.kernels.runtime import bare_kernel, by_law, inner
from fdopt.units import Array, Indices

MAX_CHECKS, ROUNDS_PER_CHECK = 200, 3  # the logarithms of a check cost more than a round
MAX_NEWTON_STEPS = 80
FIRST_CUT = 16  # of a bracket on a price, whose low end is usually near
NEAR = 1e-9  # a budget is spent, or a cap is reached, to within this part
# Under a cap the stations chase each other, and a round may lose. This many in a row end it.
CAPPED_PATIENCE = 3
SCRATCH = 6  # numbers per channel


class Setting(NamedTuple):
    curves: Array  # (2, N + 1, K): see `law`
    t: Array
    cross: Array
    own: Array  # (N + 1, K): each handset's XINR at its notch
    weights: Array  # (2, N + 1), per nat
    costs: Array  # (N + 1,), per equal share
    fees: Array  # (2, N + 1): for each channel that a flow holds
    budgets: Array  # (N + 1,)
    peaks: Array  # (N + 1, K): the most that each station may send on each channel


@inner
def channel_of(setting: Setting, k: int, i: int, j: int) -> Channel:
    curves, t, cross, own, weights = setting[:5]
    s = own[i, k] if i == j else cross[k, i, j]
    return curves[0, i, k], curves[1, j, k], t[k], s, weights[0, i], weights[1, j]


@inner
def slot_value(setting: Setting, users: Indices, powers: Array) -> float:
    total = 0.0
    for k in range(users.shape[1]):
        i, x, y = users[0, k], powers[0, k], powers[1, k]
        total += pair_value(channel_of(setting, k, i, users[1, k]), x, y)
        total -= setting.costs[i] * x + setting.costs[-1] * y
        total -= setting.fees[0, i] * (x > 0) + setting.fees[1, users[1, k]] * (y > 0)
    return total


def _smooth_worth(curve: Curve, weight: float, w: float, replacement: float) -> float:
    return weight * slope(curve, w)[0]


def _kinked_worth(curve: Curve, weight: float, w: float, replacement: float) -> float:
    """What a unit of the SINR w is worth. At a kink that is the cost of making it up with power."""
    above, below = slope(curve, w * (1 + NEAR))[0], slope(curve, w * (1 - NEAR))[0]
    return max(min(weight * below, replacement), weight * above)


_worth = by_law(_smooth_worth, _kinked_worth)


@inner
def _spend(curves: Array, users: Indices, side: int, price: float, rows: Array) -> tuple:
    """Water-fill the channels of `rows` at this price. The sum, and how fast it falls."""
    spent = fall = 0.0
    for m in range(len(rows)):
        k, weight, noise, paid = int(rows[m, 0]), rows[m, 1], rows[m, 2], price + rows[m, 3]
        z, width = fill(curves[side, users[side, k], k], weight, paid * noise)
        rows[m, 4] = min(z * noise, rows[m, 5])
        spent += rows[m, 4]
        fall += width * weight / (paid * paid) if width and rows[m, 4] < rows[m, 5] else 0.0
    return spent, fall


@inner
def water_fill(
    setting: Setting, users: Indices, powers: Array, prices: Array, station: int, work: Array
) -> None:
    """Give one station its best powers and its price, by Newton's method inside a bracket."""
    side, budget, cost = int(station < 0), setting.budgets[station], setting.costs[station]
    low, high, held, keenest = cost, cost, 0, -1
    for k in range(users.shape[1]):
        if users[side, k] >= 0 and (side or users[0, k] == station):
            own, other, t, s, u, d = channel_of(setting, k, users[0, k], users[1, k])
            if side:
                own, other, t, s, u, d = other, own, s, t, d, u
            x, y, rival = powers[side, k], powers[1 - side, k], users[0, k] if side else -1
            noise, heard = 1 + t * y, 1 + s * x
            # Power that makes up for lost SINR calls for more of ours in turn.
            made_up = (prices[rival] * noise + prices[station] * t * x) * heard / (noise + s * x)
            harm = _worth(other, d, y / heard, made_up * heard) * s * y / (heard * heard)
            work[held, 0], work[held, 1], work[held, 2], work[held, 3] = k, u, noise, harm
            work[held, 5] = min(setting.peaks[station, k], 2 * budget)
            high = max(high, u * slope(own, 0.0)[0] / noise - harm)
            takes_all = u * slope(own, budget / noise)[0] / noise - harm
            if takes_all > low and work[held, 5] >= budget:
                low, keenest = takes_all, held
            held += 1

    least, is_bracketed, spent = low, False, 0.0
    price = prices[station] if low < prices[station] < high else low
    for _ in range(MAX_NEWTON_STEPS):
        spent, fall = _spend(setting.curves, users, side, price, work[:held])
        if abs(spent - budget) <= NEAR * budget or (spent < budget and price <= least):
            break
        if spent > budget:
            low, is_bracketed = price, True
        else:
            high = price
        price += (spent - budget) / fall
        if not low < price < high:
            price = low + (high - low) / (FIRST_CUT if low == least else 2) if is_bracketed else low
    if keenest >= 0 and spent < budget:  # a price too fine to resolve, or a reward for power
        work[keenest, 4] += budget - spent
    for m in range(held):
        powers[side, int(work[m, 0])] = work[m, 4] * (budget / spent if spent > budget else 1.0)
    prices[station] = price


def _keep_powers(setting: Setting, users: Indices, powers: Array) -> None:
    pass


def _trim_powers(setting: Setting, users: Indices, powers: Array) -> None:
    """Send no more than the caps can use, unless power is rewarded."""
    for k in range(users.shape[1]):
        up, down, t, s, _, _ = channel_of(setting, k, users[0, k], users[1, k])
        x, y = powers[0, k], powers[1, k]
        z, w = x / (1 + t * y), y / (1 + s * x)
        top_z, top_w = fill(up, 1.0, 0.0)[0], fill(down, 1.0, 0.0)[0]
        if (z > top_z or w > top_w) and min(setting.costs[users[0, k]], setting.costs[-1]) >= 0:
            less_x, less_y = least_powers(t, s, min(z, top_z), min(w, top_w), 0.0, 0.0)
            powers[0, k], powers[1, k] = min(x, less_x), min(y, less_y)


trim = by_law(_keep_powers, _trim_powers)


@inner
def copy(source: Array, target: Array) -> None:
    for k in range(source.shape[1]):
        target[0, k], target[1, k] = source[0, k], source[1, k]


@bare_kernel
def polish_powers(
    setting: Setting,
    users: Indices,
    powers: Array,
    prices: Array,
    least_gain: float,
    trial: Array,
    work: Array,
) -> float:
    """Improve `powers` (2, K), which must be within budget, and return their value.

    `prices` holds a guess at each station's, and gets the last ones. `trial` (2, K) and `work`
    (K, SCRATCH) are scratch.
    """
    value, idle = -np.inf, 0
    copy(powers, trial)
    for _ in range(MAX_CHECKS):
        trim(setting, users, trial)
        reached = slot_value(setting, users, trial)
        idle = 0 if reached - value > least_gain * abs(reached) else idle + 1
        if reached > value:
            value = reached
            copy(trial, powers)
        if idle >= (CAPPED_PATIENCE if setting.curves.ndim > 3 else 1):
            break
        for _ in range(ROUNDS_PER_CHECK):
            for station in range(prices.size):
                is_bs = station == prices.size - 1
                water_fill(setting, users, trial, prices, -1 if is_bs else station, work)
    return value
