"""Walking, evaluating and rebuilding cvxpy expressions, without touching their `.value`s."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

# The value of each leaf. An inner node that is listed keeps the listed value.
Values = dict[cp.Expression, Any]


def nodes(expression: cp.Expression) -> Iterator[cp.Expression]:
    """Each node once, parents first."""
    seen, stack = set(), [expression]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            stack.extend(reversed(node.args))


def reads(expression: cp.Expression, *leaves: cp.Expression) -> bool:
    return not set(leaves).isdisjoint(nodes(expression))


def is_number(expression: cp.Expression) -> bool:
    return not expression.variables() and not expression.parameters()


def settings(atom: cp.Expression) -> list[cp.Parameter]:
    """The parameters that it holds beside its arguments, as in the exponent of a power."""
    data = [item for item in atom.get_data() or () if isinstance(item, cp.Expression)]
    return [parameter for item in data for parameter in item.parameters()]


def evaluate(expression: cp.Expression, values: Values) -> Any:
    """The expression's value. Outside an atom's domain that is whatever numpy makes of it."""
    return remembered(expression, dict(values))


def remembered(expression: cp.Expression, known: Values) -> Any:
    """As `evaluate`, but adds each node's value to `known`, for the next call."""
    with np.errstate(all="ignore"):
        return _dense(_value(expression, known))


def _value(node: cp.Expression, known: Values) -> Any:
    if (value := known.get(node)) is not None:
        return value
    if not node.args:
        return node.value
    arguments = [_value(argument, known) for argument in node.args]
    if type(node) is not cp.MulExpression:
        arguments = [_dense(argument) for argument in arguments]
    try:
        value = _dense(node.numeric(arguments)) if node.size else np.empty(0)
    except (ValueError, np.linalg.LinAlgError):  # an atom on matrices, far outside its domain
        value = np.full(node.shape, np.nan)
    known[node] = value = value.reshape(node.shape)
    return value


def _dense(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def rebuilt(
    expression: cp.Expression,
    before: Callable[[cp.Expression], cp.Expression | None] = lambda node: None,
    after: Callable[[cp.Expression], cp.Expression] = lambda node: node,
) -> cp.Expression:
    """A copy. `before` may replace a whole subtree, and `after` a node on its new arguments."""
    done: dict[cp.Expression, cp.Expression] = {}

    def visit(node: cp.Expression) -> cp.Expression:
        if node not in done:
            new = before(node)
            if new is None:
                arguments = [visit(argument) for argument in node.args]
                is_same = all(a is b for a, b in zip(arguments, node.args, strict=True))
                new = after(node if is_same else node.copy(arguments))
            done[node] = new
        return done[node]

    return visit(expression)


def substituted(
    expression: cp.Expression, stand_ins: Mapping[cp.Expression, cp.Expression]
) -> cp.Expression:
    return rebuilt(expression, stand_ins.get)
