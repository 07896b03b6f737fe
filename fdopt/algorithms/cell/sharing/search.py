"""Column generation over slots: mix those at hand, add better ones, and prove when none turns up."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fdopt.algorithms.cell.polish import Polished
from fdopt.algorithms.cell.pricing import Lines
from fdopt.algorithms.cell.search import Search
from fdopt.algorithms.cell.sharing.master import Master, Mixture
from fdopt.algorithms.cell.sharing.pool import Pool
from fdopt.algorithms.cell.sharing.surplus import Surplus
from fdopt.algorithms.proof.effort import Effort
from fdopt.algorithms.proof.pricing import ROUNDING
from fdopt.convex.cell_view import by_symbol
from fdopt.convex.scaled.own import estimated_units
from fdopt.convex.solvers import Solvers
from fdopt.convex.terms.reading import Terms
from fdopt.errors import SolverError
from fdopt.model.cell.normalised import Indices

MAX_MIXTURES = 1_000
# Parts of the room between a mixture and the bound that is wanted. A cheap search must gain the
# first to be tried again, and a proof starts afresh once it has found a slot that gains the second.
WORTH_MORE, WORTH_A_RESTART = 0.1, 0.3
LOG = 0


@dataclass
class Sharing:
    """`bound` and `best` hold at every moment, so the search may be stopped anywhere."""

    terms: Terms
    pool: Pool
    lines: Lines
    solvers: Solvers
    effort: Effort
    least_denominator: float = 1.0
    best: Mixture | None = None
    bound: float = np.inf
    nodes: int = 0
    master: Master = field(init=False)
    latest: Mixture = field(init=False)

    def __post_init__(self) -> None:
        units = np.where(self.pool.most > 0, self.pool.most, 1) / self.terms.view.flows.size
        own = estimated_units(self.terms, by_symbol(self.terms.view, units))
        self.master = Master(self.terms, self.solvers, units, own)
        self._mix(np.arange(len(self.pool.slots)))

    @cached_property
    def surplus(self) -> Surplus:
        return Surplus(self.master, self.pool.most)

    @property
    def value(self) -> float:
        return self.best.value if self.best else -np.inf

    def target(self, value: float) -> float:
        """An objective of zero has no relative gap, so rounding's own is always allowed."""
        if value == -np.inf:
            return value
        return max(self.effort.target(value), value + 1e-9 * self.master.scaled.size)

    @property
    def is_proven(self) -> bool:
        return self.bound <= self.target(self.value)

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.effort.deadline

    def steps(self, max_nodes: float) -> Iterator[None]:
        halfway = (self.effort.started + self.effort.deadline) / 2
        for _ in range(MAX_MIXTURES):
            mixture, known = self.latest, len(self.pool.slots)
            goal, worth = self.pool.goal(mixture.slopes), float(mixture.slopes @ mixture.means)
            room, gain = self._room(mixture), 0.0
            for value in self.pool.explore(goal, mixture.slots, worth + 0.01 * room):
                gain = max(gain, value - worth)
                if self.is_late:
                    break
            if LOG:
                print(
                    f"{time.perf_counter() - self.effort.started:.2f} value {mixture.value:.5g} room {room:.3g} gain {gain / room:.3g} pool {len(self.pool.slots)} used {mixture.slots.size}"
                )
            # With a deadline near, a bound is worth more than a slightly better schedule.
            is_due = self.bound == np.inf and time.perf_counter() > halfway
            if gain <= WORTH_MORE * room or is_due:
                yield from self._prove(mixture, max_nodes)
            is_stuck = len(self.pool.slots) == known
            if not is_stuck:
                self._mix(self.promising(mixture))
            if is_stuck or self.is_proven or self.is_late or self.nodes >= max_nodes:
                return
            yield

    def _mix(self, slots: Indices) -> None:
        """Find the best mixture of these slots or, if none meets the terms, the nearest."""
        mixture = None
        with suppress(SolverError):  # solvers fail where the terms can only just be met
            mixture = self._ascend(slots)
        self.latest = mixture or self.master.approach(self.pool.yields, slots)
        self._keep(self.latest)

    def _ascend(self, slots: Indices) -> Mixture | None:
        """A ratio takes Dinkelbach's steps, and then one aimed at the target, for the proof."""
        for _ in range(30):
            before = self.value
            mixture = self.master.ascend(self.pool.yields, slots, before)
            if mixture is None:
                return None
            self._keep(mixture)
            if self._rescale(mixture):
                continue
            if self.terms.goal.denominator is None or self.value == -np.inf:
                return mixture
            if self.value - before <= 0.01 * (self.target(self.value) - self.value):
                break
        return self.master.ascend(self.pool.yields, slots, self.target(self.value))

    def _keep(self, mixture: Mixture) -> None:
        if mixture.value > self.value:
            self.best = mixture

    def _rescale(self, mixture: Mixture) -> bool:
        """Measure again where the search is, if the powers there are of another order."""
        units, watts = self.master.units.copy(), slice(self.terms.view.user_rates.size, None)
        part = (mixture.means / units)[watts].max()
        if 1e-2 < part < 1e3 or part == 0:
            return False
        units[watts] *= part
        own = {symbol: self.master.scaled.ruler.units[symbol] for symbol in self.terms.own}
        self.master = Master(self.terms, self.solvers, units, own)
        vars(self).pop("surplus", None)
        return True

    def promising(self, mixture: Mixture) -> Indices:
        worth = self.pool.yields @ mixture.slopes
        worth[mixture.slots] = np.inf
        return np.argsort(-worth, kind="stable")[: self.master.capacity]

    def _wanted(self, mixture: Mixture) -> float:
        """The bound on the mixture's own program that would end the search."""
        is_plain = mixture.ratio is not None and self.terms.goal.denominator is None
        return self.target(max(self.value, mixture.attained)) if is_plain else 0.0

    def _room(self, mixture: Mixture) -> float:
        return max(self._wanted(mixture) - mixture.attained, 0.0)

    def _prove(self, mixture: Mixture, max_nodes: float) -> Iterator[None]:
        """Bound every slot at the mixture's slopes, until that is done or a better one turns up."""
        goal, worths = self.pool.goal(mixture.slopes), self.pool.yields @ mixture.slopes
        worth, room = float(mixture.slopes @ mixture.means), self._room(mixture)
        surplus = self._surplus(mixture)
        level = self._wanted(mixture) - surplus - 1e-4 * room
        start = Polished(float(worths.max()), self.pool.slots[worths.argmax()])
        floor = max(0.2 * room, 1e-7 * abs(worth))
        search = Search(
            goal, self.lines, start, lambda value: max(level, value + floor), self.effort.deadline
        )
        nodes_before = self.nodes
        for _ in search.steps(max_nodes - nodes_before):
            self.nodes = nodes_before + search.nodes
            self._tighten(mixture, surplus + search.bound)
            yield
            if search.best.value > worth + WORTH_A_RESTART * room and search.nodes > len(
                goal.openings
            ):
                break
        self._tighten(mixture, surplus + search.bound)
        for slot in search.offered:
            if goal.value(slot) > worth:
                self.pool.add(slot)
        if LOG:
            print(
                f"   proof nodes {search.nodes} best {(search.best.value - worth) / room:.3f} bound {(search.bound - worth) / room:.3f} level {(level - worth) / room:.3f}"
            )

    def _surplus(self, mixture: Mixture) -> float:
        gains = np.zeros(2) if mixture.ratio is None else np.array([1, -mixture.ratio])
        known = mixture.attained - mixture.slopes @ mixture.means
        return self.surplus.bound(gains, mixture.slopes, known + 0.02 * self._room(mixture))

    def _tighten(self, mixture: Mixture, bound: float) -> None:
        """Take in a bound on the mixture's own program."""
        if mixture.ratio is None:
            bound = -np.inf if bound < 0 and not self.best else np.inf
        elif self.terms.goal.denominator is not None:
            bound = mixture.ratio + max(bound, 0) / self.least_denominator
        self.bound = min(self.bound, bound)

    def settle_bound(self) -> None:
        """A loose bound at once, for a search that was stopped before it had any."""
        if self.bound == np.inf:
            ceiling = self.pool.goal(self.latest.slopes).ceiling * (1 + ROUNDING)
            self._tighten(self.latest, self._surplus(self.latest) + ceiling)

    def thinned(self, best: Mixture) -> Mixture:
        """Drop slots, the shortest first, while that costs next to nothing of the gap."""
        least = best.value - 0.02 * (self.target(best.value) - best.value)
        for slot in best.slots[np.argsort(best.shares)]:
            others = best.slots[best.slots != slot]
            if 0 < others.size < best.slots.size and not self.is_late:
                with suppress(SolverError):
                    trial = self.master.ascend(self.pool.yields, others, best.value)
                    is_close = trial and trial.value >= least
                    if is_close and (self.bound <= self.target(trial.value) or not self.is_proven):
                        best = trial
        return best
