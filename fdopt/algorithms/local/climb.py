"""Local search at one c under users' terms: reach a feasible point, then climb."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from fdopt.algorithms.paper.local_optimum import LEAST_GAIN, MAX_ROUNDS, LocalOptimum
from fdopt.convex.solvers import Solvers
from fdopt.convex.steps import Standing, Steps
from fdopt.convex.view import Free
from fdopt.errors import ModelError, SolverError
from fdopt.model.conditions import Caps, caps, equal_start
from fdopt.model.normalised import Normalised, Point, within_budget
from fdopt.units import Array


class NoFeasiblePoint(Exception):
    """None was found at this c. `nearest` is the closest one met, if any."""

    def __init__(self, nearest: Standing | None) -> None:
        self.nearest = nearest


@dataclass
class Climb:
    steps: Steps
    solvers: Solvers
    conditions: bool

    @property
    def link(self) -> Normalised:
        return self.steps.stage.link

    def at(
        self, c: float, start: Point | None, least_gain: float, rival: float = -np.inf
    ) -> LocalOptimum:
        """Climb until a round gains under `least_gain`, or cannot hope to catch up with `rival`."""
        limits = caps(self.link, c, self.conditions)
        current = self._first_step(self.placed(start, limits, c), limits)
        rounds, before, streak = [current.value], current.point, 0
        while len(rounds) < MAX_ROUNDS:
            origin = current
            tangent = self._ahead(before, origin.point, streak / (streak + 2)) if streak else None
            for free in self.steps.order:
                current = self._improved(current, limits, free, tangent)
            rounds.append(current.value)
            gain = current.value - origin.value
            size = max(abs(current.value), 1e-3 * self.steps.objective_size)
            slowed = gain <= least_gain * size or current.value + 10 * gain < rival
            # A step with momentum may have overshot, so the last word goes to a plain one.
            if slowed and (tangent is None or (gain > 0 and least_gain > LEAST_GAIN)):
                return LocalOptimum(current.point, rounds, True, current.reports)
            before, streak = origin.point, streak + 1 if self._is_joint and not slowed else 0
        return LocalOptimum(current.point, rounds, False, current.reports)

    @property
    def _is_joint(self) -> bool:
        return self.steps.order == (Free.BOTH,)

    def placed(self, start: Point | None, limits: Caps, c: float) -> Point:
        """The start moved to this c and under its caps. By default, equal power."""
        if start is None:
            return equal_start(limits, c, self.steps.stage.units)
        return Point(within_budget(start.x, limits[0]), within_budget(start.y, limits[1]), c)

    def _ahead(self, before: Point, now: Point, momentum: float) -> Point:
        """Where the interference is heading. A tangent there is still a lower bound, and under
        strong SI it takes tens of steps where a tangent at `now` takes hundreds."""

        def extrapolate(xinr: Array, old: Array, new: Array) -> Array:
            floor = 1 / np.maximum(xinr, 1e-6)
            ratio = np.clip((floor + new) / (floor + old), 0.25, 4)
            return np.maximum((floor + new) * ratio**momentum - floor, 0)

        x = extrapolate(self.link.s(now.c), before.x, now.x)
        return Point(x, extrapolate(self.link.t, before.y, now.y), now.c)

    def _first_step(self, start: Point, limits: Caps) -> Standing:
        """A feasible point with its value. An infeasible start is often one step from it."""
        free = self.steps.order[0]
        if not self.steps.has_own_variables:
            standing = self.steps.judge(start, free)
            if standing.is_feasible and standing.value > -np.inf:
                return standing
        try:
            stepped = self._step(start, limits, free)
        except SolverError:
            stepped = None  # solvers often fail on a step that has no solution
        if stepped is None:
            near = self.feasible_start(start, limits)
            stepped = self._step(near.point, limits, free)
            if stepped is None:
                raise NoFeasiblePoint(near)
        return stepped

    def feasible_start(self, point: Point, limits: Caps) -> Standing:
        """Shrink the violations with the same steps until none is left, or they stop shrinking."""
        nearest, before = None, np.inf
        for _ in range(MAX_ROUNDS if self.steps.terms else 0):
            for free in self.steps.order:
                compiled = self.steps.approach(free)
                self.steps.aim(point, limits)
                if self.solvers.solve(compiled) != cp.OPTIMAL:
                    continue
                met = self.steps.judge(self.steps.solution(point, limits, free, mend=False), free)
                if met.total_violation < 1e-3:
                    mended = self.steps.solution(point, limits, free, mend=True)
                    met = self.steps.judge(mended, free)
                if met.is_feasible:
                    return met
                if nearest is None or met.total_violation < nearest.total_violation:
                    nearest, point = met, met.point
            if nearest is None or nearest.total_violation > 0.99 * before:
                break
            before = nearest.total_violation
        raise NoFeasiblePoint(nearest)

    def _improved(
        self, current: Standing, limits: Caps, free: Free, tangent: Point | None
    ) -> Standing:
        is_proposal = free is Free.BOTH and not self._is_joint
        try:
            stepped = self._step(current.point, limits, free, tangent, checked=not is_proposal)
        except SolverError:
            if tangent is None and self._is_joint:
                raise
            return current
        if stepped is None:
            return current
        prices = {name: report.price for name, report in stepped.reports.items()}
        for _ in range(10 if is_proposal else 0):
            if stepped.is_feasible and stepped.value > current.value:
                break
            (x, y, c), (far_x, far_y, _) = current.point, stepped.point
            stepped = self.steps.judge(Point((x + far_x) / 2, (y + far_y) / 2, c), free)
        best = stepped if stepped.is_feasible and stepped.value > current.value else current
        # Prices belong to the last step, even where rounding kept the old point.
        reports = {
            name: replace(report, price=prices[name]) if report.binding else report
            for name, report in best.reports.items()
        }
        return replace(best, reports=reports)

    def _step(
        self,
        start: Point,
        limits: Caps,
        free: Free,
        tangent: Point | None = None,
        *,
        checked: bool = True,
    ) -> Standing | None:
        """One convex solve. None if the step has no feasible point."""
        answers: list[Standing] = []

        def accept() -> bool:
            if self.solvers.on_trial:
                self.solvers.tally.record_violation(self.steps.raw_violation(limits, free))
            point = self.steps.solution(start, limits, free, mend=True)
            answers.append(self.steps.judge(point, free, priced=True))
            if checked and not answers[-1].is_feasible:
                self.steps.aim(start, limits, tangent)  # for the next solver
                return False
            return True

        compiled = self.steps.ascent(free)
        self.steps.aim(start, limits, tangent)
        status = self.solvers.solve(compiled, accept)
        if status == cp.UNBOUNDED:
            raise ModelError(f"{self.steps.goal.label} is unbounded. Constrain its own variables.")
        return answers[-1] if status == cp.OPTIMAL else None
