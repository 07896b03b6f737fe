"""Branch and bound over the notch, and over the powers where prices alone leave a gap."""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fdopt.algorithms.proof.branching import split_powers
from fdopt.algorithms.proof.domain import Domain
from fdopt.algorithms.proof.incumbent import Incumbent, purified
from fdopt.algorithms.proof.pricing import ROUNDING, Mix, Priced, Pricer
from fdopt.model.tdd import tdd_rate, water_fill
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class Node:
    """All points with c in [low, high] and powers in `domain`. None is over `priced.bound`."""

    low: float
    high: float
    domain: Domain
    priced: Priced

    @property
    def notches(self) -> list[float]:
        """The c worth trying: the midpoint, and any channel beside it, where peaks often are."""
        midpoint = (self.low + self.high) / 2
        ends = [c for c in (self.low, self.high) if c % 1 == 0 and 0 < abs(c - midpoint) <= 0.5]
        return [midpoint, *ends]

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

        domain = Domain.everything(link.size)
        pool = np.concatenate([best.powers[None], pool, 2 * pool, pool / 2])
        without_si = float(pricer.weights @ [tdd_rate(link.a), tdd_rate(link.b)]) * (1 + ROUNDING)
        search = cls(pricer, best, gap)
        mix = pricer.mix(link.s(c), domain, pool, search.tolerance)
        if (low, high) == (1, link.size) and link.is_symmetric:
            high = c  # each point past the middle has a mirror image before it
        search._add(Node(low, high, domain, Priced(without_si, mix.prices, pool, without_si)))
        return search

    @property
    def bound(self) -> float:
        return max([self.best.value, *(node.priced.bound for node in self.leaves[:1])])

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
                self.pricer.tighten(s, node.domain, inherited, self.target, self.tolerance)
                for s in ends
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
        shares = purified(self.pricer, s, node.domain, mix)
        self.best.offer_roundings(mix.points, shares, c)
        if node.priced.bound <= self.target:
            return [node]
        if node.high - node.low > 1e-9 and mix.value - self.best.value < 2 * interval_gap:
            return self._split_interval(node)
        domains = split_powers(self.pricer, s, node.domain, mix, shares)
        return [replace(node, domain=domain) for domain in domains if not domain.is_empty]

    def _probe(self, node: Node) -> tuple[float, Array, Mix]:
        """The best mix of the points at hand, with the true SI."""
        pool = node.priced.pool
        pool = np.concatenate([pool, self.best.powers[None], 1.1 * pool[:2], pool[:2] / 1.1])
        probes = []
        for c in node.notches:
            s = self.pricer.link.s(c)
            probes.append((c, s, self.pricer.mix(s, node.domain, pool, self.tolerance / 4)))
        return max(probes, key=lambda probe: probe[2].value)

    def _split_interval(self, node: Node) -> list[Node]:
        midpoint = (node.low + node.high) / 2
        cut = float(round(midpoint)) if node.low < round(midpoint) < node.high else midpoint
        return [replace(node, high=cut), replace(node, low=cut)]

    def comb(self, deadline: float) -> None:
        """Look in the closed nodes for a point that is better, though by less than the gap."""
        finer_gap, prospects = max(self.gap / 20, min(self.gap, 1e-6)), {}
        target = self.best.value * (1 + 3 * finer_gap)
        for node in self.leaves:
            for c in node.notches:
                is_new = (c, node.domain) not in prospects
                if node.priced.bound > target and is_new and time.perf_counter() < deadline:
                    s = self.pricer.link.s(c)
                    priced = self.pricer.tighten(
                        s, node.domain, node.priced, target, self.tolerance
                    )
                    prospects[c, node.domain] = Node(c, c, node.domain, priced)

        for node in heapq.nsmallest(4, prospects.values()):
            close_look = Search(self.pricer, self.best, finer_gap, [node])
            close_look.run(deadline, max_nodes=2, advance=lambda count: None)
