"""The rate law, for kernels: `model.rate_law` on one channel, in nats.

A *curve* is a direction's rate as a function of z, the power over the noise and interference. It
is one number, the SNR a of Shannon's log(1 + a·z), or else the table of `RateLaw.pieces`. Each row
(start, base, width, slope) holds from its start to the next, and there the rate is

    base + width·log(1 + slope·(z − start) / width),    or base where the width is 0
"""

from typing import Any

import numpy as np

from fdopt.kernels.runtime import by_law, inner
from fdopt.units import Array

START, BASE, WIDTH, SLOPE = range(4)

Curve = Any
# The uplink's and the downlink's curves, the XINRs t and s, and the weights u and d per nat.
Channel = tuple[Curve, Curve, float, float, float, float]
Box = tuple[float, float, float, float]  # x low, x high, y low, y high


@inner
def _piece_at(curve: Array, z: float) -> int:
    piece = 0
    while piece + 1 < len(curve) and curve[piece + 1, START] <= z:
        piece += 1
    return piece


def _shannon_rate(curve: float, z: float) -> float:
    return np.log1p(curve * z)


def _rate(curve: Curve, z: float) -> float:
    i = _piece_at(curve, z)
    if curve[i, WIDTH] == 0:
        return curve[i, BASE]
    rise = curve[i, SLOPE] * (z - curve[i, START]) / curve[i, WIDTH]
    return curve[i, BASE] + curve[i, WIDTH] * np.log1p(rise)


def _shannon_slope(curve: float, z: float) -> tuple[float, float]:
    return curve / (1 + curve * z), 1.0


def _slope(curve: Curve, z: float) -> tuple[float, float]:
    """The rate's slope just over z, and the width of the piece there."""
    i = _piece_at(curve, z)
    if curve[i, WIDTH] == 0:
        return 0.0, 0.0
    return 1 / (1 / curve[i, SLOPE] + (z - curve[i, START]) / curve[i, WIDTH]), curve[i, WIDTH]


def _shannon_fill(curve: float, weight: float, price: float) -> tuple[float, float]:
    if weight * curve <= price:
        return 0.0, 0.0
    return (max(weight / price - 1 / curve, 0.0), 1.0) if price > 0 else (np.inf, 0.0)


def _fill(curve: Curve, weight: float, price: float) -> tuple[float, float]:
    """The least z that maximises weight·rate − price·z, and how it grows with weight / price."""
    if price < 0:
        return np.inf, 0.0
    price = abs(price)  # a price of −0.0 would make the water level −∞
    for i in range(len(curve)):
        end = curve[i + 1, START] if i + 1 < len(curve) else np.inf
        if end > curve[i, START]:
            if weight * curve[i, SLOPE] <= price:
                return curve[i, START], 0.0
            z = curve[i, START] + curve[i, WIDTH] * max(weight / price - 1 / curve[i, SLOPE], 0.0)
            if z < end:
                return z, curve[i, WIDTH]
    return np.inf, 0.0


rate, slope = by_law(_shannon_rate, _rate), by_law(_shannon_slope, _slope)
fill = by_law(_shannon_fill, _fill)


@inner
def pair_value(channel: Channel, x: float, y: float) -> float:
    """The weighted rates of both directions, at the handset's power x and the BS's y."""
    up, down, t, s, u, d = channel
    return u * rate(up, x / (1 + t * y)) + d * rate(down, y / (1 + s * x))


@inner
def earnings(channel: Channel, p: float, q: float, x: float, y: float) -> float:
    return pair_value(channel, x, y) - p * x - q * y


@inner
def best_alone(
    curve: Curve, weight: float, price: float, low: float, high: float
) -> tuple[float, float]:
    """The most that weight·rate − price·z reaches from `low` to `high`, and where."""
    z = min(max(fill(curve, weight, price)[0], low), high)
    return weight * rate(curve, z) - price * z, z


@inner
def least_powers(
    t: float, s: float, z: float, w: float, x_low: float, y_low: float
) -> tuple[float, float]:
    """The least powers over these at which x ≥ z·(1 + t·y) and y ≥ w·(1 + s·x), or infinity."""
    loop_gain = s * t * z * w
    if not loop_gain < 1:
        return np.inf, np.inf
    x = max(x_low, z * (1 + t * y_low), z * (1 + t * w) / (1 - loop_gain))
    return x, max(y_low, w * (1 + s * x))
