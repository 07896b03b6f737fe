"""One convex step, taken until the judge accepts its answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np

from fdopt.algorithms.local.frame import Frame
from fdopt.algorithms.local.posed import Posed, Standing
from fdopt.algorithms.local.steps import Free, Steps
from fdopt.convex.scaled import prices
from fdopt.convex.scaled.program import Program
from fdopt.convex.solvers import KERNEL, Compiled, Solvers
from fdopt.convex.terms import trees
from fdopt.errors import InputError, ModelError, SolverError
from fdopt.model.conditions import Caps
from fdopt.model.normalised import Point
from fdopt.model.result import ConstraintReport

RESCALINGS = 8  # in one step


class Stepper:
    """Keeps the steps at the scale where the search is."""

    def __init__(self, posed: Posed, solvers: Solvers) -> None:
        self.posed, self.solvers = posed, solvers
        self.steps = Steps(Frame.first(posed))
        if solvers.chosen == KERNEL:
            raise InputError(
                "solver='waterfill' solves only the plain problem: no constraints, no objective, "
                "and the conditions on. Use ECOS, SCS or CLARABEL."
            )

    @property
    def not_dpp(self) -> list[str]:
        """The labels of the terms that make cvxpy compile every step afresh."""
        program = self.steps.program(self.steps.order[0])
        rows = {term.label: program.constraints_of(term) for term in self.posed.terms.each}
        return [label for label, own in rows.items() if not all(row.is_dpp() for row in own)]

    def rescale(self, standing: Standing) -> bool:
        """Measure again at this point. False if the sizes in use are near enough."""
        frame = self.steps.frame.at(standing)
        is_stale = frame.scaled.differs_from(self.steps.frame.scaled)
        if is_stale:
            self.steps = Steps(frame)
        return is_stale

    def ascend(
        self,
        free: Free,
        start: Standing,
        caps: Caps,
        tangent: Point | None = None,
        *,
        sure: bool = True,
    ) -> Standing | None:
        """The step's best point, which meets every term. None if the step has no such point."""
        for _ in range(RESCALINGS):
            program = self.steps.aim(free, start, caps, tangent)
            try:
                answer = self.solve(program.ascent, free, start, caps, sure=sure)
            except SolverError:
                if sure and self.rescale(start):
                    continue
                raise
            if answer is None or answer.value > -np.inf:
                return answer
            if mended := self.tightened(program, program.ascent, free, start, caps, answer):
                return mended
            if not self.rescale(answer):
                break
        program = self.steps.aim(free, start, caps, tangent)
        return self.solve(program.ascent, free, start, caps, lambda met: met.value > -np.inf)

    def solve(
        self,
        compiled: Compiled,
        free: Free,
        start: Standing,
        caps: Caps,
        accept: Callable[[Standing], bool] = lambda answer: True,
        *,
        sure: bool = True,
    ) -> Standing | None:
        """What the solver finds, judged. It need not be feasible."""
        answers: list[Standing] = []

        def read() -> bool:
            if self.solvers.on_trial and compiled is self.steps.program(free).ascent:
                self.solvers.tally.record_violation(self.steps.raw_violation(free, caps))
            answers.clear()
            for answer in self.steps.solutions(free, start.point, caps):
                answers.insert(0 if answer.verdict.is_feasible else len(answers), answer)
                if answer.verdict.is_feasible:
                    break
            return accept(answers[0])

        status = self.solvers.solve(compiled, read, sure=sure)
        if status == cp.UNBOUNDED and sure:
            goal = self.posed.terms.goal
            if not any(trees.reads(part, *self.posed.terms.own) for part in goal.parts):
                raise SolverError("unbounded, which the budgets rule out")
            raise ModelError(f"{goal.label} is unbounded. Constrain its own variables.")
        return answers[0] if status == cp.OPTIMAL else None

    def tightened(
        self,
        program: Program,
        compiled: Compiled,
        free: Free,
        start: Standing,
        caps: Caps,
        answer: Standing,
    ) -> Standing | None:
        """Solve again with the limits that the answer just misses drawn in by a little more."""
        if not program.draw_in(self.posed.values(answer.point, answer.own), answer.verdict):
            return None
        try:
            mended = self.solve(compiled, free, start, caps, sure=False)
        except SolverError:
            return None
        finally:
            program.move({})
        return mended if mended and mended.value > -np.inf else None

    def completed(self, start: Standing, caps: Caps) -> Standing:
        """The same powers, with the best values of the terms' own variables."""
        if not self.posed.terms.own:
            return start
        with suppress(SolverError):
            if best := self.ascend(Free.NEITHER, start, caps):
                return best
        approach = self.steps.aim(Free.NEITHER, start, caps).approach(None)
        return self.solve(approach, Free.NEITHER, start, caps) or start

    def reports(
        self, best: Standing, caps: Caps, step: float, *, priced: bool = True
    ) -> dict[str, ConstraintReport]:
        """Slacks, and prices for a point that no step improves.

        A limit on c binds if it forbids a c within `step`, though a grid leaves it slack.
        """
        if not self.posed.terms.constraints:
            return {}
        steps, frame = self.steps, self.steps.frame.at(best, for_prices=True)
        if frame.scaled.differs_from(steps.frame.scaled) or np.any(
            frame.units > 10 * steps.frame.units
        ):
            steps = Steps(frame)
        # A one-sided step misses what the other station would do with more room.
        free = steps.order[-1]
        program, values = steps.aim(free, best, caps), self.posed.values(best.point, best.own)
        priced = priced and free is Free.BOTH
        found = prices.reports(program, self.solvers, values, best.verdict, priced=priced)
        beside = np.clip(best.point.c + np.array([-step, step]), *self.posed.notches)
        in_the_way = [term for c in beside.tolist() for term in self.posed.forbidding(c)]
        for name, term in self.posed.terms.constraints.items():
            if term in in_the_way:
                found[name] = replace(found[name], binding=True, price=None)
        return found
