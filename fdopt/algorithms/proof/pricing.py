"""The bound at one value of the SI: put a price on each budget, and the channels come apart.

Powers are arrays of shape (2, K), with rows x and y. A box is (2, 2, K): its low corner, then its
high one. A pool is (M, 2, K): M points that have been met for each channel.
"""

from dataclasses import dataclass

import numpy as np

from fdopt.kernels import bound, mixing
from fdopt.kernels.runtime import spread
from fdopt.model.normalised import Normalised, shannon
from fdopt.units import Array

MAX_STEPS, MAX_DEPTH = 20_000, 96  # of one channel's search
MAX_PRICINGS = 40
CHANNELS_PER_THREAD = 24  # fewer are done before a second thread wakes
# Bounds are raised by this fraction of the terms that were added up, to cover their rounding.
ROUNDING = 1e-11
_DIRECTIONS = np.array([[0, 0], [1, 1], [-1, -1], [1, -1], [-1, 1]])[:, :, None]


@dataclass(frozen=True)
class Mix:
    """A time-sharing of up to three points per channel that meets both budgets on average.

    No prices can bring the bound under its `value`.
    """

    value: float
    prices: Array
    points: Array
    shares: Array


@dataclass(frozen=True)
class Priced:
    bound: float
    prices: Array
    pool: Array
    estimate: float  # of the least bound that any prices give


@dataclass(frozen=True)
class Pricer:
    link: Normalised
    weights: Array  # of the uplink and the downlink, per b/s/Hz

    def ratios(self, s: Array) -> Array:
        return np.array([self.link.a, self.link.b, self.link.t, s])

    def values(self, s: Array, pool: Array) -> Array:
        """The weighted rate of each point of each channel."""
        link, x, y = self.link, pool[..., 0, :], pool[..., 1, :]
        uplink, downlink = shannon(link.a * x, link.t * y), shannon(link.b * y, s * x)
        return self.weights[0] * uplink + self.weights[1] * downlink

    def bound(
        self, s: Array, box: Array, prices: Array, start: Array, tolerance: float
    ) -> tuple[float, Array]:
        """An upper bound on the box, valid for any prices ≥ 0, and each channel's best point."""
        size, powers = self.link.size, start.clip(*box)
        bounds, limits = np.empty(size), (tolerance / size, MAX_STEPS, MAX_DEPTH)
        problem = self.ratios(s), self.weights / np.log(2), prices, box
        spread(bound.channel_bounds, size // CHANNELS_PER_THREAD, *problem, *limits, powers, bounds)
        budgets = size * prices.sum()
        return float(bounds.sum() + budgets + ROUNDING * (np.abs(bounds).sum() + budgets)), powers

    def mix(self, s: Array, box: Array, pool: Array, tolerance: float) -> Mix:
        """The best time-sharing of the pool's points, moved into the box."""
        points = np.concatenate([box[:1], pool.clip(*box)])
        work, table = np.zeros((5, self.link.size)), np.zeros((4, 6))
        mixing.best_mix(points, self.values(s, points), tolerance, work, table)
        real = table[:3, 4] > 0
        chosen = np.take_along_axis(points, work[:3][real, None].astype(int), axis=0)
        return Mix(float(table[3, 3]), table[3, :2].clip(0), chosen, table[:3, 3][real].clip(0))

    def tighten(self, s: Array, box: Array, hint: Priced, target: float, tolerance: float) -> Priced:
        """Seek prices that bring the bound down to `target`, until that is done or hopeless.

        This is column generation: the bound's own points join the pool, and the pool's best mix
        suggests the next prices. Neighbours of each point join too, or the prices would swing.
        """
        least, prices, pool, powers = np.inf, hint.prices, hint.pool, hint.pool[0]
        best_prices, estimate, reach = prices, -np.inf, 1.3
        for _ in range(MAX_PRICINGS):
            value, powers = self.bound(s, box, prices, powers, tolerance)
            if value < least:
                least, best_prices = value, prices
            if least <= target:
                return Priced(least, best_prices, powers[None], min(max(estimate, target), least))
            pool = np.concatenate([powers * reach**_DIRECTIONS, pool[:15]])
            mix = self.mix(s, box, pool, tolerance / 4)
            pool = np.concatenate([mix.points, pool])
            prices, estimate, reach = mix.prices, mix.value, max(reach**0.6, 1.01)
            if least - estimate <= max(2 * tolerance, estimate - target):
                break
        return Priced(least, best_prices, pool[:8], estimate)
