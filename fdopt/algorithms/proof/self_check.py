"""The last test of every bound: it must not lie under the feasible point beside it."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fdopt.errors import warn
from fdopt.model.result import Result

Checked = TypeVar("Checked", bound=Result)

# How far a value may pass a true bound, as a part of the objective's size. Plain values differ by
# their sums' rounding. Under terms, a point may miss a row by the judge's 5e-7, and an objective
# can move a hundred times as fast as a row.
PLAIN_ROUNDING, TERMS_ROUNDING = 1e-9, 5e-5


def is_refuted(bound: float, value: float, objective_size: float | None = None) -> bool:
    """Only a search under terms has an `objective_size`."""
    if objective_size is None:
        return not bound >= value - PLAIN_ROUNDING * abs(value)
    return not bound >= value - TERMS_ROUNDING * max(abs(value), objective_size)


def self_checked(result: Checked, objective_size: float | None = None) -> Checked:
    """The result with its bound, or with none and a warning if its own point refutes it."""
    bound, value = result.upper_bound, result.objective_value
    if bound is None or bound >= value:
        return result
    if not is_refuted(bound, value, objective_size):
        return replace(result, upper_bound=value)
    claim = "that no point is feasible" if bound == -np.inf else f"a bound of {bound:.9g}"
    warn(
        f"The proof failed its own check: it claims {claim}, but a feasible point is worth "
        f"{value:.9g}. That point and its rates stand, with the status 'unproven' and no "
        "upper_bound. This is a fault in fdopt: please report it with the link or cell, the "
        "terms, and the versions of fdopt, cvxpy and highspy."
    )
    return replace(result, upper_bound=None, status="unproven")


def with_bound_of(best: Checked, own: Checked) -> Checked:
    """A user's result, with the bound that a search proved on all its rivals."""
    shared = {name: getattr(best, name) for name in vars(best).keys() & {"outside_bound"}}
    status = best.status if best.status in ("unproven", "interrupted") else own.status
    own = replace(own, upper_bound=best.upper_bound, status=status, **shared)
    return self_checked(own, abs(best.objective_value) if own.constraints else None)
