"""Explaining why no allocation meets the constraints."""

import cvxpy as cp

from fdopt.algorithms.local.climb import Climb, NoFeasiblePoint
from fdopt.convex.steps import FEASIBLE, Standing
from fdopt.convex.view import Free
from fdopt.errors import InfeasibleError, SolverError
from fdopt.model.conditions import caps

# A proof must clear the solvers' own tolerance by far.
PROVEN = 1e-5


def explain(climb: Climb, nearest: Standing | None) -> InfeasibleError:
    names = list(climb.steps.terms)
    if nearest is None:
        return InfeasibleError(
            f"Found no allocation that meets {_listed(names)} and gives the objective a finite "
            "value, nor any point that meets their cones. "
            + ("conditions=False is worth trying." if climb.conditions else "Loosen them.")
        )
    missed = {name: miss for name, miss in nearest.violations.items() if miss > FEASIBLE}
    how_near = "; ".join(
        f"{name!r} by {-nearest.reports[name].slack:.4g} ({miss:.2%})"
        for name, miss in missed.items()
    )
    closest = (
        f"The nearest point, at c = {nearest.point.c:g}, misses {how_near}."
        if missed
        else "They can only just be met, with no room for a solver to move in."
    )
    others = [name for name, r in nearest.reports.items() if r.binding and name not in missed]
    closest += f" It is held back by {_listed(others)}." if missed and others else ""
    culprits = _listed(list(missed) or names)

    if _is_proven(climb, nearest):
        return InfeasibleError(
            f"No allocation meets {culprits}: that is impossible within the budgets and the other "
            f"constraints, even with no self-interference. {closest} conditions=False will not "
            "help; loosen the constraints."
        )
    if not climb.conditions:
        advice = "The conditions are already lifted (conditions=False), so loosen the constraints."
    elif _feasible_when_lifted(climb, nearest):
        advice = "conditions=False is worth trying: without Conditions 2 and 3 it can be met."
    else:
        advice = "conditions=False did not help at that c, so loosen the constraints."
    return InfeasibleError(
        f"Searched for an allocation that meets {culprits}, and none was found. The search is "
        f"local, so one may still exist. {closest} {advice}"
    )


def _is_proven(climb: Climb, nearest: Standing) -> bool:
    """Without SI the rates are concave and no lower than the true ones, at any c. So if the
    convex terms cannot be met then, they never can."""
    steps = climb.steps
    names = [
        name
        for name, term in steps.terms.items()
        if not term.is_biconvex and not any(map(steps.stage.depends_on_c, term.items))
    ]
    if not names:
        return False
    compiled = steps.least_violation(Free.BOTH, names)
    steps.aim(nearest.point, caps(climb.link, nearest.point.c, conditions=False), leaks=False)
    try:
        status = climb.solvers.solve(compiled)
    except SolverError:
        return False
    return status == cp.INFEASIBLE or bool(-compiled.objective.value > PROVEN)


def _feasible_when_lifted(climb: Climb, nearest: Standing) -> bool:
    lifted = Climb(climb.steps, climb.solvers, conditions=False)
    c = nearest.point.c
    limits = caps(climb.link, c, conditions=False)
    for start in nearest.point, lifted.placed(None, limits, c):
        try:
            lifted.feasible_start(start, limits)
        except (NoFeasiblePoint, SolverError):
            continue
        return True
    return False


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names)) or "the budgets"
