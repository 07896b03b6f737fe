"""Pricing in a cell: what each pair of handsets could earn on a channel, over that channel's rent.

Arrays are laid out as in `model.cell.normalised`, and weights are per nat. A pair's earnings are
its weighted rates less the price of its powers, which `bound.priced_bound` bounds.
"""

import numpy as np

from fdopt.kernels.bound import MAX_DEPTH, MAX_STEPS, Box, Channel, pair_value, priced_bound
from fdopt.kernels.runtime import inner, kernel
from fdopt.units import Array


@inner
def _earnings(
    channel: Channel,
    p: float,
    q: float,
    box: Box,
    start: tuple[float, float],
    rent: float,
    tolerance: float,
    stack: Array,
) -> tuple[float, float, float, float]:
    """A bound, and the best point's earnings and powers. Under `rent`, any bound will do."""
    x, y = start
    bound, best = np.inf, pair_value(channel, x, y) - p * x - q * y
    for attempt in range(5):
        # The search prunes at its best point plus the slack, so a better point means a new try.
        slack = max(tolerance, rent - best) if attempt < 4 else tolerance
        bound, x, y = priced_bound(channel, p, q, box, x, y, slack, MAX_STEPS, stack)
        best = pair_value(channel, x, y) - p * x - q * y
        if bound <= max(rent, best + tolerance) or slack == tolerance:
            break
    return bound, best, x, y


@inner
def _shortlist(offers: Array, value: float, i: int, j: int, x: float, y: float) -> float:
    """Add an offer to a list that is best first, and return what the next one must beat."""
    place = len(offers) - 1
    if value > offers[place, 0]:
        while place > 0 and value > offers[place - 1, 0]:
            for part in range(5):
                offers[place, part] = offers[place - 1, part]
            place -= 1
        row = offers[place]
        row[0], row[1], row[2], row[3], row[4] = value, i, j, x, y
    return offers[-1, 0]


@kernel
def price_pairs(
    first: int,
    stride: int,
    snr: Array,
    t: Array,
    cross: Array,
    weights: Array,
    prices: Array,
    box: Array,
    tolerance: float,
    tolls: Array,
    two_way: bool,
    rents: Array,
    offers: Array,
) -> None:
    """Raise `rents` (K,) until no pair of two different users, nobody included, earns more.

    A user pays its toll, from `tolls` (2, N + 1, K), which is infinite where it is barred.
    `offers` (K, M, 5) gets the best pairs, as earnings, sender, receiver, x and y. An entry that
    earns no more than the rent did is empty.
    """
    size = snr.shape[1] - 1
    stack, alone, power = np.empty((MAX_DEPTH, 5)), np.empty((2, size + 1)), np.zeros((2, size + 1))
    for k in range(first, t.size, stride):
        x0, x1, y0, y1 = box[0, 0, k], box[1, 0, k], box[0, 1, k], box[1, 1, k]
        for side in range(2):
            low, high = box[0, side, k], box[1, side, k]
            alone[side, -1] = 0.0 if low == 0 else -np.inf
            for n in range(size):
                alone[side, n] = -tolls[side, n, k]
                if alone[side, n] > -np.inf:
                    channel = snr[side, n, k], 0.0, 0.0, 0.0, weights[side, n], 0.0
                    price, line = prices[-1 if side else n], (low, high, 0.0, 0.0)
                    bound, power[side, n], _ = priced_bound(
                        channel, price, 0.0, line, low, 0.0, 0.0, 1, stack
                    )
                    alone[side, n] += bound

        to_beat = rents[k]
        for m in range(offers.shape[1]):
            offers[k, m, 0] = to_beat
        for i in range(-1, size):
            for j in range(-1, size):
                bound = value = alone[0, i] + alone[1, j]
                x, y, is_pair = power[0, i], power[1, j], i >= 0 and j >= 0
                if bound <= to_beat or (is_pair and (i == j or not two_way)):
                    continue
                if is_pair:
                    toll, s = tolls[0, i, k] + tolls[1, j, k], cross[k, i, j]
                    channel = snr[0, i, k], snr[1, j, k], t[k], s, weights[0, i], weights[1, j]
                    limits, rent = (x0, x1, y0, y1), to_beat + toll
                    bound, value, x, y = _earnings(
                        channel, prices[i], prices[-1], limits, (x, y), rent, tolerance, stack
                    )
                    bound, value = bound - toll, value - toll
                rents[k] = max(rents[k], bound)
                if (i < 0 or x > 0) and (j < 0 or y > 0):  # a silent user adds nothing
                    to_beat = _shortlist(offers[k], value, i, j, x, y)


