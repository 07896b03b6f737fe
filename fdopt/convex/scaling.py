"""Bringing a user's expressions to a size that solvers can handle.

Left alone, `1e-10 * p <= 1e-13` comes back "optimal" and violated many times over, because it is
far inside every solver's tolerance. So each row is divided by its own size, and so is the
argument of each atom inside it, since cvxpy turns those into rows too.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy import atoms
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean

from fdopt.convex.view import Stage
from fdopt.model.normalised import Point
from fdopt.units import Array

# Atoms with f(m·x) = m·f(x).
_HOMOGENEOUS = (
    atoms.abs,
    atoms.max,
    atoms.maximum,
    atoms.min,
    atoms.minimum,
    atoms.norm1,
    atoms.norm_inf,
    atoms.Pnorm,
    atoms.sum_largest,
    GeoMean,
)


class Ruler:
    """Measures expressions at a few typical points."""

    def __init__(self, stage: Stage, c: float) -> None:
        self._stage = stage
        size, (ms_unit, bs_unit) = stage.link.size, stage.units
        ramp = np.linspace(0.4, 1.3, size)
        self._zero = Point(np.zeros(size), np.zeros(size), c)
        # The uneven point sizes rows such as p_m - p_b, which vanish at equal power, and its
        # other notch sizes the SI of the channel under the first.
        self._typical = [
            Point(np.full(size, ms_unit), np.full(size, bs_unit), c),
            Point(ramp * ms_unit, ramp[::-1] ** 2 * bs_unit, 1.0 if c > 1.25 else float(size)),
        ]

    def span(self, *expressions: cp.Expression) -> Array:
        """The largest typical magnitude of the expressions, entry by entry. Never zero."""
        span = np.zeros(np.broadcast_shapes(*(item.shape for item in expressions)))
        # A user's own variables have no typical size. They count only where nothing else does.
        for own in (0.0, 1.0):
            values = [self._at(point, item, own) for point in self._typical for item in expressions]
            span = np.where(span > 0, span, np.abs(np.broadcast_arrays(*values)).max(axis=0))
            if span.all():
                break
        return np.where(span > 0, span, span.max() or 1.0)

    def at_zero_power(self, expression: cp.Expression) -> Array:
        return self._at(self._zero, expression, 0.0)

    def _at(self, point: Point, expression: cp.Expression, own: float) -> Array:
        self._stage.move_to(point)
        for variable in self._stage.own_variables(expression):
            variable.project_and_assign(np.full(variable.shape, own))
        return np.nan_to_num(value_of(expression), nan=0, posinf=0, neginf=0)

    def balanced(self, expression: cp.Expression) -> cp.Expression:
        """An equal expression, in which the arguments of the common atoms are near 1."""
        if expression.is_affine() or self._stage.is_rate(expression):
            return expression
        arguments = [self.balanced(argument) for argument in expression.args]
        restore, count = _scaling_rule(expression)
        size = max((float(self.span(item).max()) for item in arguments[:count]), default=1.0)
        if 1e-2 < size < 1e2:
            return expression.copy(arguments)
        scaled = [item / size for item in arguments[:count]] + arguments[count:]
        return restore(expression.copy(scaled), size)


def _scaling_rule(atom: cp.Expression) -> tuple[Callable[[cp.Expression, float], object], int]:
    """How f(x) follows from f(x/m) and m, and how many arguments make up x."""
    if isinstance(atom, _HOMOGENEOUS):
        return lambda scaled, m: m * scaled, len(atom.args)
    if isinstance(atom, Power):
        return lambda scaled, m: m ** float(atom.p.value) * scaled, 1
    if isinstance(atom, atoms.quad_over_lin | atoms.QuadForm):
        return lambda scaled, m: m**2 * scaled, 1
    if isinstance(atom, atoms.log):
        return lambda scaled, m: scaled + np.log(m), 1
    return lambda scaled, m: scaled, 0


def value_of(expression: cp.Expression) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(expression.value, dtype=float)
