"""The proof for a weighted sum of the rates."""

import heapq
import time
from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.algorithms.proof.domain import Domain
from fdopt.algorithms.proof.plain.incumbent import Incumbent, purified
from fdopt.algorithms.proof.pricing import ROUNDING, Mix, Priced, Pricer
from fdopt.algorithms.proof.search import Node, Search
from fdopt.model.tdd import tdd_rate, water_fill
from fdopt.units import Array


@dataclass
class PlainSearch(Search):
    pricer: Pricer
    best: Incumbent

    @classmethod
    def start(cls, pricer: Pricer, grid: Grid, gap: float, absolute_gap: float) -> "PlainSearch":
        link, low, high = pricer.link, grid.first, grid.last
        silence, alone = np.zeros(link.size), (water_fill(link.a), water_fill(link.b))
        pool = np.array([np.ones((2, link.size)), (alone[0], silence), (silence, alone[1])])
        c = (low + high) / 2
        best = Incumbent(pricer, low, high, pool[0], c)
        for powers in pool:
            best.offer(powers, c)

        domain = Domain.everything(link.size)
        pool = np.concatenate([best.powers[None], pool, 2 * pool, pool / 2])
        without_si = float(pricer.weights @ [tdd_rate(link.a), tdd_rate(link.b)]) * (1 + ROUNDING)
        search = cls(pricer, best, gap=gap, absolute_gap=absolute_gap)
        mix = pricer.mix(link.s(c), domain, pool, search.tolerance)
        if (low, high) == (1, link.size) and link.is_symmetric:
            high = c  # each point past the middle has a mirror image before it
        search.add(Node(low, high, domain, Priced(without_si, mix.prices, pool, without_si)))
        return search

    @property
    def value(self) -> float:
        return self.best.value

    def _tightened(self, node: Node) -> Priced:
        """With no terms to tie them, each end of the interval may have its own prices."""
        results = [
            self.pricer.tighten(s, node.domain, node.priced, self.target, self.tolerance)
            for s in node.ends(self.pricer.link)
        ]
        worst = max(results, key=lambda result: result.bound)
        pool = np.concatenate([result.pool[:4] for result in results])
        return Priced(worst.bound, worst.prices, pool, max(result.estimate for result in results))

    def _probe(self, node: Node, c: float) -> tuple[Array, Mix]:
        pool, s = node.priced.pool, self.pricer.link.s(c)
        pool = np.concatenate([pool, self.best.powers[None], 1.1 * pool[:2], pool[:2] / 1.1])
        return s, self.pricer.mix(s, node.domain, pool, self.tolerance / 4)

    def _round(self, node: Node, c: float, s: Array, mix: Mix) -> Mix:
        mix = purified(s, node.domain, mix)
        self.best.offer_roundings(mix, c)
        return mix

    def finish(self, grid: Grid, deadline: float) -> None:
        """Spend a little more on the point than the gap asks for."""
        self._comb(deadline)
        if time.perf_counter() < deadline:
            self._offer_algorithm_1(grid)
            self.best.move_notch(steps=20)
        self.best.offer(self.best.powers, self.best.c, least_gain=1e-10)

    def _comb(self, deadline: float) -> None:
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
            close_look = PlainSearch(self.pricer, self.best, gap=finer_gap, leaves=[node])
            close_look.run(deadline, max_nodes=2, advance=lambda count: None)

    def _offer_algorithm_1(self, grid: Grid) -> None:
        """Never end under Algorithm 1. It can be ahead only where the bound leaves room."""
        kernel = KernelSearch(self.pricer.link)
        if kernel.automatic_sweep(grid) == "screened" and self.pricer.weights.min() == 1:
            notches, is_open = grid.points(), np.zeros(len(grid), bool)
            for leaf in self.leaves:
                if leaf.priced.bound > self.best.value:
                    start = notches.searchsorted(leaf.low)
                    is_open[start : notches.searchsorted(leaf.high, "right")] = True
            if not is_open.any():
                return
            best_c = notches[is_open][kernel.rates(notches[is_open]).argmax()]
            point = kernel.at(float(best_c)).point
        else:
            point = kernel.best(grid).point
        self.best.offer(np.array([point.x, point.y]), point.c)
