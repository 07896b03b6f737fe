"""The queue of nodes that every branch and bound works through, for a link or for a cell."""

import heapq
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

Advance = Callable[[int], object]  # told of each step, as a progress bar is


class Leaf:
    bound: Any  # no point in the node is over it

    def __lt__(self, other: "Leaf") -> bool:
        return self.bound > other.bound  # the heap pops the highest bound


Node = TypeVar("Node", bound=Leaf)


@dataclass(kw_only=True)
class Tree(ABC, Generic[Node]):
    """Works on the node with the highest bound until none is over the target."""

    leaves: list[Node] = field(default_factory=list)  # a heap; together they cover every point
    nodes: int = 0

    @property
    @abstractmethod
    def value(self) -> float:
        """That of the best point, or −inf while there is none."""

    @property
    @abstractmethod
    def target(self) -> float:
        """The bound that is low enough."""

    @abstractmethod
    def _expand(self, node: Node, advance: Advance) -> None:
        """Put nodes that cover this one among the leaves, and count them."""

    @property
    def bound(self) -> float:
        return max([self.value, *(node.bound for node in self.leaves[:1])])

    def run(self, deadline: float, max_nodes: float, advance: Advance) -> str:
        while self.leaves and self.leaves[0].bound > self.target:
            if time.perf_counter() >= deadline:
                return "time_limit"
            if self.nodes >= max_nodes:
                return "node_limit"
            self._expand(self._next(), advance)
        return "optimal"

    def _next(self) -> Node:
        return heapq.heappop(self.leaves)


def notch_cut(low: float, high: float) -> float:
    """Where to halve an interval of c: on a channel if it holds one, where peaks often are."""
    midpoint = (low + high) / 2
    return float(round(midpoint)) if low < round(midpoint) < high else midpoint
