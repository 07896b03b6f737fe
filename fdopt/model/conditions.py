"""The paper's Conditions 2 and 3. At a fixed c they are upper limits on the powers."""

import numpy as np

from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array, Mask

# "Less" means less by more than this, relatively. The paper's 0 dB case is an exact tie, and
# rounding must not decide it.
TIE = 1e-9

Caps = tuple[Array, Array]


def caps(link: Normalised, c: float, conditions: bool = True) -> Caps:
    """The most that the MS and the BS may send on each channel, in equal shares.

    2(a): if s < a then y ≤ (a/s − 1)/t, else x = 0.
    2(b): if t < b then x ≤ (b/t − 1)/s, else y = 0 unless 2(a) set x = 0.
    3:    if s1 < a then y ≤ (a/s1 − 1)/t, else x = 0.

    No cap exceeds the whole budget K, because solvers reject infinite bounds.
    """
    budget = np.full(link.num_channels, float(link.num_channels))
    if not conditions:
        return budget, budget
    a, b, t, s, s1 = link.a, link.b, link.t, link.s(c), link.s1(c)

    def limit(xinr: Array, snr: Array, other_xinr: Array) -> tuple[Mask, Array]:
        holds = xinr < snr * (1 - TIE)
        with np.errstate(all="ignore"):
            return holds, np.where(holds, np.fmin((snr / xinr - 1) / other_xinr, budget), budget)

    holds_2a, y_cap_2a = limit(s, a, t)
    holds_2b, x_cap_2b = limit(t, b, s)
    holds_3, y_cap_3 = limit(s1, a, t)
    x_cap = np.where(holds_2a & holds_3, x_cap_2b, 0)
    y_cap = np.where(holds_2b | ~holds_2a, y_cap_2a, 0)
    return x_cap, np.minimum(y_cap, y_cap_3)


def equal_start(limits: Caps, c: float) -> Point:
    """Where the search at each c begins: equal power, under the caps."""
    return Point(np.minimum(limits[0], 1.0), np.minimum(limits[1], 1.0), c)


def capped_channels(link: Normalised, point: Point) -> tuple[int, ...]:
    """The channels, counted from 1, on which the conditions hold a power down."""
    held = [
        (cap < link.num_channels) & (power >= cap * (1 - 1e-5))
        for power, cap in zip((point.x, point.y), caps(link, point.c), strict=True)
    ]
    return tuple(int(index) + 1 for index in np.flatnonzero(held[0] | held[1]))
