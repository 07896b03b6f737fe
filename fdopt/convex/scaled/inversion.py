"""Taking monotone functions off a row: `exp(2·(55 − rate)) ≤ 1` is `rate ≥ 55`.

What is left is often linear. That needs no cone, keeps its digits at any scale, and shows the
proof a limit on one channel's power for what it is. Rules go by an atom's exact type, since
`log1p` is a subclass of `log`, and an atom with no rule stays as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.special

from fdopt.convex.terms import trees
from fdopt.convex.terms.internals import DivExpression, NegExpression, Promote
from fdopt.convex.terms.rows import Row
from fdopt.units import Array

# An inverse is trusted if it gives back the limit, or the argument, to these relative errors.
SAME_LIMIT, SAME_ARGUMENT = 1e-9, 1e-12


@dataclass(frozen=True, eq=False)
class Piece:
    """sign·expression ≤ sign·limit, entry by entry.

    Attributes:
        give: How far the limit yields per unit by which the user's row is loosened.
    """

    expression: cp.Expression
    sign: int
    limit: Array
    give: Array

    def on(
        self, inner: cp.Expression, limit: Array, stretch: Array | float = 1.0, turn: int = 1
    ) -> "Piece":
        """The same demand on an argument, whose limit moves `stretch` times as far."""
        return Piece(inner, self.sign * turn, np.asarray(limit), self.give * np.abs(stretch))


def inverted(row: Row) -> list[Piece]:
    """Pieces that hold together exactly where the row does, inside its atoms' domains."""
    whole = Piece(row.excess, 1, np.zeros(row.excess.shape), np.ones(row.excess.shape))
    return [whole] if row.is_equality else _invert(whole)


def _invert(piece: Piece) -> list[Piece]:
    rule = _RULES.get(type(piece.expression))
    with np.errstate(all="ignore"):
        inner = rule(piece, *piece.expression.args) if rule else []
    if not inner or not all(np.isfinite(part.limit).all() for part in inner):
        return [piece]
    return [part for each in inner for part in _invert(each)]


def _sum(piece: Piece, *arguments: cp.Expression) -> list[Piece]:
    numbers = [trees.evaluate(item, {}) for item in arguments if trees.is_number(item)]
    rest = [item for item in arguments if not trees.is_number(item)]
    if not numbers or not rest:
        return []
    return [piece.on(sum(rest[1:], rest[0]), piece.limit - sum(numbers))]


def _negated(piece: Piece, x: cp.Expression) -> list[Piece]:
    return [piece.on(x, -piece.limit, turn=-1)]


def _product(piece: Piece, left: cp.Expression, right: cp.Expression) -> list[Piece]:
    divides = type(piece.expression) is DivExpression
    number, inner = (right, left) if divides or trees.is_number(right) else (left, right)
    if not trees.is_number(number):
        return []
    factor = trees.evaluate(number, {}) ** (1.0 if divides else -1.0)
    if not (np.all(factor > 0) or np.all(factor < 0)):
        return []
    return [piece.on(inner, piece.limit * factor, factor, int(np.sign(factor.flat[0])))]


def _promoted(piece: Piece, scalar: cp.Expression) -> list[Piece]:
    limit, give = np.broadcast_arrays(piece.limit, piece.give)
    tightest = np.argmin(piece.sign * limit)
    return [Piece(scalar, piece.sign, limit.flat[tightest], give.flat[tightest])]


def _extreme(sign: int) -> Callable[..., list[Piece]]:
    """The largest is under a limit if each one is, and the least is over one likewise."""

    def rule(piece: Piece, *arguments: cp.Expression) -> list[Piece]:
        numbers = [trees.evaluate(item, {}) for item in arguments if trees.is_number(item)]
        if piece.sign != sign or getattr(piece.expression, "axis", None) is not None:
            return []
        if any(np.any(sign * number > sign * piece.limit) for number in numbers):
            return []
        return [piece.on(item, piece.limit) for item in arguments if not trees.is_number(item)]

    return rule


