"""Branch and bound for one slot, with columns generated at each node."""

import heapq
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.branching import split
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.domain import Domain
from fdopt.algorithms.cell.goal import Goal
from fdopt.algorithms.cell.polish import Polished, polish
from fdopt.algorithms.cell.pricing import Lines, price
from fdopt.algorithms.cell.relaxation import Mix, Relaxation
from fdopt.algorithms.cell.rounding import decided, rounded
from fdopt.algorithms.proof.pricing import ROUNDING
from fdopt.model.cell.normalised import Slot
from fdopt.units import Mask

MAX_ROUNDS = 60  # of pricing, at one visit to a node
DIVE = (0.3, 0.5, 1.0)  # the part of the undecided handsets that each step decides


@dataclass(frozen=True, eq=False)
class Node:
    """No slot in `domain` is worth more than `bound`."""

    domain: Domain
    opening: Mask  # one of the goal's, which the domain lies in
    bound: float
    columns: Columns
    is_root: bool = False

    def __lt__(self, other: "Node") -> bool:
        return self.bound > other.bound  # the heap pops the highest bound


@dataclass
class Search:
    """Works on the node with the highest bound, until none is over the target."""

    goal: Goal
    lines: Lines
    best: Polished
    target_for: Callable[[float], float]  # the bound that is low enough, given the best value
    deadline: float
    leaves: list[Node] = field(default_factory=list)  # a heap of the open nodes
    closed: float = -np.inf  # the highest bound of the closed ones
    visiting: float = -np.inf  # the bound of the one in hand
    nodes: int = 0
    offered: list[Slot] = field(default_factory=list)  # every slot that it has polished

    def __post_init__(self) -> None:
        goal = self.goal
        columns = col.with_neighbours(col.of_slot(goal.cell, self.best.slot), 1.5)
        for opening in goal.openings:
            domain, bound = Domain.everything(goal, opening), goal.ceiling * (1 + ROUNDING)
            self._keep(Node(domain, opening, bound, columns, is_root=True))

    @property
    def bound(self) -> float:
        highest = (node.bound for node in self.leaves[:1])
        return max(self.best.value, self.closed, self.visiting, *highest)

    @property
    def target(self) -> float:
        return self.target_for(self.best.value)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.target - self.best.value, 1e-9 * self.goal.ceiling)

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def steps(self, max_nodes: float) -> Iterator[None]:
        """Yields after each round of pricing, and `bound` holds each time."""
        while self.leaves and self.leaves[0].bound > self.target:
            if self.is_late or self.nodes >= max_nodes:
                return
            self.nodes += 1
            for child in (yield from self._visit(heapq.heappop(self.leaves))):
                self._keep(child)
            self.visiting = -np.inf

    def _keep(self, node: Node) -> None:
        if node.bound > self.target:
            heapq.heappush(self.leaves, node)
        else:
            self.closed = max(self.closed, node.bound)

    def _visit(self, parent: Node) -> Generator[None, None, list[Node]]:
        """Bound a node and look for a slot in it. Returns the nodes that take its place."""
        node, mix = parent, None
        for node, mix in self._rounds(parent):  # noqa: B007
            self.visiting = node.bound
            yield
        if mix is None:  # out of time, or HiGHS has failed: the bound stays as it is
            self.closed = max(self.closed, node.bound)
            return []
        if node.bound <= self.target and not node.is_root:
            return [node]
        self._offer(node, mix)
        if node.is_root:
            yield from self._dive(node, mix)
        node = replace(node, is_root=False)
        # A better slot asks for a closer bound, which more pricing may yet give.
        if node.bound <= self.target or not self._is_settled(node, mix):
            return [node]
        return [replace(node, domain=half) for half in split(self.goal, node.domain, mix)]

    def _rounds(self, node: Node) -> Iterator[tuple[Node, Mix]]:
        """Solve and price in turn, until the bound is low enough or can fall little more.

        A root goes on past the target, since its mix leads to the best slots.
        """
        goal = self.goal
        relaxation = Relaxation(goal, node.domain, max(abs(self.best.value), 1e-3 * goal.ceiling))
        columns = node.columns
        for _ in range(MAX_ROUNDS):
            relaxation.add(columns)
            if self.is_late or (mix := relaxation.solve(self.deadline)) is None:
                return
            bound, columns = price(goal, node.domain, mix, self.lines, self.tolerance)
            node = replace(node, bound=min(node.bound, bound), columns=mix.worth_keeping)
            yield node, mix
            if self._is_settled(node, mix) or (node.bound <= self.target and not node.is_root):
                return
            columns = col.with_neighbours(columns, 1.3)

    def _is_settled(self, node: Node, mix: Mix) -> bool:
        """No prices can bring a bound under the value of a mix."""
        return node.bound - mix.value <= max(2 * self.tolerance, 0.3 * (mix.value - self.target))

    def _offer(self, node: Node, mix: Mix) -> None:
        polished = polish(self.goal, rounded(self.goal, node.domain, mix), node.opening)
        self.offered.append(polished.slot)
        if polished.value > self.best.value:
            self.best = polished

    def _dive(self, node: Node, mix: Mix) -> Iterator[None]:
        """Hold the clearest handsets to their modes, relax again, and so on, for a good slot."""
        for part in DIVE:
            if node.bound <= self.best.value + 3 * self.tolerance or self.is_late:
                return
            deeper = replace(node, domain=decided(self.goal, node.domain, mix, part))
            for node, mix in self._rounds(deeper):  # noqa: B007
                yield
            self._offer(node, mix)
