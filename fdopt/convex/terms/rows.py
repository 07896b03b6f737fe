"""Every kind of cvxpy constraint, and every atom's domain, as rows of one kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import cvxpy as cp
import numpy as np
from cvxpy import constraints

from fdopt.convex.terms import attributes, trees
from fdopt.errors import ModelError

# Exponents are solved as fractions. With denominators this large, they are right to about 1e-10.
FINE_DENOMINATOR = 2**20


class Source(Enum):
    WRITTEN = "by the user"
    ATTRIBUTE = "a bound, sign or symmetry that comes with a variable or an atom"
    DOMAIN = "where an atom has a value; it holds with no tolerance"


@dataclass(frozen=True, eq=False)
class Row:
    """`excess` ≤ 0, or = 0, entry by entry.

    Attributes:
        depth: How many layers of domains must hold before the row has a value.
    """

    excess: cp.Expression
    is_equality: bool = False
    source: Source = Source.WRITTEN
    depth: int = 0


def written_rows(constraint: cp.Constraint) -> list[Row]:
    return [
        Row(excess, is_equality, Source.WRITTEN, _depth(excess))
        for excess, is_equality in _excesses(constraint)
    ]


def implied_rows(expression: cp.Expression) -> list[Row]:
    """The domains of its atoms, and the attributes of its variables."""
    return [
        Row(excess, is_equality, _source(node, is_equality), _depth(excess))
        for node in trees.nodes(expression)
        for excess, is_equality in _own_domain(node)
    ]


def _source(node: cp.Expression, is_equality: bool) -> Source:
    return Source.DOMAIN if node.args and not is_equality else Source.ATTRIBUTE


def _own_domain(node: cp.Expression) -> Iterator[tuple[cp.Expression, bool]]:
    if not node.args:
        conditions = attributes.conditions(node) if isinstance(node, cp.Variable) else []
    elif node.is_atom_affine():
        conditions = []
    else:
        conditions = node.domain  # the atom's own conditions, and then its arguments'
        del conditions[len(conditions) - sum(len(argument.domain) for argument in node.args) :]
    for condition in conditions:
        for excess, is_equality in _excesses(condition):
            is_given = node.args and not is_equality and excess.is_nonpos()
            if not is_given and not trees.is_number(excess):
                yield excess, is_equality


def _depth(expression: cp.Expression) -> int:
    depths = [
        1 + _depth(excess)
        for node in trees.nodes(expression)
        if node.args and type(node) is not cp.lambda_max  # whose domain is symmetry alone
        for excess, _ in _own_domain(node)
    ]
    return max(depths, default=0)


def _excesses(constraint: cp.Constraint) -> list[tuple[cp.Expression, bool]]:
    if any(argument.size == 0 for argument in constraint.args):
        return []
    if type(constraint) in (constraints.Equality, cp.Zero):
        excess = constraint.expr
        parts = [cp.real(excess), cp.imag(excess)] if excess.is_complex() else [excess]
        return [(part, True) for part in parts]
    return [(excess, False) for excess in _inequalities(constraint)]


def _inequalities(constraint: cp.Constraint) -> list[cp.Expression]:
    kind, arguments = type(constraint), constraint.args
    if kind in (constraints.Inequality, cp.NonPos):
        return [constraint.expr]
    if kind is cp.NonNeg:
        return [-constraint.expr]
    if kind is cp.SOC:
        radius, vectors = arguments
        if vectors.ndim < 2:
            return [cp.norm(cp.vec(vectors, order="F")) - cp.sum(radius)]
        return [cp.norm(vectors, axis=constraint.axis) - radius]
    if kind is cp.PSD and constraint.expr.ndim == 2:
        return [cp.lambda_max(-(constraint.expr + constraint.expr.H) / 2)]
    if kind is cp.ExpCone:
        x, y, z = arguments
        if trees.is_number(y) and np.all(y.value > 0):
            return [cp.multiply(y, cp.exp(x / y)) - z]
        return [x + cp.rel_entr(y, z)]
    if kind is cp.RelEntrConeQuad:
        return [cp.rel_entr(*arguments[:2]) - arguments[2]]
    if kind in (cp.PowCone3D, cp.PowCone3DApprox):
        x, y, z = (cp.vec(argument, order="F") for argument in arguments)
        alpha = np.broadcast_to(np.ravel(constraint.alpha.value, order="F"), z.shape)
        return _under_means(cp.vstack([x, y]), z, np.array([alpha, 1 - alpha]))
    if kind is cp.PowConeND:
        bases, z, alpha = arguments[0], cp.vec(arguments[1], order="F"), constraint.alpha.value
        if bases.ndim == 1:
            return _under_means(bases[:, None], z, np.reshape(alpha, (-1, 1)))
        return _under_means(*((bases.T, z, alpha.T) if constraint.axis else (bases, z, alpha)))
    if kind is cp.FiniteSet:
        raise ModelError("It picks from a finite set, which is not convex. Relax it.")
    raise ModelError(
        f"It holds a {kind.__name__}, which fdopt cannot judge. Write it with <=, >=, == or <<."
    )


def _under_means(bases: cp.Expression, z: cp.Expression, weights: np.ndarray) -> list:
    """abs(z_j) ≤ the weighted geometric mean of column j."""
    return [
        cp.abs(z[j]) - cp.geo_mean(bases[:, j], list(weights[:, j]), FINE_DENOMINATOR)
        for j in range(z.size)
    ]
