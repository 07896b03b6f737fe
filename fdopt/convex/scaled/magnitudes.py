"""How large an expression is, where the search is. In this package that is its *size*."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from fdopt.convex.terms import trees
from fdopt.convex.terms.attributes import Structure
from fdopt.convex.terms.trees import Values
from fdopt.units import Array, Indices

_NUDGE = 1e-4  # a relative move that is small, and still far over rounding
LEAST_SWING = 1e-3  # what passes through zero is as large as this part of its swing
TINY = 1e-300  # under it, a number's inverse may overflow
_GOLDEN = 0.618  # its multiples, modulo 1, are as far from each other as any can be


@dataclass(eq=False)
class Magnitudes:
    """Measures at a few `samples`, for variables that move by about their `units`."""

    samples: list[Values]
    units: Values
    _known: dict[tuple, Values] = field(default_factory=dict)

    def values(self, expression: cp.Expression) -> Array:
        """Its value at each sample, stacked."""
        return np.array([self._at(expression, index) for index in range(len(self.samples))])

    def magnitude(self, expression: cp.Expression) -> Array:
        return _finite(np.abs(self.values(expression))).max(axis=0)

    def swing(self, expression: cp.Expression) -> Array:
        """How far each entry moves when the variables move by their units, to first order."""
        variables, swings = expression.variables(), []
        for index in range(len(self.samples)):
            apart = [self._change(expression, index, [x]) for x in variables]
            swings.append(sum(apart, np.zeros(expression.shape)))
            if len(variables) > 1:  # the least of two equal rates rises only when both do
                swings.append(self._change(expression, index, variables))
        return np.max(swings, axis=0) / _NUDGE

    def size(self, expression: cp.Expression) -> Array:
        """A typical magnitude of each entry, even of one that passes through zero. Never zero."""
        return positive(
            np.maximum(self.magnitude(expression), LEAST_SWING * self.swing(expression))
        )

    def gain(self, expression: cp.Expression, node: cp.Expression, step: float) -> float:
        """How fast the expression changes with one of its inner nodes."""
        moved = self.samples[0] | {node: self._at(node, 0) + step}
        with np.errstate(invalid="ignore"):
            change = np.abs(trees.evaluate(expression, moved) - self._at(expression, 0))
        return float(_finite(change).max() / step)

    def _at(self, expression: cp.Expression, index: int) -> Array:
        return trees.remembered(
            expression, self._known.setdefault((index,), {**self.samples[index]})
        )

    def _change(self, expression: cp.Expression, index: int, moving: list[cp.Variable]) -> Array:
        sample, moves = self.samples[index], []
        # Differences of entries stand still when all move together, so some also move unevenly.
        for is_uneven in range(1 + (len(moving) == 1 and moving[0].size > 1)):
            if (key := (index, is_uneven, *(x.id for x in moving))) not in self._known:
                self._known[key] = sample | {
                    x: self._nudged(x, sample[x], is_uneven) for x in moving
                }
            moves.append(trees.remembered(expression, self._known[key]))
        with np.errstate(invalid="ignore"):
            return _finite(np.abs(np.array(moves) - self._at(expression, index))).max(axis=0)

    def _nudged(self, x: cp.Variable, value: Array, is_uneven: int) -> Array:
        pattern = np.arange(x.size).reshape(x.shape) * _GOLDEN % 1 if is_uneven else 1.0
        if x.is_complex():
            pattern = pattern * Structure.of(x).ones
        return value + _NUDGE * pattern * np.maximum(np.abs(value), self.units[x])


def uneven(indices: Indices) -> Array:
    """A factor from 0.5 to 1 for each index. Neighbours differ, so their parts do not cancel."""
    return 0.5 + indices * _GOLDEN % 0.5


def positive(sizes: Array) -> Array:
    return np.where(sizes > TINY, sizes, sizes.max(initial=0) if sizes.any() else 1.0)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
