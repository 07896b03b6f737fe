"""A local search on the users of one slot, channel by channel. See `polish` for its value."""

from typing import Any, NamedTuple

import numpy as np

from fdopt.kernels.law import fill, least_powers, pair_value, rate, slope
from fdopt.kernels.polish import (
    NEAR,
    SCRATCH,
    Setting,
    channel_of,
    copy,
    slot_value,
    trim,
    water_fill,
)
from fdopt.kernels.runtime import bare_kernel, inner
from fdopt.units import Array, Mask

# The parts of their water-filling powers at which a new pair is tried, one side at a time.
BACK_OFFS = np.array([1, 0.3, 0.06, 0.01])
# The rows of a `state`, after two that count each handset's uplink and downlink channels: each
# station's unspent power, the sum of the water levels on its channels, and its price of power.
SPARE, DEPTH, PRICE = 2, 3, 4
# A depth under the first is what rounding leaves of none. Over the second, in budgets, it would
# swamp the other channels' in their sum.
SHALLOWEST, DEEPEST = 1e-6, 1e6
LEAST_PROMISE = 1e-6  # of a channel's mean value, for a move to be tried

Move = tuple[int, int, float, float]  # a channel's sender, receiver, x and y


class Rules(NamedTuple):
    allowed: Mask  # (2, N + 1, K): who may have each direction of each channel
    half: Mask  # (N + 1,): who has only one at a time
    two_way: bool  # whether a channel may carry both


class Scratch(NamedTuple):
    """Made outside, since a kernel that allocates would compile every helper a second time."""

    powers: Array
    work: Array
    prices: Array
    state: Array
    alone: Array

    @classmethod
    def of(cls, powers: Array, prices: Array) -> "Scratch":
        work, state = np.empty((powers.shape[1], SCRATCH)), np.empty((PRICE + 1, prices.size))
        alone = np.zeros((2, prices.size, BACK_OFFS.size, 3))
        return cls(powers.copy(), work, prices.copy(), state, alone)


@inner
def _survey(setting: Setting, users: Any, powers: Array, k: int, sign: int, state: Array) -> None:
    """Add channel k to `state`, or take it out."""
    up, down, t, s, _, _ = channel_of(setting, k, users[0, k], users[1, k])
    for side in range(2):
        if powers[side, k] > 0:
            station = -1 if side else users[0, k]
            noise = 1 + (s if side else t) * powers[1 - side, k]
            steepness, width = slope(down if side else up, powers[side, k] / noise * (1 + NEAR))
            level = noise * width / steepness if width else 0.0
            state[SPARE, station] -= sign * powers[side, k]
            state[DEPTH, station] += sign * min(level, DEEPEST * powers.shape[1])
            state[side, users[side, k]] += sign


@inner
def _survey_all(setting: Setting, users: Any, powers: Array, prices: Array, state: Array) -> None:
    for n in range(prices.size):
        state[0, n] = state[1, n] = state[DEPTH, n] = 0.0
        state[SPARE, n], state[PRICE, n] = setting.budgets[n], prices[n]
    for k in range(users.shape[1]):
        _survey(setting, users, powers, k, 1, state)
        for side in range(2):
            if powers[side, k] == 0:  # a silent user gives its channel up
                users[side, k] = -1


@inner
def _loss(setting: Setting, state: Array, station: int, power: float) -> float:
    """About what a station loses by putting `power` on one more channel, as its water falls."""
    spare, depth, price = state[SPARE, station], state[DEPTH, station], state[PRICE, station]
    if depth < SHALLOWEST or power == 0 or (power <= spare and price <= setting.costs[station]):
        return setting.costs[station] * power
    return -price * depth * np.log1p(max(-power / (depth + spare), NEAR - 1))


@inner
def _most(setting: Setting, station: int, k: int) -> float:
    return min(setting.budgets[station], setting.peaks[station, k])


@inner
def _alone(setting: Setting, state: Array, side: int, n: int, k: int, options: Array) -> None:
    """Fill `options` (M, 3) with what a handset promises on channel k with no interference, its
    power and the loss by that power, at each back-off from water-filling."""
    station, weight, curve = -1 if side else n, setting.weights[side, n], setting.curves[side, n, k]
    depth, cost = max(state[DEPTH, station], 0.0), setting.costs[station]
    steepness, width = slope(curve, 0.0)
    # The price that the station would have with this channel too, if no stream changed.
    water = depth + state[SPARE, station] + width / steepness
    price = max((weight * width + depth * state[PRICE, station]) / water, cost)
    full = min(fill(curve, weight, price)[0], _most(setting, station, k))
    for m in range(BACK_OFFS.size if full > 0 and weight * steepness > 0 else 0):
        power = BACK_OFFS[m] * full
        options[m, 1] = power
        options[m, 2] = _loss(setting, state, station, power) + setting.fees[side, n]
        options[m, 0] = weight * rate(curve, power) - options[m, 2]


