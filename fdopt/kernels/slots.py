"""A local search on one slot of a cell: better powers, and better users channel by channel.

Arrays are laid out as in `model.cell.normalised`, and weights are per nat. The value of a slot is
its weighted rate, less `costs` (N + 1,) times each station's power. `own` (N + 1, K) is each
handset's XINR at its notch.
"""

from typing import Any, NamedTuple

import numpy as np

from fdopt.kernels.bound import Channel, pair_value
from fdopt.kernels.runtime import inner, kernel
from fdopt.units import Array, Mask

# The parts of their water-filling powers at which a new pair is tried, one side at a time.
BACK_OFFS = np.array([1, 0.3, 0.06, 0.01])
# The rows of a `state`, after two that count each handset's uplink and downlink channels: each
# station's unspent power, the sum of the water levels on its channels, and its price of power.
SPARE, DEPTH, PRICE = 2, 3, 4

Move = tuple[int, int, float, float]  # a channel's sender, receiver, x and y


class Rules(NamedTuple):
    allowed: Mask  # (2, N + 1): who has each direction
    half: Mask  # (N + 1,): who has only one at a time
    two_way: bool  # whether a channel may carry both


class Setting(NamedTuple):
    snr: Array
    t: Array
    cross: Array
    own: Array
    weights: Array
    costs: Array


@inner
def _channel(setting: Setting, k: int, i: int, j: int) -> Channel:
    snr, t, cross, own, weights, _ = setting
    s = own[i, k] if i == j else cross[k, i, j]
    return snr[0, i, k], snr[1, j, k], t[k], s, weights[0, i], weights[1, j]


@inner
def _value(setting: Setting, users: Any, powers: Array) -> float:
    total = 0.0
    for k in range(users.shape[1]):
        i, x, y = users[0, k], powers[0, k], powers[1, k]
        total += pair_value(_channel(setting, k, i, users[1, k]), x, y)
        total -= setting.costs[i] * x + setting.costs[-1] * y
    return total


@inner
def _terms(setting: Setting, users: Any, powers: Array, side: int, k: int) -> tuple[float, ...]:
    """One power's weight, its noise over its gain, and the slope of the harm that it does."""
    a, b, t, s, u, d = _channel(setting, k, users[0, k], users[1, k])
    if side:
        a, b, t, s, u, d = b, a, s, t, d, u
    heard, noise = b * powers[1 - side, k], 1 + s * powers[side, k]
    floor = min((1 + t * powers[1 - side, k]) / a, 1e300)
    return u, floor, d * heard * s / (noise * (noise + heard))


@inner
def _fill(setting: Setting, users: Any, powers: Array, station: int, work: Array) -> float:
    """Water-fill one station against the tangent of its harm, and return its price of power.

    The power spent is convex in the price, so Newton's method from below never overshoots.
    """
    side, budget = int(station < 0), users.shape[1]
    price, count = setting.costs[station], 0
    for k in range(budget):
        if users[side, k] >= 0 and (side or users[0, k] == station):
            weight, floor, harm = _terms(setting, users, powers, side, k)
            powers[side, k] = 0.0
            if weight > 0 and floor < 1e300:
                work[count, 0], work[count, 1], work[count, 2] = weight, floor, harm
                work[count, 3] = k
                price, count = max(price, weight / (budget + floor) - harm), count + 1
    spent = 0.0
    for _ in range(100):
        spent = slope = 0.0
        for m in range(count):
            level = work[m, 0] / (price + work[m, 2])
            work[m, 4] = min(level - work[m, 1], budget) if level > work[m, 1] else 0.0
            spent += work[m, 4]
            slope += level * level / work[m, 0] if work[m, 4] > 0 else 0.0
        if spent <= budget * (1 + 1e-9):
            break
        price += (spent - budget) / slope
    for m in range(count):
        powers[side, int(work[m, 3])] = work[m, 4] * (budget / max(spent, budget))
    return price


@kernel
def polish_powers(
    setting: Setting, users: Any, powers: Array, prices: Array, least_gain: float
) -> float:
    """Improve `powers`, write each station's price into `prices`, and return the value."""
    work, trial = np.empty((users.shape[1], 5)), powers.copy()
    value = _value(setting, users, powers)
    for _ in range(100):
        for _ in range(2):  # the logarithms of a check cost more than a round
            for station in range(-1, prices.size - 1):
                prices[station] = _fill(setting, users, trial, station, work)
        gain = _value(setting, users, trial) - value
        if gain > 0:
            value += gain
            _copy(trial, powers)
        if not gain > least_gain * abs(value):
            break
    return value


@inner
def _copy(source: Any, target: Any) -> None:
    for k in range(source.shape[1]):
        target[0, k], target[1, k] = source[0, k], source[1, k]


@inner
def _survey(setting: Setting, users: Any, powers: Array, k: int, sign: int, state: Array) -> None:
    """Add channel k to `state`, or take it out."""
    for side in range(2):
        if powers[side, k] > 0:
            station = -1 if side else users[0, k]
            floor = _terms(setting, users, powers, side, k)[1]
            state[SPARE, station] -= sign * powers[side, k]
            state[DEPTH, station] += sign * (powers[side, k] + min(floor, 1e6 * powers.shape[1]))
            state[side, users[side, k]] += sign


