"""Between the points that a local search works on and the allocations that users hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fdopt.algorithms.local.baseline import ConstrainedTDD, constrained_tdd
from fdopt.algorithms.local.infeasibility import misses
from fdopt.algorithms.local.link_problem import Iterate
from fdopt.algorithms.local.stepper import Stepper
from fdopt.algorithms.local.successive_convex import SuccessiveConvex
from fdopt.convex.terms.judge import Verdict
from fdopt.convex.terms.reading import Constraint, Goal, Terms
from fdopt.convex.terms.trees import Values
from fdopt.errors import InputError, ModelError, SolverError, warn
from fdopt.model.allocation import Allocation
from fdopt.model.normalised import Point
from fdopt.model.rates import start_point


def fields(
    local: SuccessiveConvex,
    best: Iterate,
    constraints: Mapping[str, Constraint],
    step: float,
    *,
    with_prices: bool,
) -> dict[str, Any]:
    """What terms add to an `Allocation`."""
    problem, stepper = local.problem, local.stepper
    conclude(problem.terms.goal, best.value, best.own)
    if stepper.not_dpp:
        warn(
            f"{stepper.not_dpp[0]} is convex but not DPP, so every step is compiled afresh. The "
            "answer is the same, only slower."
        )
    is_quiet = not constraints or stepper.solvers.on_trial
    link, point = problem.link, best.point
    tdd = (
        ConstrainedTDD()
        if is_quiet
        else constrained_tdd(link.link, constraints, point.c, link.rate(point))
    )
    return {
        "objective_value": best.value,
        "constraints": stepper.reports(
            best, local.caps(best.point.c), step, with_prices=with_prices and not is_quiet
        ),
        "constrained_tdd_rates": tdd.rates,
        "unmet_by_tdd": tdd.unmet,
    }


def conclude(goal: Goal, value: float, own: Values) -> None:
    """Give the terms' own variables their values, unless the answer means nothing."""
    if goal.denominator is not None and value < 0 and not goal.denominator.is_affine():
        raise ModelError(
            f"{goal.label} is negative, so it gains from a larger denominator, and that is not "
            "concave. Make the denominator linear, or maximise a difference."
        )
    for symbol, solved in own.items():
        symbol.save_value(solved)


def every_solver_failed(reason: object) -> SolverError:
    return SolverError(
        f"Every solver failed at every c that was tried ({reason}). "
        "Check solver_options and the scale of your terms, or try another solver."
    )


def as_start(stepper: Stepper, point: Point | None) -> Iterate | None:
    """A user's point as it stands, with the best values of the terms' own variables."""
    if point is None:
        return None
    local = SuccessiveConvex(stepper, conditions=False)
    c = float(np.clip(point.c, *stepper.problem.notches))
    iterate = stepper.problem.iterate(point._replace(c=c), local.placed(None, c).own)
    return stepper.completed(iterate, local.caps(c))


def judged(
    stepper: Stepper, allocation: Allocation, constraints: Mapping[str, Constraint]
) -> dict[str, Any]:
    """As `fields`, for a user's own allocation, which must meet the terms."""
    problem, local = stepper.problem, SuccessiveConvex(stepper, conditions=False)
    iterate = as_start(stepper, start_point(problem.link, allocation, *problem.notches))
    assert iterate
    check_met(problem.terms, iterate.verdict, iterate.value > -np.inf)
    return fields(local, iterate, constraints, 0.0, with_prices=False)


def check_met(terms: Terms, verdict: Verdict, has_value: bool, note: str = "") -> None:
    """Refuse to certify a user's point that breaks the terms."""
    if missed := misses(terms, verdict):
        raise InputError(
            f"This allocation misses {missed}, so no bound under the constraints applies to it."
            f"{note} Give one that meets them, such as a search's under the same constraints."
        )
    if not has_value:
        raise InputError(
            f"{terms.goal.label} has no value at this allocation. Give one that lies inside "
            "the domain of its functions."
        )