@inner
def _promise(setting: Setting, state: Array, k: int, move: Move) -> float:
    i, j, x, y = move
    worth = pair_value(channel_of(setting, k, i, j), x, y)
    fees = setting.fees[0, i] + setting.fees[1, j]
    return worth - fees - _loss(setting, state, i, x) - _loss(setting, state, -1, y)


@inner
def _made_up(
    setting: Setting, state: Array, k: int, move: Move, value: float
) -> tuple[float, float, float]:
    """The move's promise and powers, or those that make up for its interference, if better.

    A power that stops at a cap often has much to spare.
    """
    i, j, z, w = move
    _, _, t, s, _, _ = channel_of(setting, k, i, j)
    x, y = least_powers(t, s, z, w, 0.0, 0.0)
    fits = x <= _most(setting, i, k) and y <= _most(setting, -1, k)
    raised = _promise(setting, state, k, (i, j, x, y)) if fits else -np.inf
    return (raised, x, y) if raised > value else (value, z, w)


@inner
def _best_move(
    setting: Setting, rules: Rules, state: Array, k: int, held: Move, margin: float, alone: Array
) -> Move:
    """The users and powers that promise most on channel k, if they beat `held` by the margin."""
    num_handsets = state.shape[1] - 1
    for side in range(2):
        for n in range(num_handsets):
            alone[side, n, 0, 0] = -np.inf
            if rules.allowed[side, n, k] and not (rules.half[n] and state[1 - side, n]):
                _alone(setting, state, side, n, k, alone[side, n])

    best, promised = held, _promise(setting, state, k, held) + margin
    for i in range(-1, num_handsets):
        for j in range(-1, num_handsets):
            is_pair = i >= 0 and j >= 0
            is_barred = is_pair and (not rules.two_way or (i == j and rules.half[i]))
            if is_barred or not alone[0, i, 0, 0] + alone[1, j, 0, 0] > promised:
                continue
            channel = channel_of(setting, k, i, j)
            at_full = -np.inf
            for side in range(2 if is_pair else 1):
                before = at_full
                for m in range(side, BACK_OFFS.size if is_pair else 1):
                    up, down = alone[0, i, m * (1 - side)], alone[1, j, m * side]
                    if not up[0] + down[0] > promised:
                        break
                    value = pair_value(channel, up[1], down[1]) - up[2] - down[2]
                    x, y = up[1], down[1]
                    if setting.curves.ndim > 3 and is_pair:
                        value, x, y = _made_up(setting, state, k, (i, j, x, y), value)
                    if value > promised:
                        best, promised = (i, j, x, y), value
                    if value < before:  # backing off further seldom turns that round
                        break
                    before, at_full = value, at_full if m else value
    return best


@bare_kernel
def reassign(
    setting: Setting, rules: Rules, users: Any, powers: Array, prices: Array, scratch: Scratch
) -> int:
    """Offer each channel in turn to the pair that promises most, and count the moves that gained.

    `powers` and `prices` are as `polish_powers` leaves them.
    """
    num_channels, (trial, work, trial_prices, state, alone) = users.shape[1], scratch
    value, moves = slot_value(setting, users, powers), 0
    _survey_all(setting, users, powers, prices, state)
    for k in range(num_channels):
        _survey(setting, users, powers, k, -1, state)
        held = users[0, k], users[1, k], powers[0, k], powers[1, k]
        move = _best_move(
            setting, rules, state, k, held, LEAST_PROMISE * abs(value) / num_channels, alone
        )
        if move != held:
            copy(powers, trial)
            users[0, k], users[1, k], trial[0, k], trial[1, k] = move
            stations = move[0], -1, held[0], move[0], -1
            for station in stations:
                trial_prices[station] = prices[station]
            for station in stations:
                water_fill(setting, users, trial, trial_prices, station, work)
            trim(setting, users, trial)
            reached = slot_value(setting, users, trial)
            if reached > value:
                value, moves = reached, moves + 1
                copy(trial, powers)
                for station in stations:
                    prices[station] = trial_prices[station]
                _survey_all(setting, users, powers, prices, state)
                continue
            users[0, k], users[1, k] = held[0], held[1]
        _survey(setting, users, powers, k, 1, state)
    return moves
