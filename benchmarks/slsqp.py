"""SLSQP with exact gradients on the normalised problem, for a link with `QuadraticSI`.

Its variables z are x and y in equal shares, then c, then any that a problem adds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from fdopt.model.normalised import Normalised
from fdopt.units import Array

Smooth = Callable[[Array], tuple[float, Array]]  # a value and its gradient


@dataclass
class Slsqp:
    link: Normalised
    extra_variables: int = 0

    def __post_init__(self) -> None:
        self._k, self._curvature = np.arange(1, self.link.num_channels + 1), self.link.s(0.0)[0]
        self._extra = np.zeros(self.extra_variables)

    def _parts(self, z: Array) -> tuple[Array, Array, float]:
        size = self.link.num_channels
        return z[:size], z[size : 2 * size], z[2 * size]

    def uplink(self, z: Array) -> tuple[float, Array]:
        (x, y, _), a, t = self._parts(z), self.link.a, self.link.t
        noise, total = 1 + t * y, 1 + t * y + a * x
        gradient = np.concatenate([a / total, t / total - t / noise, [0], self._extra])
        return np.log2(total / noise).sum(), gradient / np.log(2)

    def downlink(self, z: Array) -> tuple[float, Array]:
        (x, y, c), b = self._parts(z), self.link.b
        s = self._curvature * (self._k - c) ** 2
        noise, total = 1 + s * x, 1 + s * x + b * y
        harm = 1 / total - 1 / noise
        along_c = 2 * self._curvature * (harm * x) @ (c - self._k)
        gradient = np.concatenate([s * harm, b / total, [along_c], self._extra])
        return np.log2(total / noise).sum(), gradient / np.log(2)

    def rate(self, z: Array) -> tuple[float, Array]:
        (up, up_gradient), (down, down_gradient) = self.uplink(z), self.downlink(z)
        return up + down, up_gradient + down_gradient

    def under(self, limit: float, of_x: float | Array, of_y: float | Array) -> Smooth:
        """of_x·x + of_y·y ≤ limit, as a row that must stay non-negative."""
        ones = np.ones(self.link.num_channels)
        row = np.concatenate([of_x * ones, of_y * ones, [0], self._extra]) / limit
        return lambda z: (1 - row @ z, -row)

    def starts(self, count: int) -> Iterator[Array]:
        """Equal power with the notch in the middle, then seeded random points."""
        size, rng = self.link.num_channels, np.random.default_rng(0)
        yield np.r_[np.ones(2 * size), (size + 1) / 2, self._extra]
        for _ in range(count - 1):
            powers = size * rng.dirichlet(np.ones(size), 2).ravel()
            yield np.r_[powers, rng.uniform(1, size), self._extra]

    def maximise(self, start: Array, objective: Smooth, rows: Sequence[Smooth] = ()) -> float:
        """The objective at SLSQP's answer, or −inf if that is infeasible."""
        size = self.link.num_channels
        rows = [*rows, self.under(size, 1, 0), self.under(size, 0, 1)]
        found = scipy.optimize.minimize(
            lambda z: tuple(-part for part in objective(z)),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, size)] * (2 * size) + [(1, size)] + [(0, None)] * self.extra_variables,
            constraints={
                "type": "ineq",
                "fun": lambda z: [row(z)[0] for row in rows],
                "jac": lambda z: [row(z)[1] for row in rows],
            },
            options={"maxiter": 500},
        )
        return objective(found.x)[0] if min(row(found.x)[0] for row in rows) > -1e-6 else -np.inf