def _within(
    piece: Piece, x: cp.Expression, radius: Array, stretch: Array | float = 1.0
) -> list[Piece]:
    """abs(x) ≤ radius. Where x has a sign, one side is given, and need not be convex."""
    if piece.sign < 0 or x.is_complex() or np.any(radius < 0):
        return []
    above, below = piece.on(x, radius, stretch), piece.on(x, -radius, stretch, turn=-1)
    return [above] * (not x.is_nonpos()) + [below] * (not x.is_nonneg())


def _magnitude(piece: Piece, x: cp.Expression) -> list[Piece]:
    has_axis = getattr(piece.expression, "axis", None) is not None
    return [] if has_axis else _within(piece, x, piece.limit)


def _huber(piece: Piece, x: cp.Expression) -> list[Piece]:
    knee, limit = piece.expression.M.value, piece.limit
    radius = np.where(limit <= knee**2, np.sqrt(limit), (limit + knee**2) / (2 * knee))
    return _within(piece, x, radius, 0.5 / np.minimum(radius, knee))


def _power(piece: Piece, x: cp.Expression) -> list[Piece]:
    p = float(piece.expression.p.value)
    if p == 1:
        return [piece.on(x, piece.limit)]
    if p == 0 or np.any(piece.limit < 0):
        return []
    root, stretch = piece.limit ** (1 / p), piece.limit ** (1 / p - 1) / p
    if p > 1 and not _has_domain(piece.expression):
        return _within(piece, x, root, stretch)
    return [piece.on(x, root, stretch, int(np.sign(p)))]


def _has_domain(power: cp.Expression) -> bool:
    return bool(power.copy([cp.Variable()]).domain)


def _squares(piece: Piece, x: cp.Expression, divisor: cp.Expression) -> list[Piece]:
    if piece.sign < 0 or piece.expression.axis is not None or not trees.is_number(divisor):
        return []
    weight = trees.evaluate(divisor, {}).item()
    radius = np.sqrt(piece.limit * weight)
    return [piece.on(cp.norm(cp.vec(x, order="F")), radius, weight / (2 * radius))]


def _rising(
    inverse: Callable[[Array], Array], slope: Callable[[Array], Array]
) -> Callable[..., list[Piece]]:
    """An increasing function with this inverse, and this slope at its argument."""

    def rule(piece: Piece, x: cp.Expression) -> list[Piece]:
        limit = np.broadcast_to(inverse(piece.limit), piece.expression.shape)
        value = piece.expression.numeric([limit])
        is_inverse = np.allclose(value, piece.limit, SAME_LIMIT, 0)
        is_inverse |= np.allclose(inverse(value), limit, SAME_ARGUMENT, 0)
        return [piece.on(x, limit, 1 / slope(limit))] if is_inverse else []

    return rule


_RULES: dict[type, Callable[..., list[Piece]]] = {
    cp.AddExpression: _sum,
    NegExpression: _negated,
    cp.multiply: _product,
    DivExpression: _product,
    Promote: _promoted,
    cp.max: _extreme(1),
    cp.maximum: _extreme(1),
    cp.min: _extreme(-1),
    cp.minimum: _extreme(-1),
    cp.abs: _magnitude,
    cp.norm_inf: _magnitude,
    cp.huber: _huber,
    cp.Power: _power,
    cp.PowerApprox: _power,
    cp.quad_over_lin: _squares,
    cp.exp: _rising(np.log, np.exp),
    cp.log: _rising(np.exp, np.reciprocal),
    cp.log1p: _rising(np.expm1, lambda x: 1 / (1 + x)),
    cp.logistic: _rising(lambda y: y + np.log(-np.expm1(-y)), scipy.special.expit),
    cp.xexp: _rising(lambda y: scipy.special.lambertw(y).real, lambda x: (1 + x) * np.exp(x)),
}
