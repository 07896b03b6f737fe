"""A local search on the weighted sum rate, with no conditions.

The harm that one station does to the other direction is convex in its power, so the tangent
there is pessimistic. Against that tangent the block is water-filling with an extra price on each
channel, and no step can lose.
"""

import numpy as np

from fdopt.kernels.runtime import bare_kernel, inlined, inner
from fdopt.units import Array


@inlined
def _improve(
    ratios: Array, weights: Array, powers: Array, own: int, price: float, work: Array
) -> float:
    """Update row `own` of `powers`, and return its budget's price. `price` is a first guess."""
    snr, other_snr, xinr, other_xinr = (
        ratios[own],
        ratios[1 - own],
        ratios[3 - own],
        ratios[2 + own],
    )
    x, y, weight = powers[own], powers[1 - own], weights[own]
    floor, harm = work[0], work[1]
    low = high = 0.0
    for k in range(x.size):
        floor[k] = min((1 + other_xinr[k] * y[k]) / snr[k], 1e300)
        heard, noise = other_snr[k] * y[k], 1 + xinr[k] * x[k]
        harm[k] = weights[1 - own] * heard * xinr[k] / (noise * (noise + heard))
        high = max(high, weight / floor[k] - harm[k])
    if high < 1e-250:  # no channel is worth any power
        for k in range(x.size):
            x[k] = 0.0
        return 0.0

    total, least = 0.0, 1e-12 * high / (1 + high / weight)
    price = price if least < price < high else min(high / 2, weight)
    for _ in range(60):
        total = slope = 0.0
        for k in range(x.size):
            level = 1 / (price + harm[k])
            x[k] = max(weight * level - floor[k], 0.0)
            total += x[k]
            slope += weight * level * level if x[k] > 0 else 0.0
        if abs(total - x.size) <= 1e-9 * x.size or (total < x.size and price <= least):
            break
        if total > x.size:
            low = price
        else:
            high = price
        guess = max(price + (total - x.size) / slope, least)
        price = guess if low < guess < high and (guess > least or low == 0) else (low + high) / 2
    if total > x.size:
        for k in range(x.size):
            x[k] *= x.size / total
    return price


@inner
def _objective(ratios: Array, weights: Array, powers: Array) -> float:
    total = 0.0
    for k in range(powers.shape[1]):
        x, y = powers[0, k], powers[1, k]
        total += weights[0] * np.log1p(ratios[0, k] * x / (1 + ratios[2, k] * y))
        total += weights[1] * np.log1p(ratios[1, k] * y / (1 + ratios[3, k] * x))
    return total


@bare_kernel
def polish(ratios: Array, weights: Array, least_gain: float, powers: Array, work: Array) -> float:
    """Improve `powers` (2, K), which must be within budget, and return their weighted rate.

    `ratios` is (4, K) with rows a, b, t, s, `weights` is per nat, and `work` is (4, K) scratch.
    """
    trial, value = work[2:], _objective(ratios, weights, powers)
    price = other_price = 0.0
    for _ in range(200):
        for k in range(powers.shape[1]):
            trial[0, k], trial[1, k] = powers[0, k], powers[1, k]
        for step in range(6):  # the logarithms of a check cost more than a round
            price, other_price = (
                other_price,
                _improve(ratios, weights, trial, step % 2, price, work),
            )
        gain = _objective(ratios, weights, trial) - value
        if gain > 0:
            value += gain
            for k in range(powers.shape[1]):
                powers[0, k], powers[1, k] = trial[0, k], trial[1, k]
        if not gain > least_gain * value:
            break
    return value
