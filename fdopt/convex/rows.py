"""One cvxpy constraint of a user's term: scaled for the solver, and judged in the user's units."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from fdopt.convex.scaling import Ruler, value_of
from fdopt.convex.view import Stage
from fdopt.units import Array


class Row:
    """`excess` ≤ 0, or = 0, where `excess` is the left side minus the right.

    Attributes:
        level: What violations are relative to: the row's constant, such as the limit in
            `power <= limit`, or its typical size where it has none.
        scaled: `excess` as the solver gets it.
    """

    def __init__(self, constraint: cp.Constraint, stage: Stage, ruler: Ruler) -> None:
        self.is_equality = isinstance(constraint, Equality | Zero)
        self.excess = -constraint.expr if isinstance(constraint, NonNeg) else constraint.expr
        span, self._at_zero = ruler.span(*constraint.args), ruler.at_zero_power(self.excess)
        self.level = np.where(np.abs(self._at_zero) > 1e-13 * span, np.abs(self._at_zero), span)
        self.scale = np.maximum(self.level, 1e-4 * span)
        self.scaled = cp.multiply(1 / self.scale, ruler.balanced(self.excess))
        self._stage, self._gradients = stage, None

    def slack(self) -> Array:
        excess = np.nan_to_num(value_of(self.excess), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        return -np.abs(excess) if self.is_equality else -excess

    def shrink_factors(self) -> Iterator[tuple[cp.Variable, Array | float]]:
        """How to scale the powers down so that this row holds exactly, if that is a cure.

        It is a cure for a ceiling on power, which holds at zero power and is convex. This makes
        a mask far under the solver's tolerance hold, and a forbidden channel exactly silent.
        """
        excess = np.ravel(value_of(self.excess), order="F")
        if not (excess > 0).any() or self._stage.own_variables(self.excess):
            return
        if not self.excess.is_affine():
            room = -np.ravel(self._at_zero, order="F")[excess > 0]
            if (room > 0).all():
                factor = float(np.min(room / (room + excess[excess > 0])))
                yield from ((variable, factor) for variable in self.excess.variables())
            return
        gradients = self._affine_gradients()
        load = sum((slopes.T @ variable.value for variable, slopes in gradients), 0 * excess)
        curable = (excess > 0) & (load >= excess)
        for _, slopes in gradients:
            curable &= np.ravel(slopes.min(axis=0).toarray()) >= 0
        cuts = np.divide(excess, load, out=np.zeros(excess.size), where=curable)
        for variable, slopes in gradients:
            yield variable, 1 - np.ravel((slopes > 0).multiply(cuts).max(axis=1).toarray())

    def _affine_gradients(self) -> list[tuple[cp.Variable, scipy.sparse.csr_array]]:
        if self._gradients is None or self.excess.parameters():
            self._gradients = [  # type: ignore[assignment]
                (leaf, scipy.sparse.csr_array(g if scipy.sparse.issparse(g) else np.atleast_2d(g)))
                for leaf, g in self.excess.grad.items()
            ]
        return self._gradients or []


class Cone:
    """A cone constraint. Dividing all its arguments by one number leaves it the same cone."""

    def __init__(self, constraint: cp.Constraint, ruler: Ruler) -> None:
        self.level = max(float(ruler.span(argument).max()) for argument in constraint.args)
        self.scaled = constraint.copy([argument / self.level for argument in constraint.args])
        # A copy keeps the id of its original, and two constraints of a problem must not share one.
        self.scaled.id = cp.lin_ops.lin_utils.get_id()

    def slack(self) -> Array:
        if isinstance(self.scaled, cp.SOC):
            radius, vectors = (value_of(argument) for argument in self.scaled.args)
            lengths = np.linalg.norm(np.atleast_1d(vectors), axis=self.scaled.axis)
            return self.level * (radius - lengths)
        if isinstance(self.scaled, cp.ExpCone):
            x, y, z = (value_of(argument) for argument in self.scaled.args)
            with np.errstate(all="ignore"):
                return self.level * np.minimum(z - np.where(y > 0, y * np.exp(x / y), x.clip(0)), y)
        return -self.level * np.asarray(self.scaled.residual, dtype=float)


def as_row(constraint: cp.Constraint, stage: Stage, ruler: Ruler) -> Row | Cone:
    if isinstance(constraint, Inequality | Equality | NonNeg | Zero):
        return Row(constraint, stage, ruler)
    return Cone(constraint, ruler)
