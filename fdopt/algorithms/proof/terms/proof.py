"""A whole proof under users' terms: the search on those that it can take, and a point for all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdopt import clock
from fdopt.algorithms.local import infeasibility, report
from fdopt.algorithms.local.baseline import without_si
from fdopt.algorithms.local.climb import Climb
from fdopt.algorithms.local.posed import Standing
from fdopt.algorithms.local.stepper import Stepper
from fdopt.algorithms.local.sweep import Start, notch_of, swept
from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN
from fdopt.algorithms.paper.screening import algorithm_1_seeds
from fdopt.algorithms.proof.branch_and_bound import Advance, unwatched
from fdopt.algorithms.proof.stopping import Stopping
from fdopt.algorithms.proof.terms.incumbent import TermIncumbent
from fdopt.algorithms.proof.terms.relaxation import Relaxation, without
from fdopt.algorithms.proof.terms.search import TermSearch, least_denominator
from fdopt.errors import FdoptError, InfeasibleError, InputError, ModelError
from fdopt.model.normalised import Point

# A search that is still open after this many nodes gets the local sweep's help.
PATIENCE = 200
EARLY = 2 / 3  # or after this part of its time
# A rough proof is enough to seed the local sweep, or to show that nothing is feasible.
ROUGH_GAP, ROUGH_NODES = 3e-3, 80


class Unboundable(ModelError):
    """The bound cannot take the objective."""


@dataclass
class TermProof:
    """`best` climbs on all terms, and `search` holds those that are not `outside`."""

    best: TermIncumbent
    search: TermSearch
    outside: tuple[str, ...]
    start: Start | None = None

    @classmethod
    def of(cls, stepper: Stepper, stopping: Stopping, start: Start | None = None) -> "TermProof":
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
        least = least_denominator(stepper, relaxation, stopping)
        search = TermSearch(inner, relaxation, least, stopping=stopping)
        names = tuple(name for name, term in posed.terms.constraints.items() if term in left_out)
        return cls(best, search, names, start)

    @classmethod
    def if_possible(cls, stepper: Stepper) -> "TermProof | None":
        """A rough proof, not yet begun. None if the objective or the SI profile has no bound."""
        try:
            if (notches := stepper.posed.notches)[0] < notches[1]:
                stepper.posed.link.s_under(*notches)
            return cls.of(stepper, Stopping(ROUGH_GAP, max_nodes=ROUGH_NODES))
        except (Unboundable, InputError):
            return None

    @classmethod
    def rough(cls, stepper: Stepper, start: Start | None) -> "TermProof | None":
        if proof := cls.if_possible(stepper):
            proof._begin(start)
            proof.search.run(unwatched)
            proof._seek_a_point(4 * ROUGH_NODES)
            proof._challenge_impossibility()
        return proof

    @property
    def nodes(self) -> int:
        return self.search.nodes

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def bound(self) -> float:
        return self.search.bound

    @property
    def objective_size(self) -> float:
        return self.search.objective_size

    @property
    def is_impossible(self) -> bool:
        return self.bound == -np.inf and not self.seeds

    def solve(self, advance: Advance) -> str:
        search, best, stopping = self.search, self.best, self.search.stopping
        best.climb.deadline = search.best.climb.deadline = stopping.deadline
        self._begin(self.start)
        early = clock.now() + (stopping.deadline - clock.now()) * EARLY
        search.run(advance, min(PATIENCE, stopping.max_nodes), early)
        if search.is_open:
            self._sweep(search.best, self.seeds)
            search.run(advance)
        if stopping.is_late and search.is_open and not self.seeds:
            search.best.offer(None, sum(search.notches) / 2)
            self._seek_a_point(2 * ROUGH_NODES)
        self._challenge_impossibility()
        if self.outside and not self.is_impossible:
            seeds = [*self.seeds, *([self.start] if self.start else [])]
            for seed in seeds:
                best.offer(seed, notch_of(seed))
            if not self._is_closed:
                self._sweep(best, seeds)
        if best.summit is None:
            best.offer(None, sum(best.climb.posed.notches) / 2)
        if best.summit is None:
            raise self.failure()

        if not stopping.is_late:
            best.move_notch(*search.notches)
            best.offer(best.summit.standing, best.summit.point.c, LEAST_GAIN)
        if self._is_closed or search.is_open:
            return stopping.status(self._is_closed, search.nodes)
        return "relaxed"

    def wind_up(self) -> None:
        pass

    @property
    def _is_closed(self) -> bool:
        allowed = self.search.stopping.allowance(self.value, self.objective_size)
        return self.value > -np.inf and self.bound <= self.value + allowed

    def _seek_a_point(self, nodes: int) -> None:
        """Go on for this many nodes at most, whatever the time, while there is no point."""
        search, last = self.search, self.search.nodes + nodes
        while not self.seeds and search.is_open and search.nodes < last:
            search.generator.deadline = np.inf
            search.run(unwatched, search.nodes + 1, np.inf)

    def _challenge_impossibility(self) -> None:
        """ "Impossible" is a bound too, so try to refute it from silence and from equal power."""
        best, (first, last) = self.search.best, self.best.climb.posed.notches
        silence = np.zeros(best.climb.posed.link.size)
        for c in dict.fromkeys([(first + last) / 2, first, last]):
            for start in Point(silence, silence, c), None:
                is_worth_a_climb = start is None and c == (first + last) / 2
                if self.is_impossible and (
                    is_worth_a_climb or best.climb.placed(start, c).value > -np.inf
                ):
                    best.offer(start, c)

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
        if clock.now() < best.climb.deadline:
            grid = Grid(*best.climb.posed.notches)
            seeds = [*seeds, *algorithm_1_seeds(best.climb.posed.link, grid)]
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
            ideal = TermProof.rough(Stepper(quiet, climb.stepper.solvers), None)
        whatever_the_si = bool(ideal and ideal.is_impossible)
        return infeasibility.explain(
            climb, nearest, is_proven=self.is_impossible, whatever_the_si=whatever_the_si
        )
