"""Column generation under users' terms: the master suggests multipliers, and pricing answers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdopt import clock
from fdopt.algorithms.proof.linear_program import TOLERANCE, new_solver
from fdopt.algorithms.proof.link_domain import LinkDomain
from fdopt.algorithms.proof.link_pricing import SPREADS, LinkMix, LinkPricer, NodeBound
from fdopt.algorithms.proof.link_search import LinkNode
from fdopt.algorithms.proof.stopping import GRACE_SECONDS, Stopping
from fdopt.algorithms.proof.terms.conic_form import ConicForm, TermRelaxation
from fdopt.algorithms.proof.terms.dinkelbach import Parametric
from fdopt.algorithms.proof.terms.floors import floors_of
from fdopt.algorithms.proof.terms.multipliers import Multipliers
from fdopt.algorithms.proof.terms.planes import Planes
from fdopt.algorithms.proof.terms.term_master import End, MasterSolution, TermMaster
from fdopt.units import Array, Mask

MAX_MASTERS = 30  # at one node
REMEMBERED = 6  # multipliers that closed a node, to be tried on the next
EMPTY = 1e-8  # a node is empty if every point in it misses a row by more than this
# The price of missing a row: its first value, its rise whenever that proves too low, and its last.
PENALTY, PENALTY_RISE, MAX_PENALTY = 1e3, 100, 1e9
NEARBY = 1.15  # the factor of the neighbours that a parent's columns bring
PATIENCE = 30  # in tolerances: how near to its master a bound is brought while there is no target


@dataclass(frozen=True)
class _Place:
    """A node as the terms narrow it."""

    form: ConicForm
    domain: LinkDomain
    notches: tuple[float, float]
    lines: list[Array]
    pricer: LinkPricer
    capped: Mask

    def ends(self, pricer: LinkPricer) -> list[End]:
        return list(zip(self.notches, pricer.ends(self.lines), strict=False))


class ColumnGeneration:
    """Bounds nodes. `least_denominator` is proven, and is needed only for a ratio."""

    def __init__(self, relaxation: TermRelaxation, least_denominator: float, stopping: Stopping):
        self.deadline, self._attempts = stopping.deadline + GRACE_SECONDS, stopping.attempts
        self.relaxation, self._link = relaxation, relaxation.link
        self._least_denominator, self._highs = least_denominator, new_solver()
        self._planes: Planes | None = None
        self._recent: deque[Multipliers] = deque(maxlen=REMEMBERED)
        self._penalty, self.solves = PENALTY, 0

    def bound(
        self, node: LinkNode, target: float, tolerance: Callable[[float], float]
    ) -> NodeBound:
        """A bound at `target` if one can be had, and else near the least that can.

        `tolerance` gives the accuracy that is worth having at a value of the objective.
        """
        pool = node.priced.pool
        if (place := self._place(node)) is None:
            return NodeBound(-np.inf, None, pool, -np.inf)
        if target > -np.inf and self.relaxation.is_steady:
            for multipliers in self._recent:
                if (bound := self._reused(multipliers, place, pool, target, tolerance)) <= target:
                    return NodeBound(bound, None, pool, bound, place.capped)
        return self._generate(node, place, self._parametric(target), tolerance)

    def probe(self, c: float, node: LinkNode, pool: Array, target: float) -> tuple[Array, LinkMix]:
        """The true SI at c, and the best mix of the pool's columns under it."""
        s, goal = self._link.s(c), self._parametric(target)
        if place := self._place(replace(node, low=c, high=c)):
            master = self._master(place, pool)
            if solution := self._solve(master, goal.gains, self._penalty):
                unit = goal.unit(solution.levels)
                found = Multipliers.of(master, solution.duals, goal)
                pricer = replace(found.pricer, weights=found.pricer.weights * unit)
                value = goal.ratio + solution.value * unit
                return s, LinkMix(value, pricer, found.prices * unit, *master.used(solution))
        points = pool[:1].clip(*node.domain.box)
        pricer, whole = LinkPricer(self._link, self._link.law, np.ones(2)), np.ones((1, s.size))
        return s, LinkMix(-np.inf, pricer, np.zeros(2), points, whole, whole < 0)

    def _generate(
        self, node: LinkNode, place: _Place, goal: Parametric, tolerance: Callable[[float], float]
    ) -> NodeBound:
        """Solve the master, price, and add columns and planes, until the bound has settled."""
        least, estimate, pool = np.inf, node.priced.estimate, node.priced.pool
        master, last_round = self._master(place, pool), self.deadline - GRACE_SECONDS
        for factor in SPREADS[:MAX_MASTERS]:
            if (solution := self._solve(master, goal.gains, self._penalty)) is None:
                break
            unit, pool = goal.unit(solution.levels), master.used(solution)[0]
            estimate = goal.ratio + solution.value * unit
            multipliers, fine = (
                Multipliers.of(master, solution.duals, goal),
                tolerance(estimate) / unit,
            )
            bound, columns = self._price(multipliers, place, pool[0], fine, factor)
            if (least := min(least, bound)) <= goal.target:
                self._recent.appendleft(multipliers)
                break
            if clock.now() >= last_round and node.bound < np.inf:
                break
            outside = master.cut(solution)
            excess = solution.value - goal.target if goal.target > -np.inf else PATIENCE * fine
            if least - solution.value + 2 * outside <= max(2 * fine, excess):
                miss = 0.0 if solution.miss <= EMPTY else self._least_miss(master, place)
                if miss is None:
                    return NodeBound(-np.inf, None, pool, -np.inf)
                if solution.miss <= EMPTY or miss > EMPTY or self._penalty >= MAX_PENALTY:
                    break
                self._penalty *= PENALTY_RISE
            master.add_points(columns, multipliers.profits)
        if least == node.bound == np.inf:  # with no multipliers, the ranges still give a bound
            unpriced = Multipliers.of(master, 0 * master.rows[1], goal)
            least = self._price(unpriced, place, pool[0], tolerance(0.0), 1.0)[0]
        bound = goal.bound(least, place.form.high[place.form.levels])
        return NodeBound(bound, None, pool, min(estimate, bound), place.capped)

    def _price(
        self, multipliers: Multipliers, place: _Place, start: Array, tolerance: float, factor: float
    ) -> tuple[float, list[Array]]:
        """The Lagrangian bound, and the columns that each end should get next."""
        pricer, domain = multipliers.pricer, place.domain
        results = [multipliers.bound(end, domain, start, tolerance) for end in place.ends(pricer)]
        columns = [pricer.columns_near(multipliers.prices, best, factor) for _, best in results]
        return max(bound for bound, _ in results), columns

    def _reused(
        self,
        multipliers: Multipliers,
        place: _Place,
        pool: Array,
        target: float,
        tolerance: Callable[[float], float],
    ) -> float:
        """The bound by another node's multipliers, with no master, or infinity past `target`."""
        goal, form, bound = multipliers.goal, place.form, -np.inf
        fine = tolerance(target) * goal.least / goal.sizes[0]
        for end in place.ends(multipliers.pricer):
            value = multipliers.bound(end, place.domain, pool[0], fine)[0]
            if (bound := max(bound, goal.bound(value, form.high[form.levels]))) > target:
                return np.inf
        return bound

    def _least_miss(self, master: TermMaster, place: _Place) -> float | None:
        """Phase one: how nearly the rows can be met. None if a Farkas certificate rules it out."""
        miss, nothing = np.inf, 0 * self._parametric(0.0).gains
        for _ in range(MAX_MASTERS):
            if (solution := self._solve(master, nothing, 1.0)) is None:
                break
            if (miss := solution.miss) <= EMPTY:
                break
            multipliers = Multipliers.of(master, solution.duals, self._parametric(0.0), nothing)
            start = master.used(solution)[0][0]
            bound, columns = self._price(multipliers, place, start, miss / 10, SPREADS[3])
            if bound < -EMPTY / 2:
                return None
            master.cut(solution)
            master.add_points(columns)
        return miss

    def _place(self, node: LinkNode) -> _Place | None:
        """None if the rows leave none of the node."""
        if (form := self.relaxation.form(node.low, node.high)) is None:
            return None
        box = node.domain.box
        bottom, top = np.maximum(box[0], form.box[0]), np.minimum(box[1], form.box[1])
        if np.any(bottom > top * (1 + TOLERANCE)):
            return None
        floors = floors_of(form, self._link, node.low, node.high)
        domain = replace(node.domain, box=np.array([np.minimum(bottom, top), top]), floors=floors)
        if domain.is_empty:
            return None
        lines = node.lines(self._link)
        pricer = LinkPricer(self._link, self._link.law, np.ones(2), form.ceilings)
        capped = node.caps_to_keep(pricer, lines[0])
        return _Place(
            form, domain, (node.low, node.high), lines, pricer.capped_only(capped), capped
        )

    def _master(self, place: _Place, pool: Array) -> TermMaster:
        ends, self._planes = place.ends(place.pricer), self._planes or Planes(place.form.conic)
        master = TermMaster(self._highs, place.pricer, place.form, self._planes, ends, place.domain)
        pool = np.concatenate([pool, NEARBY * pool[:2], pool[:2] / NEARBY, 0 * pool[:1]])
        master.add_points([pool] * len(ends))
        return master

    def _solve(self, master: TermMaster, gains: Array, penalty: float) -> MasterSolution | None:
        self.solves += 1
        return master.solve(gains, penalty, self.deadline, self._attempts)

    def _parametric(self, target: float) -> Parametric:
        sizes, is_affine = (
            self.relaxation.scaling.scaled.sizes,
            self.relaxation.has_affine_denominator,
        )
        return Parametric.of(sizes, self._least_denominator, is_affine, target)
