"""Branch and bound for one slot, with columns generated at each node."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.rounding import decided, rounded
from fdopt.algorithms.cell.slot_branching import split
from fdopt.algorithms.cell.slot_domain import SlotDomain
from fdopt.algorithms.cell.slot_master import SlotMaster, SlotMix
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.cell.slot_polish import LAST_GAIN, Polished, opening_of, polish
from fdopt.algorithms.cell.slot_pricing import Lines, price
from fdopt.algorithms.proof.branch_and_bound import Advance, BranchAndBound, Node
from fdopt.algorithms.proof.link_pricing import ROUNDING
from fdopt.model.cell.normalised import Slot
from fdopt.units import Mask

MAX_ROUNDS = 60  # of pricing, at one visit to a node
DIVE = (0.3, 0.5, 1.0)  # the part of the undecided handsets that each step decides


@dataclass(frozen=True, eq=False)
class SlotNode(Node):
    """No slot in `domain` is worth more than `bound`."""

    domain: SlotDomain
    opening: Mask  # one of the goal's, which the domain lies in
    bound: float
    columns: Columns
    is_root: bool = False


@dataclass
class SlotSearch(BranchAndBound[SlotNode]):
    """It advances with each round of pricing, and `bound` holds each time."""

    goal: SlotObjective
    lines: Lines
    best: Polished
    enough: Callable[[float], float] | None = (
        None  # a target, given the value, other than the gap's
    )
    offered: list[Slot] = field(default_factory=list)  # each that beat the best at the start
    objective_size = None

    def __post_init__(self) -> None:
        goal, self._first_value = self.goal, self.value
        columns = col.with_neighbours(col.of_slot(goal.cell, self.best.slot), 1.5)
        for opening in goal.openings:
            domain, bound = SlotDomain.everything(goal, opening), goal.ceiling * (1 + ROUNDING)
            self._keep(SlotNode(domain, opening, bound, columns, is_root=True))

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def target(self) -> float:
        return (self.enough or self.stopping.target)(self.value)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.target - self.value, 1e-9 * self.goal.ceiling)

    def solve(self, advance: Advance) -> str:
        self.run(advance)
        if not self.stopping.is_late:
            slot = self.best.slot
            self.best = polish(self.goal, slot, opening_of(self.goal, slot), LAST_GAIN)
        return self.stopping.status(self.bound <= self.target, self.nodes)

    def wind_up(self) -> None:
        pass

    def _expand(self, node: SlotNode, advance: Advance) -> None:
        self.nodes += 1
        for child in self._visit(node, advance):
            self._keep(child)

    def _keep(self, node: SlotNode) -> None:
        if node.bound > self.target:
            heapq.heappush(self.leaves, node)
        else:
            self.pruned = max(self.pruned, node.bound)

    def _visit(self, parent: SlotNode, advance: Advance) -> list[SlotNode]:
        """Bound a node and look for a slot in it. Returns the nodes that take its place."""

        def report(bound: float) -> None:
            self.in_hand = bound
            advance(1)

        node, mix = self._relax(parent, report)
        if mix is None:  # out of time, or HiGHS has failed: the bound stays as it is
            self.pruned = max(self.pruned, node.bound)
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

    def _relax(
        self, node: SlotNode, report: Callable[[float], object]
    ) -> tuple[SlotNode, SlotMix | None]:
        """Solve and price in turn, until the bound is low enough or can fall little more.

        A root goes on past the target, since its mix leads to the best slots.
        """
        goal, columns, mix, care = self.goal, node.columns, None, 1.0
        master = SlotMaster(goal, node.domain, max(abs(self.value), 1e-3 * goal.ceiling))
        for _ in range(MAX_ROUNDS):
            master.add(columns)
            if self.stopping.is_late or (solved := master.solve(self.stopping)) is None:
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

    def _is_settled(self, node: SlotNode, mix: SlotMix) -> bool:
        """No prices can bring a bound under the value of a mix."""
        return node.bound - mix.value <= max(self._closeness(node), 0.3 * (mix.value - self.target))

    def _closeness(self, node: SlotNode) -> float:
        """Of a bound to its mix, in the end. A root's last digits are dear, and seldom needed."""
        return (5 if node.is_root else 2) * self.tolerance

    def _offer(self, node: SlotNode, mix: SlotMix) -> None:
        polished = polish(self.goal, rounded(self.goal, node.domain, mix), node.opening)
        if polished.value > self._first_value:
            self.offered.append(polished.slot)
        if polished.value > self.value:
            self.best = polished

    def _dive(self, node: SlotNode, mix: SlotMix, advance: Advance) -> None:
        """Hold the clearest handsets to their modes, relax again, and so on, for a good slot."""
        for part in DIVE:
            if mix.value <= self.value + self.tolerance or self.stopping.is_late:
                return
            deeper = replace(node, domain=decided(self.goal, node.domain, mix, part))
            node, solved = self._relax(deeper, lambda bound: advance(1))
            self._offer(node, mix := solved or mix)
