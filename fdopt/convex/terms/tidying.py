"""Rewrites for the places where cvxpy would solve something other than what was written."""

import cvxpy as cp
import numpy as np

from fdopt.convex.terms import trees
from fdopt.convex.terms.internals import DivExpression, NegExpression, Promote, diag_vec
from fdopt.convex.terms.rows import FINE_DENOMINATOR
from fdopt.errors import ModelError

NEGLIGIBLE = 1e-10  # an error in an exponent, or an eigenvalue of a matrix with a unit diagonal
FAITHFUL = 1e-6  # a copy's relative error; a fine exponent's stays far under it


def tidied(expression: cp.Expression, fixed: trees.Values) -> cp.Expression:
    """An equal expression, with the parameters in `fixed` as constants.

    Raises:
        ModelError: A copy of it has another value, so nothing that is built on it can be trusted.
    """

    def constant(node: cp.Expression) -> cp.Expression | None:
        if node.size and not node.variables() and all(p in fixed for p in node.parameters()):
            is_plain = isinstance(node, cp.Constant | cp.psd_wrap) and not node.parameters()
            return node if is_plain else cp.Constant(trees.evaluate(node, fixed))
        return None

    def rewritten(node: cp.Expression) -> cp.Expression:
        if node.args and (settings := trees.settings(node)) and all(p in fixed for p in settings):
            data = [float(x.value) if isinstance(x, cp.Expression) else x for x in node.get_data()]
            node = type(node)(*node.args, *data)
        return _rewritten(node)

    tidy = trees.rebuilt(expression, constant, rewritten)
    _check_equal(expression, tidy)
    return tidy


def _rewritten(node: cp.Expression) -> cp.Expression:
    if any(argument.size == 0 for argument in node.args) and type(node) is cp.Sum:
        return cp.Constant(np.zeros(node.shape))
    if type(node) is cp.PowerApprox and node.approx_error > NEGLIGIBLE:
        # cvxpy solves 0.6667 as 2/3, and evaluates it as 0.6667.
        return cp.power(node.args[0], float(node.p.value), FINE_DENOMINATOR)
    return _quadratic(*node.args) if type(node) is cp.QuadForm else node


def _quadratic(x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    """With the matrix's parameters outside the form where they can be, so that it stays DPP."""
    kind, parts = type(matrix), matrix.args
    if trees.is_number(matrix):
        return _as_squares(x, matrix)
    if kind is cp.AddExpression and all(part.is_hermitian() for part in parts):
        return sum(_quadratic(x, part) for part in parts)
    if kind is cp.psd_wrap and parts[0].is_psd():
        return _quadratic(x, *parts)
    if kind is NegExpression:
        return -_quadratic(x, *parts)
    if kind is diag_vec and matrix.is_real():
        entries = cp.vec(cp.abs(x) if x.is_complex() else x, order="F")
        return cp.vec(parts[0], order="F") @ cp.square(entries)
    if kind in (cp.multiply, DivExpression) and matrix.is_real():
        for factor, rest in (parts[::-1], parts)[: 1 + (kind is cp.multiply)]:
            if type(factor) is Promote or _is_uniform(factor):
                number = cp.sum(factor.args[0]) if factor.args else factor[0, 0].value
                return _quadratic(x, rest) * (number if kind is cp.multiply else 1 / number)
    return cp.QuadForm(x, matrix)


def _is_uniform(matrix: cp.Expression) -> bool:
    return isinstance(matrix, cp.Constant) and not np.ptp(trees.evaluate(matrix, {}))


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
    signs = (1,) if isinstance(matrix, cp.psd_wrap) else (1, -1)
    parts = [
        sign * cp.sum_squares(factor[kept] @ cp.vec(x, order="F"))
        for sign in signs
        if (kept := sign * weights > NEGLIGIBLE).any()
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
    if not np.allclose(got, wanted, rtol=FAITHFUL, atol=FAITHFUL * size, equal_nan=True):
        raise ModelError("cvxpy does not copy it faithfully. Write it with other atoms.")
