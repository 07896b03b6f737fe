"""Branch and bound for one slot, with columns generated at each node."""

import heapq
import time
from collections.abc import Callable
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
from fdopt.algorithms.proof.tree import Advance, Leaf, Tree
from fdopt.model.cell.normalised import Slot
from fdopt.units import Mask

MAX_ROUNDS = 60  # of pricing, at one visit to a node
DIVE = (0.3, 0.5, 1.0)  # the part of the undecided handsets that each step decides


@dataclass(frozen=True, eq=False)
class Node(Leaf):
    """No slot in `domain` is worth more than `bound`."""

    domain: Domain
    opening: Mask  # one of the goal's, which the domain lies in
    bound: float
    columns: Columns
    is_root: bool = False


@dataclass
class SlotSearch(Tree[Node]):
    """It advances with each round of pricing, and `bound` holds each time."""

    goal: Goal
    lines: Lines
    best: Polished
    target_for: Callable[[float], float]  # the bound that is low enough, given the best value
    deadline: float
    offered: list[Slot] = field(default_factory=list)  # each that beat the best at the start
    _closed: float = -np.inf  # the highest bound of the nodes that are not kept
    _visiting: float = -np.inf  # the bound of the one in hand

    def __post_init__(self) -> None:
        goal, self._first_value = self.goal, self.value
        columns = col.with_neighbours(col.of_slot(goal.cell, self.best.slot), 1.5)
        for opening in goal.openings:
            domain, bound = Domain.everything(goal, opening), goal.ceiling * (1 + ROUNDING)
            self._keep(Node(domain, opening, bound, columns, is_root=True))

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def bound(self) -> float:
        return max(super().bound, self._closed, self._visiting)

    @property
    def target(self) -> float:
        return self.target_for(self.value)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.target - self.value, 1e-9 * self.goal.ceiling)

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def _expand(self, node: Node, advance: Advance) -> None:
        self.nodes, self._visiting = self.nodes + 1, node.bound
        for child in self._visit(node, advance):
            self._keep(child)
        self._visiting = -np.inf

    def _keep(self, node: Node) -> None:
        if node.bound > self.target:
            heapq.heappush(self.leaves, node)
        else:
            self._closed = max(self._closed, node.bound)

    def _visit(self, parent: Node, advance: Advance) -> list[Node]:
        """Bound a node and look for a slot in it. Returns the nodes that take its place."""

        def report(bound: float) -> None:
            self._visiting = bound
            advance(1)

        node, mix = self._relax(parent, report)
        if mix is None:  # out of time, or HiGHS has failed: the bound stays as it is
            self._closed = max(self._closed, node.bound)
            return []
        if node.bound <= self.target and not node.is_root:
            return [node]
        self._offer(node, mix)
        if node.is_root:
            self._dive(node, mix, advance)
        node = replace(node, is_root=False)
        # A better slot asks for a closer bound, which more pricing may yet give.
        if node.bound <= self.target or not self._is_settled(node, mix):
            return [node]
        return [replace(node, domain=half) for half in split(self.goal, node.domain, mix)]

    def _relax(self, node: Node, report: Callable[[float], object]) -> tuple[Node, Mix | None]:
        """Solve and price in turn, until the bound is low enough or can fall little more.

        A root goes on past the target, since its mix leads to the best slots.
        """
        goal, columns, mix, care = self.goal, node.columns, None, 1.0
        relaxation = Relaxation(goal, node.domain, max(abs(self.value), 1e-3 * goal.ceiling))
        for _ in range(MAX_ROUNDS):
            relaxation.add(columns)
            if self.is_late or (solved := relaxation.solve(self.deadline)) is None:
                break
            # While the prices are far from settled, close pricing would be wasted.
            mix, rough = solved, min(0.1 * (node.bound - solved.value), 10 * self.tolerance)
            tolerance = care * max(0.4 * self._closeness(node), rough)
            bound, columns = price(goal, node.domain, mix, self.lines, tolerance)
            node = replace(node, bound=min(node.bound, bound), columns=mix.worth_keeping)
            report(node.bound)
            if self._is_settled(node, mix) or (node.bound <= self.target and not node.is_root):
                break
            if not columns.size:  # then only the pricing's own errors are left
                care = max(care / 3, 0.01)
            columns = col.with_neighbours(columns, 1.3)
        return node, mix

    def _is_settled(self, node: Node, mix: Mix) -> bool:
        """No prices can bring a bound under the value of a mix."""
        return node.bound - mix.value <= max(self._closeness(node), 0.3 * (mix.value - self.target))

    def _closeness(self, node: Node) -> float:
        """Of a bound to its mix, in the end. A root's last digits are dear, and seldom needed."""
        return (5 if node.is_root else 2) * self.tolerance

    def _offer(self, node: Node, mix: Mix) -> None:
        polished = polish(self.goal, rounded(self.goal, node.domain, mix), node.opening)
        if polished.value > self._first_value:
            self.offered.append(polished.slot)
        if polished.value > self.value:
            self.best = polished

    def _dive(self, node: Node, mix: Mix, advance: Advance) -> None:
        """Hold the clearest handsets to their modes, relax again, and so on, for a good slot."""
        for part in DIVE:
            if mix.value <= self.value + self.tolerance or self.is_late:
                return
            deeper = replace(node, domain=decided(self.goal, node.domain, mix, part))
            node, solved = self._relax(deeper, lambda bound: advance(1))
            self._offer(node, mix := solved or mix)
