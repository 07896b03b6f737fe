"""What stands in, for a solver, for the variables that terms bring."""

import cvxpy as cp
import numpy as np
import scipy.sparse

from fdopt.convex.terms import attributes, internals, trees
from fdopt.convex.terms.attributes import Structure
from fdopt.convex.terms.trees import Values
from fdopt.units import Array, Indices

OFF_DIAGONAL = 0.1  # of a typical matrix, which is then positive definite


def stand_in(symbol: cp.Variable, unit: Array | float) -> tuple[cp.Variable, cp.Expression]:
    """A plain real vector of size 1, and the symbol as a linear map of it.

    The map has the symbol's structure. Its sign, bounds and definiteness are left to rows.
    """
    structure = Structure.of(symbol)
    real, imag = (places(structure, part) for part in (structure.real, structure.imag))
    first = real.max() + 1
    variable = cp.Variable(max(first + imag.max() + 1, 1))

    def mapped(factors: Array, columns: Indices) -> cp.Expression:
        rows = np.flatnonzero(factors)
        entries = np.ravel(unit * factors)[rows], (rows, np.ravel(columns)[rows])
        matrix = scipy.sparse.csc_array(entries, (symbol.size, variable.size))
        return cp.reshape(matrix @ variable, symbol.shape, order="C")

    if symbol.shape == variable.shape and structure.real.all():
        scaled = cp.multiply(unit, variable)  # the same, and quicker to compile
    else:
        scaled = mapped(structure.real, real)
    if symbol.is_complex():
        scaled = scaled + 1j * mapped(structure.imag, first + imag)
    return variable, _with_properties(scaled, symbol)


def places(structure: Structure, part: Array) -> Indices:
    """Numbers the free entries of the real or the imaginary part. One that is always 0 gets −1."""
    return np.where(part, np.unique(structure.source[part != 0]).searchsorted(structure.source), -1)


def _with_properties(scaled: cp.Expression, symbol: cp.Variable) -> cp.Expression:
    """cvxpy's rules must know of the stand-in what they knew of the symbol."""
    if symbol.is_nonneg():
        scaled = internals.nonneg_wrap(scaled)
    if symbol.is_nonpos():
        scaled = internals.nonpos_wrap(scaled)
    if symbol.ndim != 2 or symbol.shape[0] != symbol.shape[1]:
        return scaled
    if symbol.is_complex():  # cvxpy compiles no other wrap of a complex matrix
        return cp.hermitian_wrap(scaled) if symbol.is_hermitian() else scaled
    if sign := attributes.definiteness(symbol):
        return cp.psd_wrap(scaled) if sign > 0 else internals.nsd_wrap(scaled)
    return cp.symmetric_wrap(scaled) if symbol.is_symmetric() else scaled


def solved(stand_ins: Values, units: Values, snap: float = 0.0) -> Values:
    """Their values after a solve, within their attributes. Entries under `snap` are zero."""
    values = {}
    for symbol, expression in stand_ins.items():
        value = expression.variables()[0].value
        value = np.zeros(symbol.shape) if value is None else trees.evaluate(expression, {})
        value = np.where(np.abs(value) < snap * units[symbol], 0, value)
        if sign := attributes.definiteness(symbol):
            value = sign * _semidefinite(sign * value, units[symbol])
        if not symbol.is_complex():
            low, high = attributes.box(symbol)
            if attributes.is_mirrored(symbol):
                low, high = np.maximum(low, low.mT), np.minimum(high, high.mT)
            value = np.clip(value, low, high)
        values[symbol] = np.asarray(value)
    return values


def _semidefinite(matrices: Array, units: Array) -> Array:
    """With the diagonal raised just enough, which keeps every zero and symmetry beside it."""
    least = np.linalg.eigvalsh(matrices / diagonal_means(units))[..., :1, None]
    return matrices - np.minimum(least, 0) * units * np.eye(units.shape[-1])


def diagonal_means(sizes: Array) -> Array:
    """√(sᵢᵢ·sⱼⱼ). Dividing a matrix by it evens the diagonal, and keeps its eigenvalues' signs."""
    roots = np.sqrt(np.diagonal(sizes, axis1=-2, axis2=-1))
    return roots[..., None] * roots[..., None, :]


def typical(symbol: cp.Variable, unit: Array | float) -> Array:
    """A value of that size and of the symbol's structure, inside the domain of most atoms."""
    sizes = np.broadcast_to(unit, symbol.shape)
    if symbol.ndim >= 2 and symbol.shape[-1] == symbol.shape[-2]:
        beside = np.minimum(sizes, diagonal_means(sizes)) if symbol.is_hermitian() else sizes
        sizes = np.where(np.eye(symbol.shape[-1]), sizes, OFF_DIAGONAL * beside)
    return np.asarray(sizes * direction(symbol))


def direction(symbol: cp.Variable) -> Array:
    """A value with the symbol's sign and structure, in which every free part has size 1."""
    is_negative = symbol.is_nonpos() or attributes.definiteness(symbol) < 0
    return Structure.of(symbol).ones * (-1 if is_negative else 1)
