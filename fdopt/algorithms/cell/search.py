"""Branch and bound for one slot, with columns generated at each node."""

import heapq
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.branching import cuts
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.domain import Domain
from fdopt.algorithms.cell.goal import Goal
from fdopt.algorithms.cell.polish import Polished, polish
from fdopt.algorithms.cell.pricing import Lines, Pricing
from fdopt.algorithms.cell.relaxation import Mix, Relaxation
from fdopt.algorithms.cell.rounding import decided, notch_use, rounded
from fdopt.algorithms.proof.pricing import ROUNDING
from fdopt.model.cell.normalised import Slot
from fdopt.units import Mask

MAX_ROUNDS = 60  # of pricing, at one visit to a node
LOG = False

@dataclass(frozen=True, eq=False)
class Node:
    """No slot in `domain` is worth more than `bound`."""

    domain: Domain
    opening: Mask  # one of the goal's, which the domain lies in
    bound: float
    columns: Columns
    depth: int = 0

    def __lt__(self, other: "Node") -> bool:
        return self.bound > other.bound  # the heap pops the highest bound


@dataclass
class Search:
    """Works on the node with the highest bound, until none is over the target."""

    goal: Goal
    lines: Lines
    found: list[Polished]  # each better than the last
    target_for: Callable[[float], float]  # the bound that is low enough, given the best value
    deadline: float
    leaves: list[Node] = field(default_factory=list)  # a heap of the open nodes
    closed: float = -np.inf  # the highest bound of the others
    nodes: int = 0

    def __post_init__(self) -> None:
        goal = self.goal
        columns = col.with_neighbours(col.of_slot(goal.cell, self.best.slot), 1.5)
        for opening in goal.openings:
            domain = Domain.everything(goal, opening)
            self._keep(Node(domain, opening, goal.ceiling * (1 + ROUNDING), columns))

    @property
    def best(self) -> Polished:
        return self.found[-1]

    @property
    def bound(self) -> float:
        return max([self.best.value, self.closed, *(node.bound for node in self.leaves[:1])])

    @property
    def target(self) -> float:
        return self.target_for(self.best.value)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.target - self.best.value, 1e-9 * self.goal.ceiling)

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def steps(self) -> Iterator[None]:
        """Yields after each round of pricing. `bound` holds whenever it is read."""
        while self.leaves and self.leaves[0].bound > self.target and not self.is_late:
            node = self.leaves[0]
            children = yield from self._visit(node)
            heapq.heappop(self.leaves)
            self.nodes += 1
            for child in children:
                self._keep(child)

    def _keep(self, node: Node) -> None:
        if node.bound > self.target:
            heapq.heappush(self.leaves, node)
        else:
            self.closed = max(self.closed, node.bound)

    def _visit(self, node):
        mix = None
        for node, mix in self._relax(node, prove=True):
            yield
        if mix is None:
            return [node]
        if node.bound > self.target or node.depth == 0:
            self._offer(node, mix)
        if node.depth == 0 and node.bound > self.best.value + 3 * self.tolerance:
            yield from self._dive(node, mix)
        if node.bound <= self.target:
            return [node]
        options = cuts(self.goal, node.domain, mix)
        if not options:
            return [replace(node, depth=node.depth + 1)]
        F={"direction":0.3,"notch":.3,"users":1,"power":1}
        cut = max(options, key=lambda cut: cut.stake*F[cut.kind])
        if LOG: print("node", node.depth, node.bound, mix.value, self.best.value, [(c.kind, round(c.stake,3)) for c in options])
        return [replace(node, domain=half, depth=node.depth + 1) for half in cut.halves]

    def _relax(self, node: Node, prove: bool) -> Iterator[tuple[Node, Mix]]:
        """Solve and price in turn, until the bound is low enough or can fall little more."""
        goal, scale = self.goal, max(abs(self.best.value), 1e-3 * self.goal.ceiling)
        relaxation = Relaxation(goal, node.domain, scale)
        relaxation.add(node.columns)
        for round in range(MAX_ROUNDS):
            t0=time.perf_counter()
            if (mix := relaxation.solve(self.deadline)) is None:
                return
            t1=time.perf_counter()
            enough = max(2 * self.tolerance, 0.3 * (mix.value - self.target))
            pricing = Pricing(goal, node.domain, mix.prices, self.lines, self.tolerance / 2)
            t2=time.perf_counter()
            notches = [(n, c) for n, use in notch_use(mix).items() for c in use]
            loops, known = pricing.loops(notches), np.zeros(goal.cell.num_handsets)
            for (n, _), (earned, _, _) in zip(notches, loops, strict=True):
                known[n] = max(known[n], earned)
            unsettled = pricing.bound(known.sum()) - mix.value
            most, better = pricing.search_notches(known, max(self.tolerance / 2, unsettled / 2))
            bound = min(node.bound, pricing.bound(most))
            keep = np.argsort(-mix.margins - mix.shares)[: 5 * goal.cell.num_channels + 20]
            node = replace(node, bound=bound, columns=mix.columns[keep])
            t3=time.perf_counter()
            if LOG>1: print(f"  {round} lp {mix.value:.3f} est {pricing.bound(known.sum()):.3f} b {pricing.bound(most):.3f} best {self.best.value:.3f} cols {len(mix.columns)} rows {relaxation.highs.getNumRow()} it {relaxation.highs.getInfo().simplex_iteration_count} t {t1-t0:.3f} {t2-t1:.3f} {t3-t2:.3f}")
            yield node, mix
            if prove and bound <= self.target and node.depth or bound - mix.value <= enough:
                return
            notches += better.items()
            loops += pricing.loops(list(better.items()))
            new = [pricing.pairs]
            for (n, c), (_, columns, profits) in zip(notches, loops, strict=True):
                new.append(columns[profits > relaxation.mode_tolls(n, c)[columns["k"]] + self.tolerance/100/goal.cell.num_channels])
            relaxation.add(col.with_neighbours(np.concatenate(new), 1.3) if REACH else np.concatenate(new))

    def _offer(self, node: Node, mix: Mix) -> None:
        polished = polish(self.goal, rounded(self.goal, node.domain, mix), node.opening)
        if polished.value > self.best.value:
            self.found.append(polished)

    def _dive(self, node: Node, mix: Mix) -> Iterator[None]:
        """Hold the clearest handsets to their modes, relax again, and so on, for a good slot."""
        root=node.bound
        for part in (0.3, 0.5, 1.0):
            node = replace(node, domain=decided(self.goal, node.domain, mix, part))
            for node, mix in self._relax(node, prove=False):
                yield
            self._offer(node, mix)
            if LOG: print("dive", node.bound, mix.value, self.best.value)
            if node.bound <= self.best.value + 3 * self.tolerance:
                return
REACH=True
