"""Column generation: the master suggests prices, and the kernel answers with a bound and points."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdopt import clock
from fdopt.algorithms.proof.domain import Domain
from fdopt.algorithms.proof.linear_program import new_solver
from fdopt.algorithms.proof.pricing import Mix, Priced, Pricer
from fdopt.algorithms.proof.search import LinkNode
from fdopt.algorithms.proof.stopping import GRACE_SECONDS, Stopping
from fdopt.algorithms.proof.terms.floors import floors_of
from fdopt.algorithms.proof.terms.master import Master, Solution
from fdopt.algorithms.proof.terms.multipliers import Multipliers
from fdopt.algorithms.proof.terms.planes import Planes
from fdopt.algorithms.proof.terms.relaxation import Form, Relaxation
from fdopt.units import Array

MAX_MASTERS = 30  # at one node
REMEMBERED = 6
EMPTY = 1e-8  # a node is empty if every point in it misses a row by more than this

End = tuple[float, Array]


@dataclass(frozen=True)
class _Aim:
    """What the master maximises, and how its values stand to the objective's."""

    gains: Array
    ratio: float
    target: float  # at the solver's scale


class Generator:
    """Bounds nodes. `least_denominator` is proven, and is needed only for a ratio."""

    def __init__(
        self, relaxation: Relaxation, least_denominator: float, stopping: Stopping
    ) -> None:
        self.deadline, self._attempts = stopping.deadline + GRACE_SECONDS, stopping.attempts
        self.relaxation, self._link = relaxation, relaxation.frame.posed.link
        self._sizes, self._least_denominator = relaxation.frame.scaled.sizes, least_denominator
        self._highs = new_solver()
        self._planes: Planes | None = None
        self._recent: deque[Multipliers] = deque(maxlen=REMEMBERED)
        self._penalty, self.solves = 1e3, 0

    def tighten(self, node: LinkNode, target: float, tolerance: Callable[[float], float]) -> Priced:
        """Seek prices that bring the bound down to `target`, until that is done or hopeless.

        `tolerance` gives the accuracy that is worth having at a value of the objective.
        """
        nothing = Priced(-np.inf, None, node.priced.pool, -np.inf)
        if (place := self._place(node.low, node.high, node.domain)) is None:
            return nothing
        form, domain = place
        aim, pool, lines = self._aim(target), node.priced.pool, node.ends(self._link)
        if known := self._ruled_out(node, form, lines, domain, target, tolerance):
            return known

        ceilings = self._reached(form.ceilings, lines[0], pool)
        ends = _ends(node, lines, ceilings)
        master = self._master(form, ends, domain, pool, ceilings)
        least, estimate, reach = np.inf, node.priced.estimate, 1.3
        for _ in range(MAX_MASTERS):
            if (solution := self._solve(master, aim.gains, self._penalty)) is None:
                break
            estimate, unit = self._in_objective(solution, form, aim)
            pool, fine = master.used(solution)[0], tolerance(estimate) / unit
            multipliers = Multipliers.of(self._link, master, solution.duals, aim.gains, aim.ratio)
            bound, offers = self._priced(multipliers, ends, domain, pool[0], fine, reach)
            if bound < least:
                least, best = bound, multipliers
            if least <= aim.target:
                self._recent.appendleft(best)
                break
            if clock.now() >= self.deadline - GRACE_SECONDS * (node.bound < np.inf):
                break
            outside = master.cut(solution)
            excess = min(solution.value - aim.target, 30 * fine if target == -np.inf else np.inf)
            if least - solution.value + 2 * outside <= max(2 * fine, excess):
                if solution.miss <= EMPTY:
                    break
                if (miss := self._least_miss(master, ends, domain)) is None:
                    return nothing
                if miss > EMPTY or self._penalty >= 1e9:
                    break
                self._penalty *= 100
            master.add_points(offers, multipliers.profits)
            reach = max(reach**0.6, 1.01)
        if least == node.bound == np.inf:  # with no multipliers, the ranges still give a bound
            unpriced = Multipliers.of(self._link, master, 0 * master.rows[1], aim.gains, aim.ratio)
            least = self._priced(unpriced, ends, domain, pool[0], tolerance(0.0), reach)[0]
        bound = self._bound_of(least, aim.ratio, form)
        return Priced(bound, None, pool, min(estimate, bound))

    def probe(self, c: float, domain: Domain, pool: Array, target: float) -> tuple[Array, Mix]:
        """The best mix of the pool's points at one c."""
        s, size, aim = self._link.s(c), self._link.size, self._aim(target)
        if place := self._place(c, c, domain):
            master = self._master(place[0], [(c, s)], place[1], pool, place[0].ceilings)
            if solution := self._solve(master, aim.gains, self._penalty):
                value = self._in_objective(solution, master.form, aim)
                found = Multipliers.of(self._link, master, solution.duals, aim.gains, aim.ratio)
                pricer = replace(found.pricer, weights=found.pricer.weights * value[1])
                return s, Mix(value[0], pricer, found.prices * value[1], *master.used(solution))
        points, pricer = pool[:1].clip(*domain.box), Pricer(self._link, np.ones(2))
        return s, Mix(-np.inf, pricer, np.zeros(2), points, np.ones((1, size)), points[:, 0] < 0)

    def _place(self, low: float, high: float, domain: Domain) -> tuple[Form, Domain] | None:
        """The form for this interval, and the part of the domain that it allows."""
        if (form := self.relaxation.form(low, high)) is None:
            return None
        bottom, top = np.maximum(domain.box[0], form.box[0]), np.minimum(domain.box[1], form.box[1])
        if np.any(bottom > top * (1 + 1e-9)):
            return None
        box = np.array([np.minimum(bottom, top), top])
        domain = replace(domain, box=box, floors=floors_of(form, self._link, low, high))
        return None if domain.is_empty else (form, domain)

    def _reached(self, ceilings: Array | None, s: Array, pool: Array) -> Array | None:
        """Without the downlink's ceilings that no point reaches, since each loosens `_ends`."""
        if ceilings is None:
            return None
        downlink = Pricer(self._link, np.ones(2)).rates(s, pool)[1].max(axis=0)
        return np.array([ceilings[0], np.where(downlink > 0.95 * ceilings[1], ceilings[1], np.inf)])

    def _master(
        self, form: Form, ends: list[End], domain: Domain, pool: Array, ceilings: Array | None
    ) -> Master:
        self._planes = self._planes or Planes(form.conic)
        master = Master(self._highs, self._link, form, self._planes, ends, domain, ceilings)
        master.add_points(
            [np.concatenate([pool, 1.15 * pool[:2], pool[:2] / 1.15, 0 * pool[:1]])] * len(ends)
        )
        return master

    def _solve(self, master: Master, gains: Array, penalty: float) -> Solution | None:
        self.solves += 1
        return master.solve(gains, penalty, self.deadline, self._attempts)

    def _priced(
        self,
        multipliers: Multipliers,
        ends: list[End],
        domain: Domain,
        start: Array,
        tolerance: float,
        reach: float,
    ) -> tuple[float, list[Array]]:
        """The bound at these multipliers, and the points that each end should get next."""
        results = [multipliers.bound(end, domain, start, tolerance) for end in ends]
        offers = [multipliers.pricer.offers(multipliers.prices, best, reach) for _, best in results]
        return max(bound for bound, _ in results), offers

    def _ruled_out(
        self,
        node: LinkNode,
        form: Form,
        lines: list[Array],
        domain: Domain,
        target: float,
        tolerance: Callable[[float], float],
    ) -> Priced | None:
        """Multipliers that closed one node often close its neighbours, with no master."""
        is_valid_here = self.relaxation.is_steady and target > -np.inf
        for multipliers in self._recent if is_valid_here else ():
            fine = tolerance(target) * self._least_denominator / self._sizes[0]
            bound, pool = -np.inf, node.priced.pool
            for end in _ends(node, lines, multipliers.pricer.ceilings):
                value = multipliers.bound(end, domain, pool[0], fine)[0]
                if (bound := max(bound, self._bound_of(value, multipliers.ratio, form))) > target:
                    break
            else:
                return Priced(bound, None, pool, bound)
        return None

    def _least_miss(self, master: Master, ends: list[End], domain: Domain) -> float | None:
        """How nearly the rows can be met, with the objective dropped. None if they cannot be."""
        nothing, miss = np.zeros(len(self._sizes)), np.inf
        for _ in range(MAX_MASTERS):
            if (solution := self._solve(master, nothing, 1.0)) is None:
                break
            if (miss := solution.miss) <= EMPTY:
                break
            multipliers = Multipliers.of(self._link, master, solution.duals, nothing, 0.0)
            start = master.used(solution)[0][0]
            bound, offers = self._priced(multipliers, ends, domain, start, miss / 10, 1.05)
            if bound < -EMPTY / 2:
                return None
            master.cut(solution)
            master.add_points(offers)
        return miss

    def _aim(self, target: float) -> _Aim:
        if len(self._sizes) == 1:
            return _Aim(np.ones(1), 0.0, target / self._sizes[0])
        # No point's ratio is over the target if N − target·P is nowhere positive.
        is_free = self.relaxation.has_affine_denominator and target > -np.inf
        ratio = target if is_free else max(target, 0.0)
        gains = np.array([1, -ratio * self._sizes[1] / self._sizes[0]])
        return _Aim(gains, ratio, 0.0 if ratio == target else -np.inf)

    def _bound_of(self, value: float, ratio: float, form: Form) -> float:
        """The bound on the objective that follows from one at the solver's scale."""
        if len(self._sizes) == 1:
            return value * self._sizes[0]
        most = form.high[form.levels[1]] * self._sizes[1]
        return ratio_bound(ratio, value * self._sizes[0], self._least_denominator, most)

    def _in_objective(self, solution: Solution, form: Form, aim: _Aim) -> tuple[float, float]:
        """The solution's value in the objective's units, and what 1 at the solver's scale is."""
        unit = self._sizes[0]
        if len(self._sizes) > 1:
            unit /= max(solution.point[form.levels[1]] * self._sizes[1], self._least_denominator)
        return aim.ratio + solution.value * unit, unit


def _ends(node: LinkNode, lines: list[Array], ceilings: Array | None) -> list[End]:
    """A rate under a ceiling is not convex in the SI, so it takes the least SI at both ends."""
    if ceilings is not None:
        lines = [np.where(ceilings[1] < np.inf, np.min(lines, axis=0), s) for s in lines]
    return list(zip((node.low, node.high), lines, strict=False))


def ratio_bound(ratio: float, bound: float, least: float, most: float) -> float:
    """Dinkelbach's bound on N/P, from one on N − ratio·P, where P lies from `least` to `most`."""
    return bound if bound == -np.inf else ratio + bound / (least if bound > 0 else max(least, most))