@inner
def _survey_all(setting: Setting, users: Any, powers: Array, prices: Array, state: Array) -> None:
    for n in range(prices.size):
        state[0, n] = state[1, n] = state[DEPTH, n] = 0.0
        state[SPARE, n], state[PRICE, n] = users.shape[1], prices[n]
    for k in range(users.shape[1]):
        _survey(setting, users, powers, k, 1, state)
        for side in range(2):
            if powers[side, k] == 0:  # a silent user gives its channel up
                users[side, k] = -1


@inner
def _loss(setting: Setting, state: Array, station: int, power: float) -> float:
    """About what a station loses by putting `power` on one more channel, as its water falls."""
    spare, depth, price = state[SPARE, station], state[DEPTH, station], state[PRICE, station]
    if depth < 1e-6 or power == 0 or (power <= spare and price <= setting.costs[station]):
        return setting.costs[station] * power
    return -price * depth * np.log1p(max(-power / (depth + spare), -1 + 1e-9))


@inner
def _alone(setting: Setting, state: Array, side: int, n: int, k: int, options: Array) -> None:
    """Fill `options` (M, 3) with what a handset promises on channel k with no interference, its
    power and the loss by that power, at each back-off from water-filling."""
    station, weight, snr = -1 if side else n, setting.weights[side, n], setting.snr[side, n, k]
    depth, cost = max(state[DEPTH, station], 0.0), setting.costs[station]
    level = (depth + state[SPARE, station] + 1 / snr) / (1 + depth * state[PRICE, station] / weight)
    full = min((min(level, weight / cost) if cost > 0 else level) - 1 / snr, setting.t.size)
    for m in range(BACK_OFFS.size if level > 1 / snr and full > 0 else 0):
        power = BACK_OFFS[m] * full
        options[m, 1], options[m, 2] = power, _loss(setting, state, station, power)
        options[m, 0] = weight * np.log1p(snr * power) - options[m, 2]


@inner
def _promise(setting: Setting, state: Array, k: int, move: Move) -> float:
    i, j, x, y = move
    rate = pair_value(_channel(setting, k, i, j), x, y)
    return rate - _loss(setting, state, i, x) - _loss(setting, state, -1, y)


@inner
def _best_move(
    setting: Setting, rules: Rules, state: Array, k: int, held: Move, margin: float, alone: Array
) -> Move:
    """The users and powers that promise most on channel k, if they beat `held` by the margin."""
    size = state.shape[1] - 1
    for side in range(2):
        for n in range(size):
            alone[side, n, 0, 0] = -np.inf
            if rules.allowed[side, n] and not (rules.half[n] and state[1 - side, n]):
                _alone(setting, state, side, n, k, alone[side, n])

    best, promised = held, _promise(setting, state, k, held) + margin
    for i in range(-1, size):
        for j in range(-1, size):
            is_pair = i >= 0 and j >= 0
            is_barred = is_pair and (not rules.two_way or (i == j and rules.half[i]))
            if is_barred or not alone[0, i, 0, 0] + alone[1, j, 0, 0] > promised:
                continue
            channel = _channel(setting, k, i, j)
            at_full = -np.inf
            for side in range(2 if is_pair else 1):
                before = at_full
                for m in range(side, BACK_OFFS.size if is_pair else 1):
                    up, down = alone[0, i, m * (1 - side)], alone[1, j, m * side]
                    if not up[0] + down[0] > promised:
                        break
                    value = pair_value(channel, up[1], down[1]) - up[2] - down[2]
                    if value > promised:
                        best, promised = (i, j, up[1], down[1]), value
                    if value < before:  # backing off further seldom turns that round
                        break
                    before, at_full = value, at_full if m else value
    return best


@kernel
def reassign(setting: Setting, rules: Rules, users: Any, powers: Array, prices: Array) -> int:
    """Offer each channel in turn to the pair that promises most, and count the moves that gained.

    `powers` and `prices` are as `polish_powers` leaves them.
    """
    count, size = users.shape[1], prices.size
    state, alone = np.empty((5, size)), np.zeros((2, size, BACK_OFFS.size, 3))
    work, trial, trial_prices = np.empty((count, 5)), powers.copy(), prices.copy()
    value, moves = _value(setting, users, powers), 0
    _survey_all(setting, users, powers, prices, state)
    for k in range(count):
        _survey(setting, users, powers, k, -1, state)
        held = users[0, k], users[1, k], powers[0, k], powers[1, k]
        move = _best_move(setting, rules, state, k, held, 1e-6 * abs(value) / count, alone)
        if move != held:
            _copy(powers, trial)
            users[0, k], users[1, k], trial[0, k], trial[1, k] = move
            stations = move[0], -1, held[0], move[0], -1
            for station in stations:
                trial_prices[station] = _fill(setting, users, trial, station, work)
            reached = _value(setting, users, trial)
            if reached > value:
                value, moves = reached, moves + 1
                _copy(trial, powers)
                for station in stations:
                    prices[station] = trial_prices[station]
                _survey_all(setting, users, powers, prices, state)
                continue
            users[0, k], users[1, k] = held[0], held[1]
        _survey(setting, users, powers, k, 1, state)
    return moves
