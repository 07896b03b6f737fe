"""The bound at one value of the SI: put a price on each budget, and the channels come apart.

A pool has shape (M, 2, K): M points (x, y) that have been met for each channel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdopt.algorithms.proof.domain import Domain
from fdopt.kernels import bound, mixing
from fdopt.kernels.bound import MAX_DEPTH, MAX_STEPS
from fdopt.kernels.runtime import spread
from fdopt.model.normalised import Normalised, shannon
from fdopt.units import Array, Mask

MAX_PRICINGS = 40
CHANNELS_PER_THREAD = 24  # fewer are done before a second thread wakes
# Bounds are raised by this fraction of the terms that were added up, to cover their rounding.
ROUNDING = 1e-11
_DIRECTIONS = np.array([[0, 0], [1, 1], [-1, -1], [1, -1], [-1, 1]])[:, :, None]


def per_channel(pair: Array, size: int) -> Array:
    """Prices or weights as shape (2, K)."""
    return pair[:, None].repeat(size, axis=1) if pair.ndim == 1 else np.ascontiguousarray(pair)


@dataclass(frozen=True, eq=False)
class Mix:
    """A time-sharing of a few points per channel that meets every limit on average.

    No prices can bring the bound under its `value`. `shares` is (M,) or (M, K), and `pricer` has
    the weights that go with its `prices`.
    """

    value: float
    pricer: "Pricer"
    prices: Array
    points: Array
    shares: Array
    loud: Mask  # for each point, whether the domain counts it as loud

    @property
    def mean(self) -> Array:
        return np.einsum("jk,jik->ik", self.shares, self.points)

    def gains(self, s: Array) -> Array:
        """What each channel gains by sharing time, over sending its mean powers."""
        shared = (self.shares * self.pricer.values(s, self.points)).sum(axis=0)
        return shared - self.pricer.values(s, self.mean)

    def shortfalls(self, s: Array) -> Array:
        """The part of each rate that is lost by sending the mean powers, shape (2, K).

        A rate that has no weight is wanted by no term, and counts as not lost.
        """
        shared = (self.shares * np.array(self.pricer.rates(s, self.points))).sum(axis=1)
        lost = np.maximum(shared - self.pricer.rates(s, self.mean), 0) / np.maximum(shared, 1e-300)
        return lost * (per_channel(self.pricer.weights, s.size) > 0)


@dataclass(frozen=True, eq=False)
class Priced:
    bound: float
    prices: Any  # whatever the search needs to try them again
    pool: Array
    estimate: float  # of the least bound that any prices give


@dataclass(frozen=True, eq=False)
class Pricer:
    link: Normalised
    weights: Array  # of the uplink and the downlink, per b/s/Hz: (2,), or (2, K)
    ceilings: Array | None = None  # (2, K): the rates past which more earns nothing

    def ratios(self, s: Array) -> Array:
        return np.array([self.link.a, self.link.b, self.link.t, s])

    def rates(self, s: Array, pool: Array) -> tuple[Array, Array]:
        link, x, y = self.link, pool[..., 0, :], pool[..., 1, :]
        uplink, downlink = shannon(link.a * x, link.t * y), shannon(link.b * y, s * x)
        if self.ceilings is None:
            return uplink, downlink
        return np.minimum(uplink, self.ceilings[0]), np.minimum(downlink, self.ceilings[1])

    @property
    def _top_sinr(self) -> Array | float:
        return np.inf if self.ceilings is None else np.expm1(self.ceilings * np.log(2))

    def values(self, s: Array, pool: Array) -> Array:
        """The weighted rate of each point of each channel."""
        uplink, downlink = self.rates(s, pool)
        return self.weights[0] * uplink + self.weights[1] * downlink

    def profit(
        self, s: Array, domain: Domain, prices: Array, start: Array, tolerance: float
    ) -> tuple[float, Array]:
        """An upper bound on the weighted rates less the powers' cost, and the best points."""
        size, boxes = self.link.size, domain.boxes
        powers = np.array([domain.moved(start, box) for box in boxes])
        bounds = np.empty((len(boxes), size))
        weights, costs = (per_channel(item, size) for item in (self.weights / np.log(2), prices))
        problem = self.ratios(s), weights, costs
        threads = max(size // CHANNELS_PER_THREAD, 1)
        effort = tolerance / size, MAX_STEPS, np.empty((threads, MAX_DEPTH, 5))
        limits = None
        if domain.floors is not None or self.ceilings is not None:
            limits = np.empty((3, 2, size))
            limits[:2], limits[2] = 0 if domain.floors is None else domain.floors, self._top_sinr
        for box, points, out in zip(boxes, powers, bounds, strict=True):
            spread(bound.channel_bounds, threads, *problem, box, *effort, points, out, limits)

        if domain.count:
            parts = domain.best_parts(bounds)
            bounds, powers = np.choose(parts, bounds)[None], np.choose(parts, powers)[None]
        margin = ROUNDING * np.abs(bounds).sum() if (total := bounds.sum()) > -np.inf else 0.0
        return float(total + margin), powers[0]

    def bound(
        self, s: Array, domain: Domain, prices: Array, start: Array, tolerance: float
    ) -> tuple[float, Array]:
        """An upper bound under the budgets alone, for any two prices ≥ 0, and the best points."""
        profit, powers = self.profit(s, domain, prices, start, tolerance)
        return profit + self.link.size * float(prices.sum()) * (1 + ROUNDING), powers

    def mix(self, s: Array, domain: Domain, pool: Array, tolerance: float) -> Mix:
        """The best time-sharing of the pool's points, moved into the domain."""
        size, per_box = self.link.size, len(pool) + 1
        points = np.concatenate(
            [part for box in domain.boxes for part in (box[:1], pool.clip(*box))]
        )
        values = self.values(s, points) + domain.barred.repeat(per_box, axis=0)
        count = (per_box, domain.count.least, domain.count.most) if domain.count else None
        selections, table = np.zeros((3, size)), np.zeros((4, 6))
        selections[2] = per_box * domain.cheapest_parts
        mixing.best_mix(points, values, count, tolerance, selections, table, np.zeros((4, size)))

        real = table[:3, 4] > 0
        chosen = selections[real].astype(np.intp)
        return Mix(
            value=float(table[3, 3]),
            pricer=self,
            prices=np.maximum(table[3, :2], 0),
            points=points[chosen[:, None], [[0], [1]], np.arange(size)],
            shares=np.maximum(table[:3, 3][real], 0),
            loud=chosen >= per_box,
        )

    def offers(self, prices: Array, powers: Array, reach: float) -> Array:
        """A pool of the best points, their neighbours, and the one-way points that may tie."""
        with np.errstate(all="ignore"):
            levels = (self.weights / np.log(2) / np.maximum(prices, 0)).reshape(2, -1)
            snr = np.array([self.link.a, self.link.b])
            alone = np.fmin(np.fmax(levels - 1 / snr, 0), self._top_sinr / snr)
        one_way = np.eye(2)[:, :, None] * np.minimum(alone, self.link.size)
        near = powers * reach**_DIRECTIONS, one_way * reach**0.5, one_way / reach**0.5
        return np.concatenate(near)

    def tighten(
        self, s: Array, domain: Domain, hint: Priced, target: float, tolerance: float
    ) -> Priced:
        """Seek prices that bring the bound down to `target`, until that is done or hopeless.

        This is column generation: the bound's own points join the pool, and the pool's best mix
        suggests the next prices. Neighbours of each point join too, and the half-duplex points
        that tie with it, or the prices would swing.
        """
        least, prices, pool, powers = np.inf, hint.prices, hint.pool, hint.pool[0]
        best_prices, estimate, reach = prices, -np.inf, 1.3
        for _ in range(MAX_PRICINGS):
            value, powers = self.bound(s, domain, prices, powers, tolerance)
            if value < least:
                least, best_prices = value, prices
            if least <= target:
                return Priced(least, best_prices, powers[None], min(max(estimate, target), least))
            pool = np.concatenate([self.offers(prices, powers, reach), pool[:21]])
            mix = self.mix(s, domain, pool, tolerance / 4)
            pool = np.concatenate([mix.points, pool])
            prices, estimate, reach = mix.prices, mix.value, max(reach**0.6, 1.01)
            if least - estimate <= max(2 * tolerance, estimate - target):
                break
        return Priced(least, best_prices, pool[:8], estimate)
