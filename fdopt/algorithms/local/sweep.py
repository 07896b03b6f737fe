"""The sweep over c for a problem with users' terms, or with the conditions lifted."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fdopt.algorithms.local import infeasibility
from fdopt.algorithms.local.climb import Climb, NoFeasiblePoint
from fdopt.algorithms.paper.grid import Grid, coarse, refine
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN, LocalOptimum
from fdopt.algorithms.paper.sweeps import Sweep
from fdopt.convex.solvers import Solvers
from fdopt.convex.steps import Standing, Steps
from fdopt.convex.terms import Constraint, Objective
from fdopt.errors import SolverError, warn
from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array

COARSE_POINTS = 65
# Early visits only rank values of c, so they stop at a larger gain.
COARSE_GAIN, FINE_GAIN = 1e-3, 1e-5
FEW = 3


@dataclass
class _Pass:
    """One sweep, with the conditions on or off. It keeps the best point met at each c."""

    climb: Climb
    advance: Callable[[int], object]
    found: dict[float, LocalOptimum] = field(default_factory=dict)
    skipped: dict[float, str] = field(default_factory=dict)
    nearest: Standing | None = None  # of the infeasible points
    shortfalls: dict[float, float] = field(default_factory=dict)

    def visit(self, c: float, start: Point | None, least_gain: float) -> None:
        rival = self.found[c].value if c in self.found else -np.inf
        try:
            self.keep(self.climb.at(c, start, least_gain, rival))
        except SolverError as error:
            self.skipped[c] = str(error)
        except NoFeasiblePoint as failure:
            if met := failure.nearest:
                self.shortfalls[c] = min(met.total_violation, self.shortfalls.get(c, np.inf))
                if self.nearest is None or met.total_violation < self.nearest.total_violation:
                    self.nearest = met
        self.advance(1)

    def keep(self, local: LocalOptimum) -> None:
        old = self.found.get(local.point.c)
        if old is None or local.value >= old.value:
            self.found[local.point.c] = local

    @property
    def best(self) -> LocalOptimum | None:
        return max(self.found.values(), key=lambda local: local.value, default=None)

    def ranked(self) -> list[float]:
        """Feasible c by their value, then the others by how near they came."""
        feasible = sorted(self.found, key=lambda c: -self.found[c].value)
        return feasible + sorted(self.shortfalls.keys() - feasible, key=self.shortfalls.__getitem__)

    def full(self, grid: Grid, seeds: list[Point]) -> None:
        for c in grid.points().tolist():
            self.visit(c, None, LEAST_GAIN)
        for seed in seeds:
            self.visit(seed.c, seed, LEAST_GAIN)

    def refined(self, grid: Grid, seeds: list[Point]) -> None:
        start = coarse(grid, COARSE_POINTS)
        for c in start.points().tolist():
            self.visit(c, None, COARSE_GAIN)
        for seed in seeds:
            self.visit(seed.c, seed, FINE_GAIN)
        for c in self.ranked()[:FEW]:
            for divided in _divided_starts(self.climb, c):
                self.visit(c, divided, COARSE_GAIN)
        if not self.found:
            # A constraint on c may hold only between the coarse points.
            misses = {c: -shortfall for c, shortfall in self.shortfalls.items()}
            refine(grid, start.step, misses, self._visit_infeasible, few=1)
        for c in self.ranked()[:FEW]:
            if c in self.found:
                self._go_on(c, FINE_GAIN)
        values = {c: local.value for c, local in self.found.items()}
        refine(grid, start.step, values, self._visit_from_neighbours, FEW)
        if best := self.best:
            self._go_on(best.point.c, LEAST_GAIN)

    def _go_on(self, c: float, least_gain: float) -> None:
        """Take the search at c further, keeping the record of its rounds."""
        old = self.found[c]
        self.visit(c, old.point, least_gain)
        new = self.found[c]
        if new is not old:
            rounds = [*old.rounds, *new.rounds[1:]] if len(new.rounds) > 1 else new.rounds
            self.found[c] = LocalOptimum(new.point, rounds, new.converged, new.reports)

    def _visit_infeasible(self, notches: Array) -> Array:
        for c in notches.tolist():
            self.visit(c, None, COARSE_GAIN)
        return np.array(
            [0 if c in self.found else -self.shortfalls.get(c, np.inf) for c in notches]
        )

    def _visit_from_neighbours(self, notches: Array) -> Array:
        leaders = [c for c in self.ranked()[:FEW] if c in self.found]
        for c in notches.tolist():
            neighbour = min(leaders, key=lambda leader: round(abs(leader - c), 9))
            self.visit(c, self.found[neighbour].point, FINE_GAIN)
        return np.array([self.found[c].value if c in self.found else -np.inf for c in notches])


def _divided_starts(climb: Climb, c: float) -> Iterator[Point]:
    """Half-duplex starts. From equal power, a search never learns to split the band."""
    size, (ms_unit, bs_unit) = climb.link.size, climb.steps.stage.units
    odd, everywhere = np.arange(size) % 2 == 0, np.ones(size, bool)
    for uplink in (odd, ~odd, everywhere, ~everywhere)[: 2 if size == 1 else 4]:
        yield Point(2 * ms_unit * uplink, 2 * bs_unit * ~uplink, c)


@dataclass
class TermSweep:
    link: Normalised
    constraints: Mapping[str, Constraint]
    objective: Objective | None
    conditions: bool
    solvers: Solvers

    def __post_init__(self) -> None:
        self._steps = Steps(self.link, self.constraints, self.objective)
        if self._steps.not_dpp:
            warn(
                f"{self._steps.not_dpp[0]} is convex but not DPP, so every step is compiled "
                "afresh. The answer is the same, only slower."
            )

    def sweep(self, grid: Grid, mode: str, seed: Point, advance: Callable[[int], object]) -> Sweep:
        """`seed` is Algorithm 1's answer to the plain problem."""
        done = self._passes(grid, mode, [seed], advance)
        for _ in range(3):
            best = done.best
            if best is None or (units := self._better_units(best.point)) is None:
                break
            self._steps = Steps(self.link, self.constraints, self.objective, units)
            done = self._passes(grid, mode, [best.point], advance)
            done.keep(best)

        skipped = {c: why for c, why in done.skipped.items() if c not in done.found}
        if not done.found and (done.nearest or not skipped):
            raise infeasibility.explain(done.climb, done.nearest)
        notches = sorted(done.found)
        rates = [self.link.rate(done.found[c].point) for c in notches]
        best = done.best and self._with_notch_limits(done.best, grid)
        return Sweep(best, np.array(notches), np.array(rates), skipped)

    def _with_notch_limits(self, best: LocalOptimum, grid: Grid) -> LocalOptimum:
        """A limit on c binds if it forbids the next grid point, though the grid leaves it slack."""
        reports = dict(best.reports)
        for c in np.clip(best.point.c + np.array([-1, 1]) * grid.step, grid.first, grid.last):
            for name in self._steps.forbidding(best.point._replace(c=float(c))):
                reports[name] = replace(reports[name], binding=True, price=None)
        return replace(best, reports=reports)

    def _passes(
        self, grid: Grid, mode: str, seeds: list[Point], advance: Callable[[int], object]
    ) -> _Pass:
        def run(conditions: bool, seeds: list[Point]) -> _Pass:
            sweep = _Pass(Climb(self._steps, self.solvers, conditions), advance)
            (sweep.full if mode == "full" else sweep.refined)(grid, seeds)
            return sweep

        if self.conditions or not (self.constraints or self.objective):
            return run(self.conditions, seeds)
        # Also start from the answer under the conditions, so that lifting them never gives less.
        best = run(True, seeds).best
        if best is None:
            return run(False, seeds)
        lifted = run(False, [*seeds, best.point])
        if best.point.c not in lifted.found or lifted.found[best.point.c].value < best.value:
            lifted.keep(best)
        return lifted

    def _better_units(self, point: Point) -> tuple[float, float] | None:
        """Smaller variables, if the answer's powers are so low that solvers blur them."""
        link, old = self.link, self._steps.stage.units
        # A power far under the noise is silence, and needs no digits.
        ms, bs = (
            min(max(power.max(), 1e-3 / max(snr.max(), 1e-3)), unit)
            for power, snr, unit in zip((point.x, point.y), (link.a, link.b), old, strict=True)
        )
        heard = point.x.max() >= ms, point.y.max() >= bs
        blurred = (heard[0] and ms < 3e-3 * old[0]) or (heard[1] and bs < 3e-3 * old[1])
        return (float(ms), float(bs)) if blurred else None
