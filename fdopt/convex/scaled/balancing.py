"""Bringing the arguments of atoms near 1, since cvxpy turns those into rows too.

Rules go by an atom's exact type. Each rewrite is checked against the original, and an atom with no
rule, or one that fails the check, stays as it is.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from fdopt.convex.scaled.magnitudes import LEAST_SWING, TINY, Magnitudes
from fdopt.convex.scaled.own import diagonal_means
from fdopt.convex.terms import trees
from fdopt.units import Array

EQUAL = 1e-9  # the relative error of a rewrite that is only rounding
HEADROOM = 100  # an exponential that decides its row is at most this, once it is shifted
FAR_KNEE = 1e3  # in sizes. Bringing a huber's knee in to there only lowers it, so no bound suffers
MAX_EXPONENT = 600  # past it, exp and its inverse leave the range of a float


def balanced(expression: cp.Expression, magnitudes: Magnitudes, size: float) -> cp.Expression:
    """An equal expression. `size` is that of the row or objective which it makes up."""
    # An exponential may be e^-100 at the samples and still decide the answer.
    needs = {
        node: size / gain
        for node in trees.nodes(expression)
        if type(node) is cp.exp and (gain := magnitudes.gain(expression, node, 1.0))
    }

    def rewrite(node: cp.Expression) -> cp.Expression:
        if node.is_affine() or not node.args:
            return node
        atom = node.copy([rewrite(argument) for argument in node.args])
        if type(node) is cp.exp:
            new = _exponential(atom, magnitudes, needs.get(node, 0.0))
        elif rule := _RULES.get(type(node)):
            new = rule(atom, magnitudes)
        else:
            return atom
        return new if _is_equal(new, atom, magnitudes) else atom

    return rewrite(expression)


def _is_equal(new: cp.Expression, old: cp.Expression, magnitudes: Magnitudes) -> bool:
    wanted, got = magnitudes.values(old), magnitudes.values(new)
    has_value = np.isfinite(wanted)
    slack = EQUAL * np.maximum(magnitudes.magnitude(old), LEAST_SWING * magnitudes.swing(old))
    is_close = np.abs(np.where(has_value, got, 0) - np.where(has_value, wanted, 0)) <= slack
    return bool(is_close.all()) and (new.curvature == old.curvature)


def _over(x: cp.Expression, size: Array | float) -> cp.Expression:
    return cp.multiply(1 / size, x)


def _homogeneous(
    degree: float = 1, num_arguments: int | None = None
) -> Callable[..., cp.Expression]:
    """f(m·x) = m^degree·f(x), where x is the first `num_arguments` arguments."""

    def rule(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
        moving, fixed = atom.args[:num_arguments], atom.args[num_arguments or len(atom.args) :]
        size = max(magnitudes.size(argument).max() for argument in moving)
        return size**degree * atom.copy([*(_over(x, size) for x in moving), *fixed])

    return rule


def _entrywise(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    """Homogeneous in each entry on its own, so uneven entries each get their own size."""
    size = np.maximum.reduce([np.broadcast_to(magnitudes.size(x), atom.shape) for x in atom.args])
    degree = float(atom.p.value) if isinstance(atom, cp.Power) else 1.0
    with np.errstate(over="ignore"):
        factor = size**degree
    if not np.all((factor > TINY) & (factor < 1 / TINY)):
        return atom
    return cp.multiply(factor, atom.copy([_over(x, size) for x in atom.args]))


def _least(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    """The least of several is as large as the small ones, whatever the large ones are."""
    size = magnitudes.size(atom) if type(atom) is cp.minimum else magnitudes.size(atom).max()
    return cp.multiply(size, atom.copy([_over(x, size) for x in atom.args]))


def _geometric_mean(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    sizes = magnitudes.size(atom.args[0])
    return cp.multiply(atom.numeric([sizes]), atom.copy([_over(atom.args[0], sizes)]))


def _logarithm(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    x = 1 + atom.args[0] if type(atom) is cp.log1p else atom.args[0]
    size = magnitudes.size(x)
    return cp.log(_over(x, size)) + np.log(size)


def _exponential(atom: cp.Expression, magnitudes: Magnitudes, need: float) -> cp.Expression:
    exponents = np.nan_to_num(magnitudes.values(atom.args[0]), nan=0).max(axis=0)
    least = np.log(need / HEADROOM) if need else -np.inf
    shift = np.clip(np.maximum(exponents, least), -MAX_EXPONENT, MAX_EXPONENT)
    return cp.multiply(np.exp(shift), cp.exp(atom.args[0] - shift))


def _entropy(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    x, size = atom.args[0], magnitudes.size(atom.args[0])
    return cp.multiply(size, cp.entr(_over(x, size))) - cp.multiply(np.log(size), x)


def _huber(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    size = magnitudes.size(atom.args[0]).max()
    return size**2 * cp.huber(_over(atom.args[0], size), min(atom.M.value / size, FAR_KNEE))


def _square_over(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    (x, y), (top, bottom) = atom.args, (magnitudes.size(argument).max() for argument in atom.args)
    return top**2 / bottom * atom.copy([_over(x, top), _over(y, bottom)])


def _log_determinant(atom: cp.Expression, magnitudes: Magnitudes) -> cp.Expression:
    means = diagonal_means(magnitudes.size(atom.args[0]))
    return cp.log_det(_over(atom.args[0], means)) + np.log(np.diagonal(means)).sum()


_RULES: dict[type, Callable[[cp.Expression, Magnitudes], cp.Expression]] = {
    **dict.fromkeys(
        (cp.max, cp.cummax, cp.sum_largest, cp.norm1, cp.norm_inf, cp.Pnorm, cp.PnormApprox),
        _homogeneous(),
    ),
    **dict.fromkeys(
        (cp.lambda_max, cp.lambda_sum_largest, cp.sigma_max, cp.normNuc), _homogeneous()
    ),
    **dict.fromkeys(
        (cp.abs, cp.maximum, cp.Power, cp.PowerApprox, cp.rel_entr, cp.kl_div), _entrywise
    ),
    cp.dotsort: _homogeneous(num_arguments=1),
    cp.QuadForm: _homogeneous(degree=2, num_arguments=1),
    cp.tr_inv: _homogeneous(degree=-1),
    cp.min: _least,
    cp.minimum: _least,
    cp.GeoMean: _geometric_mean,
    cp.GeoMeanApprox: _geometric_mean,
    cp.log: _logarithm,
    cp.log1p: _logarithm,
    cp.entr: _entropy,
    cp.huber: _huber,
    cp.quad_over_lin: _square_over,
    cp.MatrixFrac: _square_over,
    cp.log_det: _log_determinant,
}
