"""Rows that equal the terms, and are of a size that solvers can handle.

Left alone, `1e-10 * p <= 1e-13` comes back "optimal" and violated many times over, because it is
far inside every solver's tolerance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from fdopt.convex.scaled.balancing import balanced
from fdopt.convex.scaled.inversion import Piece, inverted
from fdopt.convex.scaled.magnitudes import Magnitudes, positive
from fdopt.convex.scaled.own import diagonal_means
from fdopt.convex.terms.reading import Term, Terms, blaming
from fdopt.convex.terms.rows import Row
from fdopt.convex.terms.trees import Values
from fdopt.units import Array

STALE = 100  # a size that is off by this factor costs digits that the answer needs
UNEVEN = 1e4  # diagonal entries this far apart leave the lesser half of a solver's digits


@dataclass(frozen=True, eq=False)
class Limit:
    """`excess` ≤ 0, or = 0: part of a row, divided by its `size`, still on the view's symbols.

    Attributes:
        give: How far `excess` may rise per unit by which the user's row is loosened.
        has_constant: Whether each entry holds something to a number other than zero.
    """

    term: Term
    row: Row
    excess: cp.Expression
    size: Array
    give: Array
    has_constant: Array


def limits_of(term: Term, rows: Iterable[Row], magnitudes: Magnitudes) -> Iterator[Limit]:
    with blaming(term.label):
        for row in rows:
            for piece in (_evened(piece, magnitudes) for piece in inverted(row)):
                x, limit = piece.expression, piece.limit
                sizes = np.broadcast_arrays(
                    np.abs(limit), magnitudes.magnitude(x), magnitudes.swing(x)
                )
                size = positive(np.maximum.reduce(sizes))
                excess = cp.multiply(piece.sign / size, balanced(x, magnitudes, size.max()) - limit)
                yield Limit(term, row, excess, size, np.abs(piece.give) / size, limit != 0)


def _evened(piece: Piece, magnitudes: Magnitudes) -> Piece:
    """A matrix inequality with an even diagonal, if its own is far from it. That has no price."""
    if type(piece.expression) is not cp.lambda_max or np.any(piece.limit):
        return piece
    matrix = piece.expression.args[0]
    means = diagonal_means(magnitudes.size(matrix))
    if means.max() < UNEVEN * means.min():
        return piece
    evened = cp.lambda_max(cp.multiply(1 / means, matrix))
    return replace(piece, expression=evened, give=0 * piece.give)


@dataclass(frozen=True, eq=False)
class Scaled:
    """All terms at one set of magnitudes. Rows with no variable are left to the judge."""

    terms: Terms
    magnitudes: Magnitudes

    @cached_property
    def limits(self) -> list[Limit]:
        return [
            limit
            for term in self.terms.each
            for limit in limits_of(term, term.tidy_rows, self.magnitudes)
            if limit.excess.variables()
        ]

    @cached_property
    def sizes(self) -> list[float]:
        """Of the objective's numerator, and of its denominator. A constant added is no size."""
        numerator, *denominator = self.terms.goal.parts
        sizes = [self.magnitudes.swing(numerator), *map(self.magnitudes.size, denominator)]
        if denominator:
            sizes[0] = np.maximum(sizes[0], self.magnitudes.magnitude(numerator))
        return [float(positive(size)) for size in sizes]

    @property
    def size(self) -> float:
        """Of the whole objective."""
        return self.sizes[0] / (self.sizes[1] if len(self.sizes) > 1 else 1.0)

    @cached_property
    def objective(self) -> list[cp.Expression]:
        """Each of those two, divided by its size."""
        with blaming(self.terms.goal.label):
            parts = zip(self.terms.goal.parts, self.sizes, strict=True)
            return [balanced(part, self.magnitudes, size) / size for part, size in parts]

    def differs_from(self, other: "Scaled") -> bool:
        """Whether any row, variable or the objective has a size that is far from the other's."""

        def sizes(scaled: Scaled) -> Array:
            units = [np.max(unit) for unit in scaled.magnitudes.units.values()]
            return np.log([*scaled.sizes, *units, *(limit.size.max() for limit in scaled.limits)])

        own = {symbol: self.magnitudes.units[symbol] for symbol in self.terms.own}
        is_stale = np.abs(sizes(self) - sizes(other)).max() > np.log(STALE)
        return bool(is_stale) or are_far(own, other.magnitudes.units)


def are_far(units: Values, others: Values) -> bool:
    """Whether any entry of `units` is stale beside the same entry of `others`."""
    return any(np.abs(np.log(unit / others[x])).max() > np.log(STALE) for x, unit in units.items())
