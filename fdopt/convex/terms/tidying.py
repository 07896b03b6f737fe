"""Rewrites for the places where cvxpy would solve something other than what was written."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import psd_wrap

from fdopt.convex.terms import trees
from fdopt.convex.terms.rows import FINE_DENOMINATOR
from fdopt.errors import ModelError


def tidied(expression: cp.Expression, fixed: trees.Values) -> cp.Expression:
    """An equal expression, with the parameters in `fixed` as constants.

    Raises:
        ModelError: A copy of it has another value, so nothing that is built on it can be trusted.
    """

    def constant(node: cp.Expression) -> cp.Expression | None:
        if node.size and not node.variables() and all(p in fixed for p in node.parameters()):
            is_plain = isinstance(node, cp.Constant | psd_wrap) and not node.parameters()
            return node if is_plain else cp.Constant(trees.evaluate(node, fixed))
        return None

    tidy = trees.rebuilt(expression, constant, _rewritten)
    _check_equal(expression, tidy)
    return tidy


def _rewritten(node: cp.Expression) -> cp.Expression:
    if any(argument.size == 0 for argument in node.args) and type(node) is cp.Sum:
        return cp.Constant(np.zeros(node.shape))
    if type(node) is cp.PowerApprox and node.approx_error > 1e-10:
        # cvxpy solves 0.6667 as 2/3, and evaluates it as 0.6667.
        return cp.power(node.args[0], float(node.p.value), FINE_DENOMINATOR)
    if type(node) is cp.QuadForm and trees.is_number(node.args[1]):
        return _as_squares(*node.args)
    return node


def _as_squares(x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    """cvxpy's test of eigenvalues is absolute, so it finds a small matrix both convex and concave,
    and drops the small weights of an uneven one. On a unit diagonal the test has no scale."""
    values = trees.evaluate(matrix, {})
    roots = np.sqrt(np.abs(np.diag(values)))
    roots = np.where(roots > 0, roots, np.sqrt(np.abs(values).max()) or 1.0)
    even = (values + values.conj().T) / 2 / np.outer(roots, roots)
    if not x.is_affine():  # only the atom knows that it rises with x
        return cp.quad_form(cp.multiply(roots, cp.vec(x, order="F")), even)
    weights, vectors = np.linalg.eigh(even)
    factor = (np.sqrt(np.abs(weights)) * vectors).conj().T * roots
    signs = (1,) if isinstance(matrix, psd_wrap) else (1, -1)
    parts = [
        sign * cp.sum_squares(factor[kept] @ cp.vec(x, order="F"))
        for sign in signs
        if (kept := sign * weights > 1e-10).any()
    ]
    return sum(parts[1:], parts[0]) if parts else cp.Constant(0.0)


def _check_equal(original: cp.Expression, tidy: cp.Expression) -> None:
    """Compare with a copy on other leaves, as the solver will get it, at an arbitrary point."""
    rng, unset = np.random.default_rng(0), [p for p in original.parameters() if p.value is None]
    leaves = [*original.variables(), *unset]
    values = {leaf: rng.uniform(0.1, 0.2, leaf.shape) for leaf in leaves}
    others = {leaf: cp.Constant(value) + 0 * leaf for leaf, value in values.items()}
    copy = trees.substituted(tidy, others)
    wanted, got = trees.evaluate(original, values), trees.evaluate(copy, values)
    size = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
    if not np.allclose(got, wanted, rtol=1e-6, atol=1e-6 * size, equal_nan=True):
        raise ModelError("cvxpy does not copy it faithfully. Write it with other atoms.")
