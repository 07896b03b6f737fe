"""The proof for a weighted sum of the rates."""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.algorithms.proof.branch_and_bound import Advance, unwatched
from fdopt.algorithms.proof.domain import Domain
from fdopt.algorithms.proof.plain.incumbent import Incumbent, purified
from fdopt.algorithms.proof.pricing import ROUNDING, Mix, Priced, Pricer
from fdopt.algorithms.proof.search import LinkNode, Search, first_columns
from fdopt.algorithms.proof.stopping import Stopping
from fdopt.model.tdd import tdd_rate
from fdopt.units import Array


@dataclass
class PlainSearch(Search):
    pricer: Pricer
    best: Incumbent
    grid: Grid
    objective_size = None

    @classmethod
    def start(cls, pricer: Pricer, grid: Grid, stopping: Stopping) -> "PlainSearch":
        """With a first incumbent, and the bound of a link that has no SI."""
        link, pool = pricer.link, first_columns(pricer.link)
        best = Incumbent(pricer, grid.first, grid.last, pool[0], (grid.first + grid.last) / 2)
        for powers in pool:
            best.offer(powers, best.c)
        without_si = float(pricer.weights @ [tdd_rate(link.a), tdd_rate(link.b)]) * (1 + ROUNDING)
        return cls(pricer, best, grid, stopping=stopping, in_hand=without_si)

    def solve(self, advance: Advance) -> str:
        self.plant()
        self.run(advance)
        self._finish()
        return self.stopping.status(not self.is_open, self.nodes)

    def wind_up(self) -> None:
        pass

    def plant(self) -> None:
        """Bound the root."""
        link, low, high = self.pricer.link, self.grid.first, self.grid.last
        domain, pool, c = Domain.everything(link.size), first_columns(link), (low + high) / 2
        pool = np.concatenate([self.best.powers[None], pool, 2 * pool, pool / 2])
        mix = self.pricer.mix(link.s(c), domain, pool, self.tolerance)
        if (low, high) == (1, link.size) and link.is_symmetric:
            high = c  # each point past the middle has a mirror image before it
        self.add(LinkNode(low, high, domain, Priced(self.in_hand, mix.prices, pool, self.in_hand)))
        self.in_hand = -np.inf

    @property
    def value(self) -> float:
        return self.best.value

    def _tightened(self, node: LinkNode) -> Priced:
        """With no terms to tie them, each end of the interval may have its own prices."""
        results = [
            self.pricer.tighten(s, node.domain, node.priced, self.target, self.tolerance)
            for s in node.ends(self.pricer.link)
        ]
        worst = max(results, key=lambda result: result.bound)
        pool = np.concatenate([result.pool[:4] for result in results])
        return Priced(worst.bound, worst.prices, pool, max(result.estimate for result in results))

    def _probe(self, node: LinkNode, c: float) -> tuple[Array, Mix]:
        pool, s = node.priced.pool, self.pricer.link.s(c)
        pool = np.concatenate([pool, self.best.powers[None], 1.1 * pool[:2], pool[:2] / 1.1])
        return s, self.pricer.mix(s, node.domain, pool, self.tolerance / 4)

    def _round(self, node: LinkNode, c: float, s: Array, mix: Mix) -> Mix:
        mix = purified(s, node.domain, mix)
        self.best.offer_roundings(mix, c)
        return mix

    def _finish(self) -> None:
        """Spend a little more on the point than the gap asks for."""
        self._comb()
        if not self.stopping.is_late:
            self._offer_algorithm_1(self.grid)
            self.best.move_notch(steps=20)
        self.best.offer(self.best.powers, self.best.c, least_gain=1e-10)

    def _comb(self) -> None:
        """Look in the closed nodes for a point that is better, though by less than the gap."""
        gap = self.stopping.gap
        finer_gap, prospects = max(gap / 20, min(gap, 1e-6)), {}
        target = self.best.value * (1 + 3 * finer_gap)
        for node in self.leaves:
            for c in node.notches:
                is_new = (c, node.domain) not in prospects
                if node.priced.bound > target and is_new and not self.stopping.is_late:
                    s = self.pricer.link.s(c)
                    priced = self.pricer.tighten(
                        s, node.domain, node.priced, target, self.tolerance
                    )
                    prospects[c, node.domain] = LinkNode(c, c, node.domain, priced)

        finer = replace(self.stopping, gap=finer_gap, absolute_gap=0.0, max_nodes=2)
        for node in heapq.nsmallest(4, prospects.values()):
            replace(self, stopping=finer, leaves=[node], nodes=0).run(unwatched)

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
