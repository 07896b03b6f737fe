"""Branch and bound over the notch, and over the powers where prices alone leave a gap."""

import heapq
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from fdopt.algorithms.proof.branch_and_bound import Advance, BranchAndBound, Node, notch_cut
from fdopt.algorithms.proof.link_branching import split_powers
from fdopt.algorithms.proof.link_domain import LinkDomain
from fdopt.algorithms.proof.link_pricing import LinkMix, LinkPricer, NodeBound
from fdopt.model.normalised import Normalised
from fdopt.units import Array, Mask

TOLERANCE = 0.15  # the part of the gap that pricing may leave as its own error


@dataclass(frozen=True, eq=False)
class LinkNode(Node):
    """All points with c in [low, high] and powers in `domain`. None is over `priced.bound`."""

    low: float
    high: float
    domain: LinkDomain
    priced: NodeBound
    number: int = 0  # in the order of making

    @property
    def bound(self) -> float:
        return self.priced.bound

    @property
    def notches(self) -> list[float]:
        """The c worth trying: the midpoint, and any channel beside it, where peaks often are."""
        midpoint = (self.low + self.high) / 2
        ends = [c for c in (self.low, self.high) if c % 1 == 0 and 0 < abs(c - midpoint) <= 0.5]
        return [midpoint, *ends]

    def caps_to_keep(self, pricer: LinkPricer, s: Array) -> Mask:
        """Those that its columns reach. Within one channel of c, those of its parent too, or the
        columns would reach one set of caps and another by turns, and the bound would never fall."""
        reached = pricer.at_caps(s, self.priced.pool) | (self.low == self.high)
        is_narrow = self.high - self.low < 1
        return (
            reached | self.priced.capped
            if is_narrow and self.priced.capped is not None
            else reached
        )

    def lines(self, link: Normalised) -> list[Array]:
        """The SI at each end of a line in c that lies under it, or at the one c."""
        return (
            list(link.s_under(self.low, self.high)) if self.low < self.high else [link.s(self.low)]
        )


@dataclass(kw_only=True)
class LinkSearch(BranchAndBound[LinkNode]):
    """Splits the node with the highest bound until none is more than a gap over the best point."""

    @abstractmethod
    def _bound_node(self, node: LinkNode) -> NodeBound:
        """Seek prices that bring the node's bound down to `target`."""

    @abstractmethod
    def _probe(self, node: LinkNode, c: float) -> tuple[Array, LinkMix]:
        """The true SI at c, and the best mix of the points at hand under it."""

    @abstractmethod
    def _round(self, node: LinkNode, c: float, s: Array, mix: LinkMix) -> LinkMix:
        """Look for a better point near the mix, and return it with shares for each channel."""

    @property
    def tolerance(self) -> float:
        return TOLERANCE * self.stopping.allowance(self.value)

    def _expand(self, node: LinkNode, advance: Advance) -> None:
        for child in self._children(node):
            self.add(child)
            advance(1)

    def add(self, node: LinkNode) -> None:
        """Bound a node that still carries its parent's bound, prices and points."""
        self.nodes += 1
        priced = node.priced
        if (inherited := priced.bound) > self.target:
            priced = self._bound_node(node)
            priced = priced if priced.bound <= inherited else replace(priced, bound=inherited)
        heapq.heappush(self.leaves, LinkNode(node.low, node.high, node.domain, priced, self.nodes))

    def _children(self, node: LinkNode) -> list[LinkNode]:
        probes = [(c, *self._probe(node, c)) for c in node.notches]
        c, s, mix = max(probes, key=lambda probe: probe[2].value)
        is_interval, interval_gap = node.high - node.low > 1e-9, node.priced.estimate - mix.value
        if is_interval and not mix.value - self.value >= 0.1 * self.tolerance + 0.2 * interval_gap:
            return self._split_interval(node)
        mix = self._round(node, c, s, mix)
        if node.priced.bound <= self.target:
            return [node]
        if is_interval and self._is_notch_looser(node, s, mix, interval_gap):
            return self._split_interval(node)
        domains = self._split_powers(s, node.domain, mix)
        return [replace(node, domain=domain) for domain in domains if not domain.is_empty]

    def _split_powers(self, s: Array, domain: LinkDomain, mix: LinkMix) -> list[LinkDomain]:
        return split_powers(s, domain, mix)

    def _is_notch_looser(self, node: LinkNode, s: Array, mix: LinkMix, interval_gap: float) -> bool:
        return mix.value - self.value < 2 * interval_gap

    def _split_interval(self, node: LinkNode) -> list[LinkNode]:
        cut = notch_cut(node.low, node.high)
        return [replace(node, high=cut), replace(node, low=cut)]


def first_columns(link: Normalised) -> Array:
    """Equal power, and each direction alone, as a pool."""
    return np.array([np.ones((2, link.num_channels)), *(np.eye(2)[:, :, None] * link.alone)])
