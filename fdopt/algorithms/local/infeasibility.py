"""Explaining why no allocation meets the constraints."""

from dataclasses import replace

from fdopt.algorithms.local.link_problem import Iterate
from fdopt.algorithms.local.successive_convex import NoFeasiblePoint, SuccessiveConvex
from fdopt.convex.terms.judge import Verdict, is_at_limit
from fdopt.convex.terms.reading import Terms
from fdopt.convex.terms.trees import Values
from fdopt.errors import InfeasibleError, SolverError

NO_VALUE = 1e300  # a miss this large stands for a point outside the domain


def explain(
    local: SuccessiveConvex,
    nearest: Iterate,
    *,
    is_proven: bool = False,
    whatever_the_si: bool = False,
) -> InfeasibleError:
    """`is_proven` says that a bound has ruled out every point, with the conditions lifted."""
    values, place = local.problem.values(nearest.point, nearest.own), f"at c = {nearest.point.c:g}"
    demand, closest = shortfall(local.problem.terms, nearest.verdict, values, f"point, {place},")

    if whatever_the_si:
        advice = "conditions=False will not help; loosen" if local.conditions else "Loosen"
        return InfeasibleError(
            f"No allocation {demand}: that is impossible within the budgets and the other "
            f"constraints, even with no self-interference. {closest} {advice} the constraints."
        )
    if is_proven:
        outlook = "A longer search will not help."
        if local.conditions:
            outlook = (
                "Lifting the conditions did not help, and a longer search will not help either."
            )
        return InfeasibleError(
            f"No allocation {demand}: none was found, and a bound proves it impossible within the "
            f"budgets and the other constraints. {closest} {outlook} Loosen the constraints."
        )
    if not local.conditions:
        advice = "Loosen the constraints, or give global_maximum_rate a long time_limit."
    elif _feasible_when_lifted(local, nearest):
        advice = "conditions=False is worth trying: without Conditions 2 and 3 it can be met."
    else:
        advice = "conditions=False did not help at that c; global_maximum_rate searches every c."
    return InfeasibleError(
        f"Searched for an allocation that {demand}, and none was found. That is no proof, so one "
        f"may still exist. {closest} {advice}"
    )


def misses(terms: Terms, verdict: Verdict) -> str:
    """Each constraint that the point breaks, and by how much."""
    parts = []
    for name, term in terms.constraints.items():
        if term in verdict.violations:
            slack, part = verdict.slacks[name], verdict.violations[term]
            by = f"by {-slack:.4g} ({part:.2%})" if slack < 0 else "in its own variables' bounds"
            parts.append(f"{name!r} {by if slack > -NO_VALUE else 'where it has no value'}")
    return "; ".join(parts)


def shortfall(terms: Terms, verdict: Verdict, values: Values, nearest: str) -> tuple[str, str]:
    """What could not be found, such as "meets 'video'", and a sentence on how near it came."""
    constraints, valued = terms.constraints.items(), "gives the objective a value"
    if not (missed := [name for name, term in constraints if term in verdict.violations]):
        cause = "is outside the domain of one of its functions, such as a logarithm"
        return valued, f"The objective {cause}."
    demand = f"meets {_listed(missed)}" + f" and {valued}" * (terms.goal in verdict.violations)
    others = [n for n, term in constraints if n not in missed and is_at_limit(term, values)]
    held = f" It is held back by {_listed(others)}." if others else ""
    return demand, f"The nearest {nearest} misses {misses(terms, verdict)}.{held}"


def _feasible_when_lifted(local: SuccessiveConvex, nearest: Iterate) -> bool:
    lifted, c = replace(local, conditions=False), nearest.point.c
    for start in nearest, lifted.placed(None, c):
        try:
            lifted.feasible_start(start, lifted.caps(c))
        except (NoFeasiblePoint, SolverError):
            continue
        return True
    return False


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))
