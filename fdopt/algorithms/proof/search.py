"""Branch and bound over the notch, and over the powers where prices alone leave a gap."""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fdopt.algorithms.proof.incumbent import Incumbent, purified
from fdopt.algorithms.proof.pricing import ROUNDING, Mix, Priced, Pricer
from fdopt.kernels.bound import log_midpoint
from fdopt.model.tdd import tdd_rate, water_fill
from fdopt.units import Array


@dataclass(frozen=True)
class Node:
    """All points with c in [low, high] and powers in `box`. None is worth more than `priced.bound`."""

    low: float
    high: float
    box: Array
    priced: Priced

    def __lt__(self, other: "Node") -> bool:
        return self.priced.bound > other.priced.bound  # the heap pops the highest bound


@dataclass
class Search:
    """Splits the node with the highest bound until none is more than `gap` over the best point."""

    pricer: Pricer
    best: Incumbent
    gap: float
    leaves: list[Node] = field(default_factory=list)  # a heap; together they cover every point
    nodes: int = 0

    @classmethod
    def start(cls, pricer: Pricer, low: float, high: float, gap: float) -> "Search":
        link, c = pricer.link, (low + high) / 2
        silence, alone = np.zeros(link.size), (water_fill(link.a), water_fill(link.b))
        pool = np.array([np.ones((2, link.size)), (alone[0], silence), (silence, alone[1])])
        best = Incumbent(pricer, low, high, pool[0], c)
        for powers in pool:
            best.offer(powers, c)

        box = np.array([np.zeros((2, link.size)), np.full((2, link.size), float(link.size))])
        pool = np.concatenate([best.powers[None], pool, 2 * pool, pool / 2])
        without_si = pricer.weights @ [tdd_rate(link.a), tdd_rate(link.b)] * (1 + ROUNDING)
        search = cls(pricer, best, gap)
        mix = pricer.mix(link.s(c), box, pool, search.tolerance)
        search._add(Node(low, high, box, Priced(without_si, mix.prices, pool, without_si)))
        return search

    @property
    def bound(self) -> float:
        return max(self.leaves[0].priced.bound, self.best.value)

    @property
    def target(self) -> float:
        return self.best.value * (1 + self.gap * (1 - 1e-5))

    @property
    def tolerance(self) -> float:
        return 0.15 * self.gap * self.best.value

    def run(self, deadline: float, max_nodes: float, advance: Callable[[int], object]) -> str:
        while self.bound > self.target:
            if time.perf_counter() >= deadline:
                return "time_limit"
            if self.nodes >= max_nodes:
                return "node_limit"
            for child in self._children(heapq.heappop(self.leaves)):
                self._add(child)
                advance(1)
        return "optimal"

    def _add(self, node: Node) -> None:
        """Bound a node that still carries its parent's bound, prices and points."""
        self.nodes += 1
        link, inherited = self.pricer.link, node.priced
        if inherited.bound > self.target:
            # The rate is convex and falling in s. So with a line under s in its place, the rate
            # is convex in c, and is highest at an end of the interval.
            ends = link.s_under(node.low, node.high) if node.low < node.high else [link.s(node.low)]
            results = [
                self.pricer.tighten(s, node.box, inherited, self.target, self.tolerance) for s in ends
            ]
            worst = max(results, key=lambda result: result.bound)
            priced = Priced(
                bound=min(worst.bound, inherited.bound),
                prices=worst.prices,
                pool=np.concatenate([result.pool[:4] for result in results]),
                estimate=max(result.estimate for result in results),
            )
            node = replace(node, priced=priced)
        heapq.heappush(self.leaves, node)

    def _children(self, node: Node) -> list[Node]:
        c, s, mix = self._probe(node)
        duality_gap, interval_gap = mix.value - self.best.value, node.priced.estimate - mix.value
        if node.high - node.low > 1e-9 and duality_gap < 0.1 * self.tolerance + 0.2 * interval_gap:
            return self._split_interval(node)
        shares = purified(self.pricer, s, mix)
        self.best.offer_roundings(mix.points, shares, c)
        if node.priced.bound <= self.target:
            return [node]
        if node.high - node.low > 1e-9 and mix.value - self.best.value < 2 * interval_gap:
            return self._split_interval(node)
        return self._split_box(node, s, mix.points, shares)

    def _probe(self, node: Node) -> tuple[float, Array, Mix]:
        """The best mix with the true SI: at the midpoint, or on a channel beside it."""
        midpoint = (node.low + node.high) / 2
        whole = [c for c in (node.low, node.high) if c % 1 == 0 and abs(c - midpoint) <= 0.5]
        pool = node.priced.pool
        pool = np.concatenate([pool, self.best.powers[None], 1.1 * pool[:2], pool[:2] / 1.1])
        probes = []
        for c in dict.fromkeys([midpoint, *whole]):
            s = self.pricer.link.s(c)
            probes.append((c, s, self.pricer.mix(s, node.box, pool, self.tolerance / 4)))
        return max(probes, key=lambda probe: probe[2].value)

    def _split_interval(self, node: Node) -> list[Node]:
        midpoint = (node.low + node.high) / 2
        cut = float(round(midpoint)) if node.low < round(midpoint) < node.high else midpoint
        return [replace(node, high=cut), replace(node, low=cut)]

    def _split_box(self, node: Node, s: Array, points: Array, shares: Array) -> list[Node]:
        """Cut between the points of the channel that gains most from time-sharing."""
        pricer, xinr = self.pricer, np.array([s, self.pricer.link.t])
        mean = np.einsum("jk,jik->ik", shares, points)
        gain = (shares * pricer.values(s, points)).sum(axis=0) - pricer.values(s, mean)
        k = int(gain.argmax())
        mixed = points[shares[:, k] > 1e-9, :, k]
        low, high = mixed.min(axis=0), mixed.max(axis=0)
        if gain[k] <= 0:  # nothing is mixed: take the widest box instead
            k = int(np.ptp(np.log1p(xinr * node.box), axis=0).max(axis=0).argmax())
            low, high = node.box[:, :, k]
        widths = pricer.weights[::-1] * (np.log1p(xinr[:, k] * high) - np.log1p(xinr[:, k] * low)) ** 2
        side = int(widths.argmax())
        lower, upper = node.box.copy(), node.box.copy()
        lower[1, side, k] = upper[0, side, k] = log_midpoint(xinr[side, k], low[side], high[side])
        within_budget = [box for box in (lower, upper) if box[0, side].sum() <= s.size]
        return [replace(node, box=box) for box in within_budget]

    def round_leaves(self, count: int, deadline: float) -> None:
        """A closed node may still hide a point that is better by less than the gap."""
        for node in heapq.nsmallest(count, self.leaves):
            if time.perf_counter() >= deadline:
                return
            midpoint = (node.low + node.high) / 2
            s = self.pricer.link.s(midpoint)
            priced = self.pricer.tighten(s, node.box, node.priced, self.best.value, self.tolerance)
            pool = np.concatenate([priced.pool, node.priced.pool])
            c, s, mix = self._probe(replace(node, priced=replace(priced, pool=pool)))
            if mix.value > self.best.value:
                self.best.offer_roundings(mix.points, purified(self.pricer, s, mix), c)
