"""The variables that terms bring: how large they are, and what stands in for them."""

from collections.abc import Iterator, Mapping

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from fdopt.convex.scaled.peeling import peeled
from fdopt.convex.terms import trees
from fdopt.convex.terms.reading import Terms
from fdopt.convex.terms.trees import Values
from fdopt.units import Array

_DECADES = 10.0 ** np.arange(-24, 25)


def stand_in(symbol: cp.Variable, unit: Array | float) -> tuple[cp.Variable, cp.Expression]:
    """A variable of size 1, and the symbol in its terms. Its sign and bounds are left to rows."""
    kept = {name: symbol.attributes[name] for name in ("complex", "imag", "hermitian", "diag")}
    is_symmetric = any(symbol.attributes[name] for name in ("symmetric", "PSD", "NSD"))
    sparsity = symbol.attributes["sparsity"]
    variable = cp.Variable(symbol.shape, symmetric=is_symmetric, sparsity=sparsity, **kept)
    scaled = cp.multiply(unit, variable)
    if symbol.is_nonneg() or symbol.is_nonpos():
        scaled = nonneg_wrap(scaled) if symbol.is_nonneg() else nonpos_wrap(scaled)
    return variable, scaled


def solved(stand_ins: Values, units: Values, snap: float = 0.0) -> Values:
    """Their values after a solve, within their signs and bounds. Entries under `snap` are zero."""
    values = {}
    for symbol, expression in stand_ins.items():
        value = expression.variables()[0].value
        value = np.zeros(symbol.shape) if value is None else trees.evaluate(expression, {})
        value = np.where(np.abs(value) < snap * units[symbol], 0, value)
        values[symbol] = trees.evaluate(cp.Constant(symbol.project(value)), {})
    return values


def typical(symbol: cp.Variable, unit: float) -> Array:
    """A value of that size, inside the domain of most atoms."""
    is_square = symbol.ndim == 2 and symbol.shape[0] == symbol.shape[1]
    value = 0.9 * np.eye(symbol.shape[0]) + 0.1 if is_square else np.ones(symbol.shape)
    return value * (-unit if symbol.is_nonpos() else unit)


def estimated_units(
    terms: Terms, sample: Values, ranges: Mapping[cp.Variable, tuple[Array, Array]] | None = None
) -> Values:
    """For each, the size at which it weighs as much as the rest of the rows that it is in.

    `sample` holds the view's values at a typical point. `ranges` are known limits.
    """
    pieces = [piece for term in terms.each for row in term.tidy_rows for piece in peeled(row)]
    sides = [(p.expression, p.limit) for p in pieces] + [(p, 0.0) for p in terms.goal.parts]
    read = {side: set(side.variables()) for side, _ in sides}
    values = sample | {symbol: np.zeros(symbol.shape) for symbol in terms.own}
    units: Values = {}
    for _ in range(3):  # one that meets only others of its kind must wait for them
        for symbol in (symbol for symbol in terms.own if symbol not in units):
            rows = [(side, limit) for side, limit in sides if symbol in read[side]]
            if sizes := list(_matching_sizes(symbol, rows, values)):
                units[symbol] = sorted(sizes)[(len(sizes) - 1) // 2]
                values[symbol] = typical(symbol, units[symbol])
    for symbol in terms.own:
        low, high = (ranges or {}).get(symbol, (-np.inf, np.inf))
        least, most = np.max(np.maximum(low, -high)), np.max(np.maximum(-low, high))
        units[symbol] = float(min(max(units.get(symbol, 1.0), least), most or np.inf))
    return units


def _matching_sizes(
    symbol: cp.Variable, rows: list[tuple[cp.Expression, Array | float]], values: Values
) -> Iterator[float]:
    for side, limit in rows:
        without = trees.evaluate(side, values)
        rest = np.max(np.abs(without - limit))
        if not np.isfinite(rest) or rest == 0:
            continue
        low, high = 0, len(_DECADES)
        while low < high:
            middle = (low + high) // 2
            moved = trees.evaluate(side, values | {symbol: typical(symbol, _DECADES[middle])})
            is_short = np.max(np.abs(moved - without)) < rest / 3
            low, high = (middle + 1, high) if is_short else (low, middle)
        if 0 < low < len(_DECADES):
            yield float(_DECADES[low])
