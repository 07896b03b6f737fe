"""Explaining why no allocation meets the constraints."""

from dataclasses import replace

from fdopt.algorithms.local.climb import Climb, NoFeasiblePoint
from fdopt.algorithms.local.posed import Standing
from fdopt.convex.terms.judge import is_at_limit
from fdopt.errors import InfeasibleError, SolverError


def explain(climb: Climb, nearest: Standing, *, is_proven: bool) -> InfeasibleError:
    """`is_proven` says that a bound has ruled out every point, with the conditions lifted."""
    terms, verdict = climb.posed.terms, nearest.verdict
    missed = [name for name, term in terms.constraints.items() if term in verdict.violations]
    demands = [f"meets {_listed(missed)}"] * bool(missed)
    if terms.goal in verdict.violations or not missed:
        demands.append("gives the objective a value")
    demand, closest = " and ".join(demands), _how_near(climb, nearest, missed)

    if is_proven:
        return InfeasibleError(
            f"No allocation {demand}: none was found, and a bound proves it impossible within the "
            f"budgets and the other constraints. {closest} Lifting the conditions did not help, "
            "and a longer search will not help either. Loosen the constraints."
        )
    if not climb.conditions:
        advice = "Loosen the constraints, or give global_maximum_rate a time_limit to settle it in."
    elif _feasible_when_lifted(climb, nearest):
        advice = "conditions=False is worth trying: without Conditions 2 and 3 it can be met."
    else:
        advice = "conditions=False did not help at that c; global_maximum_rate searches every c."
    return InfeasibleError(
        f"Searched for an allocation that {demand}, and none was found. That is no proof, so one "
        f"may still exist. {closest} {advice}"
    )


def misses(climb: Climb, standing: Standing) -> str:
    """Each constraint that the point breaks, and by how much."""
    verdict, parts = standing.verdict, []
    for name, term in climb.posed.terms.constraints.items():
        if term in verdict.violations:
            slack, part = verdict.slacks[name], verdict.violations[term]
            by = f"by {-slack:.4g} ({part:.2%})" if slack < 0 else "in its own variables' bounds"
            parts.append(f"{name!r} {by if slack > -1e300 else 'where it has no value'}")
    return "; ".join(parts)


def _how_near(climb: Climb, nearest: Standing, missed: list[str]) -> str:
    if not missed:
        return "The objective is outside the domain of one of its functions, such as a logarithm."
    values = climb.posed.values(nearest.point, nearest.own)
    constraints = climb.posed.terms.constraints.items()
    others = [n for n, term in constraints if n not in missed and is_at_limit(term, values)]
    held = f" It is held back by {_listed(others)}." if others else ""
    return f"The nearest point, at c = {nearest.point.c:g}, misses {misses(climb, nearest)}.{held}"


def _feasible_when_lifted(climb: Climb, nearest: Standing) -> bool:
    lifted, c = replace(climb, conditions=False), nearest.point.c
    for start in nearest, lifted.placed(None, c):
        try:
            lifted.feasible_start(start, lifted.caps(c))
        except (NoFeasiblePoint, SolverError):
            continue
        return True
    return False


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))
