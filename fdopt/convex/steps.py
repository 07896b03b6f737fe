"""The convex problems that a search with users' terms takes its steps on.

A step maximises over rates that are never above the true ones and equal to them where it starts,
so it stays feasible and cannot get worse. If all terms are convex, one step moves both stations;
moving them in turn would stall on any term that couples them. A term that is only biconvex is
exact on the one-sided steps. On the joint step it stands as f(x, y0) + f(x0, y) − f(x0, y0),
which is right to first order, so that step's answer is a proposal to be checked.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdopt.convex import terms
from fdopt.convex.rows import Cone, Row, as_row
from fdopt.convex.scaling import Ruler, value_of
from fdopt.convex.solvers import Compiled
from fdopt.convex.view import Free, Stage
from fdopt.errors import InputError
from fdopt.model.allocation import ConstraintReport
from fdopt.model.band import middle
from fdopt.model.conditions import Caps
from fdopt.model.normalised import Normalised, Point, violation, within_budget

FEASIBLE = 5e-7  # the relative violation that an answer may have
BINDING = 1e-5  # the relative slack under which a row is at its limit


@dataclass(frozen=True)
class Standing:
    """A point, judged by the true rates. `violations` are relative, by constraint name."""

    point: Point
    value: float
    reports: dict[str, ConstraintReport]
    violations: dict[str, float]

    @property
    def is_feasible(self) -> bool:
        return all(miss <= FEASIBLE for miss in self.violations.values())

    @property
    def total_violation(self) -> float:
        return sum(self.violations.values())


class Steps:
    """Builds each step on first use, and judges its answers."""

    def __init__(
        self,
        link: Normalised,
        constraints: Mapping[str, terms.Constraint],
        objective: terms.Objective | None,
        units: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self.stage = stage = Stage(link, units)
        # Terms are called while the parameters have no values, so none can bake one c in.
        self.terms = {
            name: terms.build_constraint(name, f, stage) for name, f in constraints.items()
        }
        self.goal = terms.build_objective(terms.sum_rate if objective is None else objective, stage)
        everything = [*self.terms.values(), self.goal]
        _check_parameters(everything, stage)

        ruler = Ruler(stage, middle(link.size))
        self._rows = {
            name: {
                free: [as_row(item, stage, ruler) for item in part]
                for free, part in term.parts.items()
            }
            for name, term in self.terms.items()
        }
        self._notch_rows = {name: _without_variables(rows) for name, rows in self._rows.items()}
        self._objectives = {free: ruler.balanced(part[0]) for free, part in self.goal.parts.items()}
        self.objective_size = float(ruler.span(self.goal.items[0]))
        # Solvers do best when each channel adds about 1 to the objective.
        self._objective_scale = self.objective_size / link.size

        self.has_own_variables = any(self._has_own_variables(term) for term in everything)
        self.order = self._order([term for term in everything if term.is_biconvex])
        self.not_dpp = [t.label for t in everything if not all(i.is_dpp() for i in t.items)]
        self._caps = cp.Parameter(link.size, name="ms_cap"), cp.Parameter(link.size, name="bs_cap")
        self._anchors: list[tuple[cp.Parameter, cp.Expression]] = []
        self._compiled: dict[tuple[str, Free], Compiled] = {}
        self._priced: dict[Free, dict[str, list[tuple[Row, cp.Constraint]]]] = {}

    def _has_own_variables(self, term: terms.Term) -> bool:
        return any(self.stage.own_variables(item) for item in term.items)

    def _order(self, biconvex: list[terms.Term]) -> tuple[Free, ...]:
        if not biconvex:
            return (Free.BOTH,)
        # Own variables and cones have no first-order form in which both stations move.
        rows = [row for rows in self._rows.values() for row in rows.get(Free.MS, [])]
        if any(map(self._has_own_variables, biconvex)) or any(isinstance(r, Cone) for r in rows):
            return Free.MS, Free.BS
        return Free.MS, Free.BS, Free.BOTH

    def ascent(self, free: Free) -> Compiled:
        """Maximise the objective under every constraint."""
        if ("ascent", free) not in self._compiled:
            objective = self.objective(free) / self._objective_scale
            self._compiled["ascent", free] = Compiled(objective, self.constraints(free))
        return self._compiled["ascent", free]

    def approach(self, free: Free) -> Compiled:
        """Minimise the sum of the constraints' relative violations."""
        if ("approach", free) not in self._compiled:
            self._compiled["approach", free] = self.least_violation(free, list(self.terms))
        return self._compiled["approach", free]

    def least_violation(self, free: Free, names: list[str]) -> Compiled:
        violations = cp.Variable(len(names), nonneg=True)
        constraints = self._limits(free)
        for index, name in enumerate(names):
            for row, scaled in self._scaled_rows(name, free):
                if isinstance(row, Cone):
                    constraints.append(scaled)
                else:
                    excess = cp.abs(scaled) if row.is_equality else scaled
                    constraints.append(excess <= violations[index])
        return Compiled(-cp.sum(violations), constraints)

    def objective(self, free: Free) -> cp.Expression:
        """The objective in the user's units."""
        if free is Free.BOTH and self.goal.is_biconvex:
            return self._first_order(self._objectives[Free.MS], self._objectives[Free.BS])
        return _part(self._objectives, free)

    def constraints(self, free: Free) -> list[cp.Constraint]:
        constraints = self._limits(free)
        self._priced[free] = {name: [] for name in self.terms}
        for name in self.terms:
            for row, scaled in self._scaled_rows(name, free):
                if isinstance(row, Row):
                    scaled = scaled == 0 if row.is_equality else scaled <= 0
                    self._priced[free][name].append((row, scaled))
                constraints.append(scaled)
        return constraints

    def _limits(self, free: Free) -> list[cp.Constraint]:
        """Budgets and caps for a station that moves; the other stays where it is."""
        stage, limits = self.stage, []
        stations = (Free.MS, stage.ms, stage.held_ms), (Free.BS, stage.bs, stage.held_bs)
        for (station, power, held), unit, cap in zip(
            stations, stage.units, self._caps, strict=True
        ):
            if free in (station, Free.BOTH):
                limits += [unit * power <= cap, unit * cp.sum(power) <= stage.link.size]
            else:
                limits.append(power == held)
        return limits

    def _scaled_rows(self, name: str, free: Free) -> Iterator[tuple[Row | Cone, Any]]:
        rows = self._rows[name]
        if free is Free.BOTH and self.terms[name].is_biconvex:
            for ms, bs in zip(rows[Free.MS], rows[Free.BS], strict=True):
                yield ms, self._first_order(ms.scaled, bs.scaled)
        else:
            yield from ((row, row.scaled) for row in _part(rows, free))

    def _first_order(self, ms_side: cp.Expression, bs_side: cp.Expression) -> cp.Expression:
        anchor = cp.Parameter(ms_side.shape)
        self._anchors.append((anchor, ms_side))
        return ms_side + bs_side - anchor

    def aim(self, point: Point, caps: Caps, tangent: Point | None = None, **how: bool) -> None:
        """Set the parameters of every step that has been built."""
        self.stage.move_to(point, tangent, **how)
        for parameter, cap in zip(self._caps, caps, strict=True):
            parameter.project_and_assign(cap)
        for anchor, expression in self._anchors:
            anchor.project_and_assign(np.nan_to_num(value_of(expression)))

    def solution(self, start: Point, caps: Caps, free: Free, *, mend: bool) -> Point:
        """The solver's point within budget and caps, and with `mend` under the users' ceilings."""
        x, y = self.stage.solution()
        x = start.x if free is Free.BS else within_budget(x, caps[0])
        y = start.y if free is Free.MS else within_budget(y, caps[1])
        if not mend:
            return Point(x, y, start.c)
        self.stage.move_to(Point(x, y, start.c))
        for rows in self._rows.values():
            for row in _part(rows, free):
                for variable, factor in list(row.shrink_factors()) if isinstance(row, Row) else ():
                    variable.project_and_assign(variable.value * factor)
        x, y = self.stage.solution()
        return Point(x, y, start.c)

    def raw_violation(self, caps: Caps, free: Free) -> float:
        """The worst violation that the solver left in the step just solved."""
        priced = [constraint for rows in self._priced[free].values() for _, constraint in rows]
        with np.errstate(all="ignore"):
            residuals = [float(np.max(constraint.residual)) for constraint in priced]
        return max(*map(violation, self.stage.solution(), caps), *residuals)

    def judge(self, point: Point, free: Free, *, priced: bool = False) -> Standing:
        """Judge a point, with users' own variables as the last step on `free` left them."""
        self.stage.move_to(point)
        reports, violations = {}, {}
        for name, rows in self._rows.items():
            slacks = [(row.slack(), row.level) for row in _part(rows, free)]
            relative = min(
                (float(np.min(slack / level)) for slack, level in slacks), default=np.inf
            )
            least = min((float(np.min(slack)) for slack, _ in slacks), default=np.inf)
            binding = relative <= BINDING
            price = (self._price(name, free) if priced else None) if binding else 0.0
            reports[name] = ConstraintReport(least + 0.0, binding, price)
            violations[name] = max(-relative, 0.0)
        value = float(value_of(_part(self.goal.parts, free)[0]))
        return Standing(point, value if np.isfinite(value) else -np.inf, reports, violations)

    def _price(self, name: str, free: Free) -> float | None:
        rows, count = self._priced[free][name], len(_part(self._rows[name], free))
        # A one-sided step misses what the other station would do with more room, and rows that
        # are chained through a variable of their own would be counted twice. No step moves c, so
        # the dual of a row on c alone is arbitrary.
        chained = count > 1 and self._has_own_variables(self.terms[name])
        if free is not Free.BOTH or len(rows) < count or chained or self._notch_rows[name]:
            return None
        duals = sum(np.sum(constraint.dual_value / row.scale) for row, constraint in rows)
        return float(duals * self._objective_scale)

    def forbidding(self, point: Point) -> set[str]:
        """The terms that rule out the point's c, whatever the powers."""
        self.stage.move_to(point)
        return {
            name
            for name, rows in self._notch_rows.items()
            for row in rows
            if np.min(row.slack() / row.level) < -FEASIBLE
        }


def _part(parts: Mapping[Free, Any], free: Free) -> Any:
    """A convex term has one form for every step. A biconvex one is true in either of its two."""
    return parts.get(Free.BOTH, parts.get(free, parts.get(Free.MS)))


def _without_variables(forms: Mapping[Free, list[Row | Cone]]) -> list[Row | Cone]:
    """The rows that hold no variable in any of a term's forms, and so limit nothing but c."""
    rows = zip(*forms.values(), strict=False)
    return [each[0] for each in rows if not any(row.scaled.variables() for row in each)]


def _check_parameters(built: list[terms.Term], stage: Stage) -> None:
    size = stage.link.size
    stage.move_to(Point(np.ones(size), np.ones(size), 1.0))
    for term in built:
        if any(leaf.value is None for item in term.items for leaf in item.parameters()):
            raise InputError(f"{term.label} has a cvxpy Parameter with no value. Set its .value.")
