"""How large an expression is, where the search is."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from fdopt.convex.terms import trees
from fdopt.convex.terms.trees import Values
from fdopt.units import Array

_NUDGE = 1e-4


@dataclass(eq=False)
class Ruler:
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
        swings = np.zeros((len(self.samples), *expression.shape))
        for index in range(len(self.samples)):
            for variable in expression.variables():
                with np.errstate(invalid="ignore"):
                    moves = np.array(list(self._nudged(expression, index, variable)))
                    swings[index] += _finite(np.abs(moves - self._at(expression, index))).max(0)
        return swings.max(axis=0) / _NUDGE

    def size(self, expression: cp.Expression) -> Array:
        """A typical magnitude of each entry, even of one that passes through zero. Never zero."""
        return positive(np.maximum(self.magnitude(expression), 1e-3 * self.swing(expression)))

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

    def _nudged(self, expression: cp.Expression, index: int, x: cp.Variable) -> Iterator[Array]:
        # Differences of entries stand still when all move together, so some also move unevenly.
        for uneven in range(1 + (x.size > 1)):
            if (key := (index, x.id, uneven)) not in self._known:
                sample, order = self.samples[index], np.arange(x.size).reshape(x.shape)
                pattern = (order * 0.618 % 1) if uneven else 1.0
                step = _NUDGE * pattern * np.maximum(np.abs(sample[x]), self.units[x])
                self._known[key] = sample | {x: sample[x] + step}
            yield trees.remembered(expression, self._known[key])


def positive(sizes: Array) -> Array:
    return np.where(sizes > 1e-300, sizes, sizes.max(initial=0) if sizes.any() else 1.0)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
