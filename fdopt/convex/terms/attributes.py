"""What the attributes of a variable mean: a structure for its entries, and constraints on them."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse

from fdopt.convex.terms import trees
from fdopt.errors import ModelError
from fdopt.units import Array, Indices

_SIGNS = ("nonneg", "nonpos", "pos", "neg", "bounds")
_STRUCTURES = ("complex", "imag", "symmetric", "hermitian", "PSD", "NSD", "diag", "sparsity")
_DISCRETE = ("boolean", "integer")
KNOWN = frozenset((*_SIGNS, *_STRUCTURES, *_DISCRETE))


def check(variable: cp.Variable) -> None:
    """Raise if it has attributes that would be misread."""
    given = {name for name in variable.attributes if _has(variable, name)}
    if given.intersection(_DISCRETE):
        raise ModelError("It has an integer variable, which is not convex. Relax it.")
    unknown = given - KNOWN or (given.intersection(_SIGNS) if variable.is_complex() else ())
    if unknown:
        raise ModelError(
            f"It has a {'complex ' * variable.is_complex()}variable with {min(unknown)}, which "
            "fdopt cannot judge. Write that as a constraint on real expressions."
        )


def _has(variable: cp.Variable, *names: str) -> bool:
    values = (variable.attributes[name] for name in names)
    return any(len(value) if hasattr(value, "__len__") else value for value in values)


@dataclass(frozen=True, eq=False)
class Structure:
    """The values that a variable can take at all. Each array has the variable's shape.

    Attributes:
        source: The flat index of the entry that each one copies: itself, or its mirror image.
        real, imag: The factor, 0 or ±1, on that entry's real part and on its imaginary part.
    """

    source: Indices
    real: Array
    imag: Array

    @classmethod
    def of(cls, variable: cp.Variable) -> "Structure":
        shape = variable.shape
        source, is_free = np.arange(variable.size).reshape(shape), np.ones(shape)
        if _has(variable, "diag"):
            is_free = is_free * np.eye(shape[-1])
        if _has(variable, "sparsity"):
            is_free = np.zeros(shape)
            is_free[tuple(variable.sparse_idx)] = 1
        real, imag = is_free * (not variable.is_imag()), is_free * variable.is_complex()
        if _has(variable, "hermitian", "PSD", "NSD"):
            imag = imag * np.sign(source.mT - source)
        if is_mirrored(variable):
            source = np.minimum(source, source.mT)
        return cls(source, real, imag)

    @property
    def ones(self) -> Array:
        """The value in which every free part is 1."""
        return self.real + 1j * self.imag if self.imag.any() else self.real


def is_mirrored(variable: cp.Variable) -> bool:
    return _has(variable, "symmetric", "hermitian", "PSD", "NSD")


def definiteness(variable: cp.Variable) -> int:
    """The sign of its eigenvalues, or 0 if they are free."""
    return _has(variable, "PSD") - _has(variable, "NSD")


def box(variable: cp.Variable) -> tuple[Array, Array]:
    """Each entry's limits, from its sign and from those bounds that have a value."""
    low, high = (_numbers(variable, side) for side in (0, 1))
    return (
        np.maximum(low, 0) if variable.is_nonneg() else low,
        np.minimum(high, 0) if variable.is_nonpos() else high,
    )


def _numbers(variable: cp.Variable, side: int) -> Array:
    numbers = np.full(variable.shape, (-np.inf, np.inf)[side])
    bound = variable.bounds[side] if variable.bounds else None
    if isinstance(bound, cp.Expression):
        has_value = all(parameter.value is not None for parameter in bound.parameters())
        bound = trees.evaluate(bound, {}) if has_value else None
    if bound is not None:
        numbers[...] = bound.toarray() if scipy.sparse.issparse(bound) else bound
    return numbers


def conditions(variable: cp.Variable) -> list[cp.Constraint]:
    """All that its attributes demand beyond its `Structure`."""
    found = [variable >= 0] if variable.is_nonneg() else []
    found += [variable <= 0] if variable.is_nonpos() else []
    for side, bound in enumerate(variable.bounds or ()):
        limit, entries = _numbers(variable, side), variable
        is_limited = np.isfinite(limit)
        if isinstance(bound, cp.Expression):
            is_limited |= any(parameter.value is None for parameter in bound.parameters())
            limit = bound
        if is_limited.any():
            if not is_limited.all():
                entries, limit = variable[is_limited], limit[is_limited]
            found.append(entries <= limit if side else entries >= limit)
    if sign := definiteness(variable):
        batch = np.ndindex(variable.shape[:-2])
        found += [sign * (variable[index] if index else variable) >> 0 for index in batch]
    return found
