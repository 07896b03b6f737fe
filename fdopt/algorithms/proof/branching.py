"""Where to cut the powers when prices alone leave a gap."""

import numpy as np

from fdopt.algorithms.proof.domain import Count, Domain
from fdopt.algorithms.proof.pricing import Mix, Pricer
from fdopt.kernels.bound import log_midpoint
from fdopt.units import Array

MANY_TIES = 4


def split_powers(pricer: Pricer, s: Array, domain: Domain, mix: Mix, shares: Array) -> list[Domain]:
    """Two domains that cover this one, and in neither of which the mix can stand."""
    points, xinr = mix.points, np.array([s, pricer.link.t])
    mean = np.einsum("jk,jik->ik", shares, points)
    gain = (shares * pricer.values(s, points)).sum(axis=0) - pricer.values(s, mean)
    if gain.max() <= 0:  # time-sharing gains nothing, so the bound is only loose
        widths = np.ptp(np.log1p(xinr * domain.box), axis=0)
        side, k = divmod(int(widths.argmax()), s.size)
        return domain.cut(side, k, log_midpoint(xinr[side, k], *domain.box[:, side, k]))

    k = int(gain.argmax())
    mixed = points[shares[:, k] > 1e-9, :, k]
    low, high = mixed.min(axis=0), mixed.max(axis=0)
    count, loud = domain.count, mix.loud
    if count is None and _ties(pricer, s, mix, mixed, within=gain[k]) >= MANY_TIES:
        side = int(np.argmax(high - low))
        count = Count(side, (low[side] + high[side]) / 2, 0, s.size)
        loud = points[:, side] >= count.level
    if count and 0.01 < (number := (shares * loud).sum()) % 1 < 0.99:
        return domain.cut_count(count, int(number))

    widths = np.log1p(xinr[:, k] * high) - np.log1p(xinr[:, k] * low)
    side = int(np.argmax(pricer.weights[::-1] * widths**2))
    return domain.cut(side, k, log_midpoint(xinr[side, k], low[side], high[side]))


def _ties(pricer: Pricer, s: Array, mix: Mix, rivals: Array, within: float) -> int:
    """How many channels could take any of the rival points at about the same profit."""
    offers = pricer.values(s, rivals[:, :, None]) - (rivals @ mix.prices)[:, None]
    return int(np.sum(np.ptp(offers, axis=0) <= 0.1 * within))
