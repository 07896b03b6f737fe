"""Planes that hold a cone on their positive side. With them a linear program can stand for it.

A plane's normal lies in the dual cone by its formula, whatever point it was made from. So a poor
point makes a loose plane, and never a false one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fdopt.convex.scaled.magnitudes import TINY
from fdopt.units import Array, Indices

# Tangents are kept to slopes that a linear program can tell from vertical and horizontal.
MAX_EXPONENT = 18  # of x/y, in an exponential cone
LEAST_DIVISOR = 1e-12  # its y
LEAST_BASE = 1e-4  # of a power cone's x and y, as a part of its largest entry


@dataclass(frozen=True, eq=False)
class Cones:
    """N cones of one kind and size. `rows`, shape (N, size), says where their entries lie."""

    rows: Indices

    def normals(self, points: Array) -> Array:
        """For each cone, a plane that cuts its point off if that is outside. Shape (N, size)."""
        raise NotImplementedError

    def _first_normals(self) -> Array:
        raise NotImplementedError

    def first_planes(self) -> tuple[Indices, Array]:
        """A coarse outline: each plane's cone, and its normal."""
        normals, num_cones = self._first_normals(), len(self.rows)
        return np.arange(num_cones).repeat(len(normals)), np.tile(normals, (num_cones, 1))

    def spread(self, which: Indices, normals: Array, num_rows: int) -> scipy.sparse.csr_array:
        """The planes as weights on all of the rows."""
        plane, entry = np.nonzero(normals)
        places = plane, self.rows[which[plane], entry]
        return scipy.sparse.csr_array((normals[plane, entry], places), (len(which), num_rows))


class SecondOrder(Cones):
    """‖x‖ ≤ t, stored as (t, x)."""

    def normals(self, points: Array) -> Array:
        length = np.hypot.reduce(points[:, 1:], axis=1, keepdims=True, initial=0)  # no underflow
        return np.c_[np.ones(len(points)), -points[:, 1:] / np.maximum(length, TINY)]

    def _first_normals(self) -> Array:
        width = self.rows.shape[1]
        axes = np.eye(width)
        return np.r_[axes[0] + axes[1:], axes[0] - axes[1:]] if width > 1 else axes


class Exponential(Cones):
    """y·exp(x/y) ≤ z. The tangent at x/y = r is e^r·(x + (1 − r)·y) ≤ z."""

    def normals(self, points: Array) -> Array:
        x, y, z = points.T
        y = np.maximum(y, LEAST_DIVISOR)
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num([x / y, np.log(z / y)])
            ratios = np.r_[ratios, ratios.mean(axis=0)[None]]
        rivals = self._tangents(ratios.clip(-MAX_EXPONENT, MAX_EXPONENT))
        return rivals[(rivals * points).sum(axis=-1).argmin(axis=0), np.arange(len(points))]

    def _first_normals(self) -> Array:
        return np.r_[np.eye(3)[1:], self._tangents(np.array([-4, -2, -1, -0.3, 0, 0.3, 1, 2, 4]))]

    @staticmethod
    def _tangents(r: Array) -> Array:
        normals = np.stack([-np.ones(r.shape), r - 1, np.exp(-r)], axis=-1)
        return normals / np.abs(normals).max(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Power(Cones):
    """abs(z) ≤ x^α·y^(1 − α). The tangent at x/y = r is abs(z) ≤ α·r^(α − 1)·x + (1 − α)·r^α·y."""

    alpha: Array

    def normals(self, points: Array) -> Array:
        least = LEAST_BASE * np.abs(points).max(axis=1, keepdims=True) + TINY
        x, y = np.maximum(points[:, :2], least).T
        r, alpha = x / y, self.alpha
        return np.c_[alpha * r ** (alpha - 1), (1 - alpha) * r**alpha, -np.sign(points[:, 2])]

    def first_planes(self) -> tuple[Indices, Array]:
        num_cones = len(self.rows)
        signs = [np.tile(axis, (num_cones, 1)) for axis in np.eye(3)[:2]]
        sides = [self.normals(np.tile([1.0, 1.0, z], (num_cones, 1))) for z in (1, -1)]
        return np.tile(np.arange(num_cones), 4), np.concatenate(signs + sides)


class Semidefinite(Cones):
    """A matrix X ⪰ 0: its lower triangle by columns, with √2 on the entries off the diagonal.

    Each vector w gives the plane wᵀ·X·w ≥ 0.
    """

    def normals(self, points: Array) -> Array:
        i, j = np.triu_indices(self._side)
        matrices = np.zeros((len(points), self._side, self._side))
        matrices[:, j, i] = points / np.where(i == j, 1, np.sqrt(2))
        return self._planes(np.linalg.eigh(matrices, UPLO="L")[1][:, :, 0])

    def _first_normals(self) -> Array:
        axes, (i, j) = np.eye(self._side), np.triu_indices(self._side, 1)
        near = j - i <= 4  # all pairs of a large matrix would be too many
        i, j = i[near], j[near]
        return self._planes(np.r_[axes, axes[i] + axes[j], axes[i] - axes[j]])

    @property
    def _side(self) -> int:
        return int(np.sqrt(2 * self.rows.shape[1]))

    def _planes(self, vectors: Array) -> Array:
        i, j = np.triu_indices(self._side)
        return vectors[:, i] * vectors[:, j] * np.where(i == j, 1, np.sqrt(2))