@inner
def _between_rungs(
    channel: Channel,
    p: float,
    q: float,
    box: Box,
    rent: float,
    tolerance: float,
    step: float,
    rungs: Array,
    stack: Array,
) -> tuple[float, float, float, float]:
    """As `_earnings`, from those at the nearest two of a ladder of XINRs, which `rungs` keeps.

    The ladder is even in v = log(1 + s·x_high). At any powers, the earnings are a convex function
    of v less d·log(const + e^v), whose second derivative is at most d/4. So their maximum is at
    most d/8·(v − v₁)·(v₂ − v) over its chord.
    """
    a, b, t, s, u, d = channel
    place = np.log1p(s * box[1]) / step
    if not place < len(rungs) - 1:
        return np.inf, -np.inf, box[0], box[2]
    below, best, x, y = int(place), -np.inf, box[0], box[2]
    for m in range(below, below + 2):
        rung = rungs[m]
        if not rung[0]:
            there = a, b, t, np.expm1(m * step) / box[1], u, d
            found = _earnings(there, p, q, box, (x, y), rent - d * step, tolerance / 2, stack)
            rung[0], rung[1], rung[2], rung[3] = 1.0, found[0], found[2], found[3]
        value = pair_value(channel, rung[2], rung[3]) - p * rung[2] - q * rung[3]
        if value > best:
            best, x, y = value, rung[2], rung[3]
    part, low, high = place - below, rungs[below, 1], rungs[below + 1, 1]
    chord = low + part * (high - low) + d / 8 * step**2 * part * (1 - part)
    return min(chord, low), best, x, y


@kernel
def price_loops(
    first: int,
    stride: int,
    snr: Array,
    t: Array,
    weights: Array,
    prices: Array,
    box: Array,
    tolerance: float,
    rents: Array,
    handsets: Array,
    xinr: Array,
    hopeless: Array,
    steps: Array,
    ladder: Array,
    profits: Array,
) -> None:
    """What each of M `handsets` earns over the rents, in both directions with `xinr` (M, K).

    `profits` (4, M, K) gets a bound, and the best point's profit, x and y. More SI never earns
    more, so `hopeless` (N, K) keeps the least XINR at which a handset was seen to gain nothing.
    `steps` (N,) and `ladder` (N, K, J, 4) are for `_between_rungs`, and the ladder starts as zeros.
    """
    stack = np.empty((MAX_DEPTH, 5))
    for k in range(first, t.size, stride):
        limits = box[0, 0, k], box[1, 0, k], box[0, 1, k], box[1, 1, k]
        for m in range(handsets.size):
            n, s = handsets[m], xinr[m, k]
            if s >= hopeless[n, k]:
                continue
            channel = snr[0, n, k], snr[1, n, k], t[k], s, weights[0, n], weights[1, n]
            p, q, rent = prices[n], prices[-1], rents[k]
            bound, value, x, y = _between_rungs(
                channel, p, q, limits, rent, tolerance, steps[n], ladder[n, k], stack
            )
            if not bound <= max(rent, value) + tolerance:
                bound, value, x, y = _earnings(
                    channel, p, q, limits, (x, y), rent, tolerance, stack
                )
            profits[0, m, k] = max(bound - rents[k], 0.0)
            if bound <= rent:
                hopeless[n, k] = s
            if value > rents[k] and x > 0 and y > 0:
                profits[1, m, k], profits[2, m, k], profits[3, m, k] = value - rents[k], x, y
