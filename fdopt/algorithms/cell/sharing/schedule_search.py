"""Column generation over slots: mix those at hand, add better ones, and prove when none is left."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdopt import clock
from fdopt.algorithms.cell.sharing.pool import Pool
from fdopt.algorithms.cell.sharing.schedule_master import (
    MAX_DINKELBACH_STEPS,
    Mixture,
    ScheduleMaster,
)
from fdopt.algorithms.cell.sharing.surplus import Surplus
from fdopt.algorithms.cell.slot_polish import Polished
from fdopt.algorithms.cell.slot_pricing import Lines
from fdopt.algorithms.cell.slot_search import SlotSearch
from fdopt.algorithms.proof.branch_and_bound import Advance, unwatched
from fdopt.algorithms.proof.link_pricing import ROUNDING
from fdopt.algorithms.proof.stopping import GRACE_SECONDS, Stopping
from fdopt.algorithms.proof.terms.dinkelbach import ratio_bound
from fdopt.convex.scaled.limits import STALE
from fdopt.convex.solvers import Solvers
from fdopt.convex.terms.reading import Terms
from fdopt.errors import SolverError
from fdopt.units import Indices

MAX_MIXTURES = 1_000
# Parts of the room between a mixture and the bound that is wanted. A cheap search must gain the
# first to be tried again, and a proof starts afresh once it has found a slot that gains the second.
WORTH_MORE, WORTH_A_RESTART = 0.1, 0.3


@dataclass
class ScheduleSearch:
    """`bound` and `best` hold at every moment, so the search may be stopped anywhere."""

    terms: Terms
    pool: Pool
    lines: Lines
    solvers: Solvers
    stopping: Stopping
    denominators: tuple[float, float] = (1.0, np.inf)  # proven limits on a ratio's
    best: Mixture | None = None
    bound: float = np.inf
    nodes: int = 0
    _floor: float = -np.inf
    master: ScheduleMaster = field(init=False)
    latest: Mixture = field(init=False)

    def __post_init__(self) -> None:
        units = np.where(self.pool.most > 0, self.pool.most, 1) / self.terms.view.flows.size
        self.master = ScheduleMaster(self.terms, self.solvers, units)
        self._mix(np.arange(len(self.pool.slots)))

    @cached_property
    def surplus(self) -> Surplus:
        return Surplus(self.master, self.pool.most, self.stopping.attempts)

    @property
    def value(self) -> float:
        return self.best.value if self.best else -np.inf

    def target(self, value: float) -> float:
        return self.stopping.target(value, self.objective_size)

    @property
    def objective_size(self) -> float:
        return self.master.scaled.size

    @property
    def is_proven(self) -> bool:
        return self.bound <= self.target(self.value)

    def solve(self, advance: Advance) -> str:
        self.run(advance)
        self.settle_bound()
        return self.stopping.status(self.is_proven, self.nodes)

    def begin_from(self, start: Mixture) -> None:
        self.keep(start)
        self._floor = start.value
        self._mix(self.promising(start, self.latest))

    def run(self, advance: Advance) -> None:
        halfway, max_nodes = (clock.now() + self.stopping.deadline) / 2, self.stopping.max_nodes
        for _ in range(MAX_MIXTURES):
            mixture, room = self.latest, self._room(self.latest)
            has_gained = self.explore(mixture, WORTH_MORE * room)
            # With a deadline near, a bound is worth more than a slightly better schedule.
            if not has_gained or (self.bound == np.inf and clock.now() > halfway):
                self._prove(mixture, max_nodes, advance)
            if not self._can_gain(mixture, 1e-3 * room):
                return
            self._mix(self.promising(mixture))
            if self.is_proven or self.stopping.is_late or self.nodes >= max_nodes:
                return
            advance(1)

    def explore(self, mixture: Mixture, least: float) -> bool:
        """Search cheaply for better slots, and say whether any gains `least`."""
        goal = self.pool.goal(mixture.slopes)
        for _ in self.pool.explore(goal, mixture.in_use, mixture.worth + least / 10):
            if self.stopping.is_late:
                break
        return self._can_gain(mixture, least)

    def _can_gain(self, mixture: Mixture, least: float) -> bool:
        """Whether a slot that its program lacked gains this much."""
        others = np.delete(self.pool.yields, mixture.offered, axis=0)
        return bool(np.any(others @ mixture.slopes > mixture.worth + least))

    def _mix(self, slots: Indices) -> None:
        """Find the best mixture of these slots or, if none meets the terms, the nearest."""
        for _ in range(4):
            mixture = None
            with suppress(SolverError):  # solvers fail where the terms can only just be met
                mixture = self._ascend(slots)
            self.latest = mixture or self.master.approach(self.pool.yields, slots)
            self.keep(self.latest)
            if mixture or not self._rescale(self.latest):
                return

    def _ascend(self, slots: Indices) -> Mixture | None:
        """A ratio takes Dinkelbach's steps, and then one aimed at the target, for the proof."""
        for _ in range(MAX_DINKELBACH_STEPS):
            before = self.value
            mixture = self.master.ascend(self.pool.yields, slots, before)
            if mixture is None:
                return None
            self.keep(mixture)
            if self._rescale(mixture):
                continue
            if self.terms.goal.denominator is None or self.value == -np.inf:
                return mixture
            if self.value - before <= 0.01 * (self.target(self.value) - self.value):
                break
        return self.master.ascend(self.pool.yields, slots, self.target(self.value))

    def keep(self, mixture: Mixture) -> None:
        if mixture.value > self.value:
            self.best = mixture

    def _rescale(self, mixture: Mixture) -> bool:
        """Measure again where the search is, if rates or powers there are of another order."""
        size, parts = self.pool.cell.num_handsets, mixture.means / self.master.units
        kinds = np.r_[np.tile([0, 1], size), np.full(size, 2), 3]  # up, down, handsets and the BS
        factors = np.array([parts[kinds == kind].max() for kind in range(4)])[kinds]
        is_stale = (factors > 1e-13) & ((factors < 1 / STALE) | (factors > 10 * STALE))
        if self.master.misjudges(mixture):
            is_stale &= factors > 1  # a program at a wrong scale leaves dust, which has no size
        elif not np.any(is_stale & self.master.is_read):
            return False
        units = self.master.units * np.where(is_stale, factors, 1)
        self.master = ScheduleMaster(self.terms, self.solvers, units, mixture.values)
        vars(self).pop("surplus", None)
        return True

    def promising(self, *mixtures: Mixture) -> Indices:
        """As many slots as a program holds: those in use, and those worth most to the last."""
        ranked = np.argsort(-self.pool.yields @ mixtures[-1].slopes, kind="stable")
        listed = np.concatenate([*(mixture.in_use for mixture in mixtures), ranked])
        return np.array(list(dict.fromkeys(listed))[: self.master.capacity])

    def _wanted(self, mixture: Mixture) -> float:
        """The bound on the mixture's own program that would end the search."""
        return self.target(max(self.value, mixture.attained)) if self._is_plain(mixture) else 0.0

    def _room(self, mixture: Mixture) -> float:
        return max(self._wanted(mixture) - mixture.attained, 0.0)

    def _prove(self, mixture: Mixture, max_nodes: float, advance: Advance) -> None:
        """Bound every slot at the mixture's slopes, until that is done or a better one turns up."""
        goal, worths = self.pool.goal(mixture.slopes), self.pool.yields @ mixture.slopes
        worth, room = mixture.worth, self._room(mixture)
        surplus = self._surplus(mixture)
        level = self._wanted(mixture) - surplus - 1e-4 * room
        start = Polished(float(worths.max()), self.pool.slots[worths.argmax()])
        floor = max(0.2 * room, 1e-7 * abs(worth))
        search = SlotSearch(
            goal, self.lines, start, lambda value: max(level, value + floor), stopping=self.stopping
        )

        def tighten(count: int) -> None:
            self._tighten(mixture, surplus + search.bound)
            advance(count)

        before, step = self.nodes, len(goal.openings)
        while self.nodes < max_nodes:
            search.run(tighten, search.nodes + step)
            self.nodes, step = before + search.nodes, 1
            is_over = self.stopping.is_late or not search.is_open
            if is_over or search.value > worth + WORTH_A_RESTART * room:
                break
        tighten(0)
        for slot in search.offered:
            self.pool.add(slot)

    def _surplus(self, mixture: Mixture) -> float:
        gains = np.zeros(2) if mixture.ratio is None else np.array([1, -mixture.ratio])
        enough = mixture.attained - mixture.worth + 0.02 * self._room(mixture)
        # Means that are worse than the best schedule's need no bound.
        floor = 2 * self.value - self.target(self.value) if self.best else -np.inf
        floor = floor if self._is_plain(mixture) else -np.inf
        deadline = max(self.stopping.deadline, clock.now()) + GRACE_SECONDS / 2
        return self.surplus.bound(gains, mixture.slopes, enough, deadline, floor)

    def _is_plain(self, mixture: Mixture) -> bool:
        """Whether its program maximises the objective itself."""
        return mixture.ratio is not None and self.terms.goal.denominator is None

    def _tighten(self, mixture: Mixture, bound: float) -> None:
        """Take in a bound on the mixture's own program."""
        if mixture.ratio is None:
            bound = -np.inf if bound < 0 and not self.best else np.inf
        elif self.terms.goal.denominator is not None:
            bound = ratio_bound(mixture.ratio, bound, *self.denominators)
        self.bound = min(self.bound, bound)

    def settle_bound(self) -> None:
        """Loose bounds at once, for a search that may have stopped before it had any."""
        if not self.is_proven:
            ratio = 0.0 if self.best else None
            unpriced = replace(self.latest, slopes=0 * self.latest.slopes, ratio=ratio)
            for mixture in (self.latest, unpriced):
                ceiling = self.pool.goal(mixture.slopes).ceiling * (1 + ROUNDING)
                self._tighten(mixture, self._surplus(mixture) + ceiling)

    def wind_up(self) -> None:
        """After Ctrl-C: a moment's proof, since there may have been none yet, and then no time."""
        self.stopping = replace(self.stopping, deadline=clock.now() + 2 * GRACE_SECONDS)
        with suppress(KeyboardInterrupt):
            self._prove(self.latest, self.nodes + 1, unwatched)
        self.stopping = replace(self.stopping, deadline=-np.inf)
        self.settle_bound()

    def thinned(self, best: Mixture) -> Mixture:
        """Drop slots, the shortest first, while that costs next to nothing of the gap."""
        least = max(best.value - 0.02 * (self.target(best.value) - best.value), self._floor)
        for slot in best.slots[np.argsort(best.shares)]:
            others = best.slots[best.slots != slot]
            if 0 < others.size < best.slots.size and not self.stopping.is_late:
                with suppress(SolverError):
                    trial = self.master.ascend(self.pool.yields, others, best.value)
                    if trial is None or trial.value < least:
                        continue
                    if self.bound <= self.target(trial.value) or not self.is_proven:
                        best = trial
        return best
