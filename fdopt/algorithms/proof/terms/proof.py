"""A whole proof under users' terms: the search on those that it can take, and a point for all."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdopt.algorithms.local import infeasibility, report
from fdopt.algorithms.local.baseline import without_si
from fdopt.algorithms.local.climb import Climb, Summit
from fdopt.algorithms.local.posed import Standing
from fdopt.algorithms.local.stepper import Stepper
from fdopt.algorithms.local.sweep import Start, notch_of, swept
from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.algorithms.proof.terms.incumbent import TermIncumbent
from fdopt.algorithms.proof.terms.relaxation import Relaxation, without
from fdopt.algorithms.proof.terms.search import TermSearch, least_denominator
from fdopt.errors import FdoptError, InfeasibleError, InputError, ModelError

# A search that is still open after this many nodes gets the local sweep's help.
PATIENCE = 200
# A rough proof is enough to seed the local sweep, or to show that nothing is feasible.
ROUGH_GAP, ROUGH_NODES = 3e-3, 80


class Unboundable(ModelError):
    """The bound cannot take the objective."""


@dataclass
class Proof:
    """`best` climbs on all terms, and `search` holds those that are not `outside`."""

    best: TermIncumbent
    search: TermSearch
    outside: tuple[str, ...]

    @classmethod
    def of(cls, stepper: Stepper, gap: float, absolute_gap: float = 0.0) -> "Proof":
        posed, relaxation = stepper.posed, Relaxation(stepper.steps.frame)
        if posed.terms.goal in (left_out := relaxation.outside):
            raise Unboundable(
                f"{posed.terms.goal.label} cannot be bounded: it must be concave in both stations' "
                "powers together, and must not gain from more SI. Use maximum_rate, which needs "
                "no bound, or fix c if the objective reads it."
            )
        best = inner = TermIncumbent(Climb(stepper, conditions=False))
        if left_out:
            stepper = Stepper(without(posed, left_out), stepper.solvers)
            inner, relaxation = (
                TermIncumbent(Climb(stepper, False)),
                Relaxation(stepper.steps.frame),
            )
        least = least_denominator(stepper, relaxation)
        search = TermSearch(inner, relaxation, least, gap=gap, absolute_gap=absolute_gap)
        names = tuple(name for name, term in posed.terms.constraints.items() if term in left_out)
        return cls(best, search, names)

    @classmethod
    def if_possible(cls, stepper: Stepper) -> "Proof | None":
        """A rough proof, not yet begun. None if the objective or the SI profile has no bound."""
        try:
            if (notches := stepper.posed.notches)[0] < notches[1]:
                stepper.posed.link.s_under(*notches)
            return cls.of(stepper, ROUGH_GAP)
        except (Unboundable, InputError):
            return None

    @classmethod
    def rough(cls, stepper: Stepper, start: Start | None) -> "Proof | None":
        if proof := cls.if_possible(stepper):
            proof._begin(start)
            proof.search.run(np.inf, ROUGH_NODES, lambda count: None)
            proof._seek_a_point(4 * ROUGH_NODES)
        return proof

    @property
    def is_impossible(self) -> bool:
        return self.search.bound == -np.inf

    def run(
        self,
        start: Start | None,
        deadline: float,
        max_nodes: float,
        advance: Callable[[int], object],
    ) -> tuple[Summit, str]:
        """The best point and the status."""
        search, best = self.search, self.best
        best.climb.deadline = search.best.climb.deadline = deadline
        self._begin(start)
        early = time.perf_counter() + (deadline - time.perf_counter()) * 2 / 3
        status = search.run(early, min(PATIENCE, max_nodes), advance)
        if status != "optimal":
            self._sweep(search.best, self.seeds)
            status = search.run(deadline, max_nodes, advance)
        if status == "time_limit":
            self._seek_a_point(2 * ROUGH_NODES)
        if self.outside and not self.is_impossible:
            seeds = [*self.seeds, *([start] if start else [])]
            for seed in seeds:
                best.offer(seed, notch_of(seed))
            if not self._is_closed:
                self._sweep(best, seeds)
        if best.summit is None:
            raise self.failure()

        if time.perf_counter() < deadline:
            best.move_notch(*search.notches, steps=8)
            best.offer(best.summit.standing, best.summit.point.c, LEAST_GAIN)
        is_cut_short = status != "optimal"
        return best.summit, "optimal" if self._is_closed else status if is_cut_short else "relaxed"

    @property
    def _is_closed(self) -> bool:
        value = self.best.value
        return value > -np.inf and self.search.bound <= value + self.search.allowance(value)

    def _seek_a_point(self, nodes: int) -> None:
        """Go on for this many nodes at most, whatever the time, while there is no point."""
        search, last = self.search, self.search.nodes + nodes
        while not self.seeds and not self.is_impossible and search.nodes < last:
            search.run(np.inf, search.nodes + 1, lambda count: None)

    def _begin(self, start: Start | None) -> None:
        if start:
            self.search.best.offer(start, notch_of(start))
        self.search.plant()

    @property
    def seeds(self) -> list[Standing]:
        """The best point under the terms that the bound holds, if there is one."""
        summit = self.search.best.summit
        return [summit.standing] if summit else []

    @staticmethod
    def _sweep(best: TermIncumbent, seeds: Sequence[Start]) -> None:
        """Never end under `maximum_rate`'s own starts."""
        if time.perf_counter() < best.climb.deadline:
            grid = Grid(*best.climb.posed.notches)
            seeds = [*seeds, KernelSearch(best.climb.posed.link).best(grid).point]
            best.keep(swept(best.climb, grid, "refined", seeds, lambda count: None).best)

    def failure(self) -> FdoptError:
        """Why there is no point."""
        best, climb = self.best, self.best.climb
        middle = sum(climb.posed.notches) / 2
        if best.nearest is None:
            best.offer(None, middle)
        if best.nearest is None and best.failure and not self.is_impossible:
            return report.every_solver_failed(best.failure)
        nearest: Standing = best.nearest or climb.placed(None, middle)
        return self.explain(climb, nearest)

    def explain(self, climb: Climb, nearest: Standing) -> InfeasibleError:
        """If the terms are impossible, whether better cancellation would help is worth knowing."""
        posed, ideal = climb.posed, None
        if self.is_impossible and not posed.reads_c:
            quiet = replace(posed, link=without_si(posed.link.link), notches=(1.0, 1.0))
            ideal = Proof.rough(Stepper(quiet, climb.stepper.solvers), None)
        whatever_the_si = bool(ideal and ideal.is_impossible)
        return infeasibility.explain(
            climb, nearest, is_proven=self.is_impossible, whatever_the_si=whatever_the_si
        )
