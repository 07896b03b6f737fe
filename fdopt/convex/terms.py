"""Calling a user's constraints and objective, and checking what they return."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from fdopt.convex.view import Free, Stage, View
from fdopt.errors import FdoptError, InputError, ModelError

Constraint = Callable[[View], Any]
Objective = Callable[[View], Any]
Constraints = Iterable[Constraint] | Mapping[str, Constraint]


def sum_rate(v: View) -> cp.Expression:
    return v.uplink_rate + v.downlink_rate


def named(constraints: Constraints | Constraint | None) -> dict[str, Constraint]:
    """The constraints by name: a mapping's keys, a term's own name, or its place in the list."""
    if constraints is None:
        return {}
    if isinstance(constraints, Mapping):
        terms = {str(name): term for name, term in constraints.items()}
    else:
        terms = {}
        many = isinstance(constraints, Iterable) and not isinstance(constraints, str)
        listed: Any = constraints if many else [constraints]
        for index, term in enumerate(listed):
            name = _own_name(term) or f"constraints[{index}]"
            terms[f"{name}[{index}]" if name in terms else name] = term
    for name, term in terms.items():
        _check_callable(f"The constraint {name!r}", term, "cp.sum(v.p_m) <= 0.1")
    return terms


def _own_name(term: object) -> str | None:
    name = getattr(term, "__name__", type(term).__name__ if callable(term) else "")
    return name if name.isidentifier() else None


def _check_callable(label: str, term: object, example: str) -> None:
    if isinstance(term, type):
        raise InputError(f"{label} is a class. Give an instance: {term.__name__}(...).")
    if not callable(term):
        raise InputError(
            f"{label} must be a function of the view, such as `lambda v: {example}`, "
            f"not {reprlib.repr(term)}."
        )


@dataclass(frozen=True)
class Term:
    """What a term returned: for the joint view if it is convex, else for each one-sided view."""

    label: str
    parts: dict[Free, list[Any]]

    @property
    def is_biconvex(self) -> bool:
        return Free.BOTH not in self.parts

    @property
    def items(self) -> list[Any]:
        return [item for part in self.parts.values() for item in part]


def build_constraint(name: str, function: Constraint, stage: Stage) -> Term:
    label = f"The constraint {name!r}"

    def call(free: Free) -> list[cp.Constraint]:
        returned = _call(label, function, stage.view(free))
        items = returned if isinstance(returned, list) else [returned]
        for item in items:
            if not isinstance(item, cp.Constraint):
                raise InputError(
                    f"{label} returned {_describe(item)}. It must return a cvxpy constraint, or "
                    "a list of them: compare an expression of v with <=, >= or ==."
                )
        return items

    return _convex_parts(label, call, lambda item: item.is_dcp(), "convex")


def build_objective(function: Objective, stage: Stage) -> Term:
    name = _own_name(function)
    label = f"The objective {name!r}" if name else "The objective"
    _check_callable("The objective", function, "v.uplink_rate")

    def call(free: Free) -> list[cp.Expression]:
        returned = _call(label, function, stage.view(free))
        if isinstance(returned, cp.Maximize):
            returned = returned.expr
        if not isinstance(returned, cp.Expression) or returned.size != 1 or returned.is_complex():
            raise InputError(
                f"{label} returned {_describe(returned)}. It must return one real scalar cvxpy "
                "expression, which is maximised: add up a vector with cp.sum, and negate what "
                "you want to minimise."
            )
        return [cp.sum(returned) if returned.ndim else returned]

    return _convex_parts(label, call, lambda item: item.is_concave(), "concave")


def _call(label: str, function: Callable[[View], Any], view: View) -> Any:
    try:
        returned = function(view)
        is_many = isinstance(returned, Iterable) and not isinstance(returned, str | cp.Expression)
        return list(returned) if is_many and not hasattr(returned, "shape") else returned
    except FdoptError as error:
        raise type(error)(f"{label}: {error}") from error
    except Exception as error:
        raise ModelError(f"{label} raised {error!r}. {_advice(error, view)}") from error


def _advice(error: Exception, view: View) -> str:
    if isinstance(error, AttributeError) and error.obj is view:
        return f"The view has {', '.join(name for name in dir(view) if name[0] != '_')}."
    return (
        "The view holds cvxpy expressions, which have no values yet. Use cvxpy's functions on "
        "them (cp.sum, cp.multiply, cp.log), not numpy's, and one <=, >= or == in each constraint."
    )


def _convex_parts(
    label: str, call: Callable[[Free], list[Any]], is_valid: Callable[[Any], bool], shape: str
) -> Term:
    term = Term(label, {Free.BOTH: call(Free.BOTH)})
    if not all(map(is_valid, term.items)):
        term = Term(label, {free: call(free) for free in (Free.MS, Free.BS)})
    if not all(map(is_valid, term.items)):
        raise ModelError(
            f"{label} is not {shape} by cvxpy's rules (DCP), even with one station's powers "
            "held. Rates are concave, so they can be maximised or given a floor, but not a "
            "ceiling or an equality; convex functions of power can be given only a ceiling."
        )
    for item in term.items:
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in item.variables()):
            raise ModelError(f"{label} has an integer variable, which is not convex. Relax it.")
        if isinstance(item, cp.FiniteSet):
            raise ModelError(f"{label} picks from a finite set, which is not convex. Relax it.")
        for constant in item.constants():
            values = (
                constant.value.data if scipy.sparse.issparse(constant.value) else constant.value
            )
            if not np.isfinite(values).all():
                raise InputError(f"{label} holds NaN or infinity. Use finite numbers.")
    return term


def _describe(thing: object) -> str:
    if isinstance(thing, cp.Expression):
        return f"an expression of shape {thing.shape}"
    return "a constraint" if isinstance(thing, cp.Constraint) else reprlib.repr(thing)
