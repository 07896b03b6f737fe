"""The values of c that a sweep visits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.tolerances import NOTCH_DECIMALS, SAME_NOTCH
from fdopt.units import Array

DEFAULT_DELTA_C = 0.01  # in channels
MAX_GRID_POINTS = 10_000_000  # a finer grid is a mistake, and would run for hours
HALF_CHANNEL = 0.5  # the finest coarse step: on each channel, and between each two


@dataclass(frozen=True)
class Grid:
    """c = first, first + step, … up to and including last."""

    first: float
    last: float
    step: float = DEFAULT_DELTA_C

    @classmethod
    def of(
        cls, num_channels: int, delta_c: float | None, epsilon: float | None, c: float | None
    ) -> "Grid":
        if delta_c is not None and epsilon is not None:
            raise InputError("delta_c and epsilon each set the step of c. Give only one.")
        if epsilon is None:
            name, step = "delta_c", DEFAULT_DELTA_C if delta_c is None else delta_c
            step = checks.number(name, step, "positive")
        else:
            name = "epsilon"
            step = checks.number(name, epsilon, "positive") / slope_bound(num_channels)
        if c is not None:
            return cls(checks.notch(c, num_channels), checks.notch(c, num_channels))
        if num_channels - 1 >= MAX_GRID_POINTS * step:
            raise InputError(
                f"{name} makes a grid of {(num_channels - 1) / step:.3g} points, past the limit of "
                f"{MAX_GRID_POINTS:,}. Raise {name}."
            )
        return cls(1.0, float(num_channels), step)

    def __len__(self) -> int:
        steps = math.ceil((self.last - self.first) / self.step - SAME_NOTCH)
        return max(steps, self.first < self.last) + 1

    def points(self) -> Array:
        points = self.nearest(self.first + self.step * np.arange(len(self)))
        points[-1] = self.last
        return points

    def nearest(self, c: Array) -> Array:
        on_grid = np.round((c - self.first) / self.step) * self.step + self.first
        return np.clip(np.round(on_grid, NOTCH_DECIMALS), self.first, self.last)


def slope_bound(num_channels: int) -> float:
    """The paper's bound on abs(∂r/∂c). It fails under strong SI, so it only sets the grid."""
    return 2 / math.log(2) * (math.log(num_channels) + 1 + 2 * math.sqrt(3))


def coarse(grid: Grid, most: int) -> Grid:
    """At most `most` points, on whole and half numbers, because peaks often sit on a channel."""
    step = HALF_CHANNEL
    while (grid.last - grid.first) / step + 1 > most:
        step *= 2
    return Grid(grid.first, grid.last, max(step, grid.step))


def refine(
    grid: Grid,
    step: float,
    values: dict[float, float],
    visit: Callable[[Array], Array],
    num_leaders: int,
) -> None:
    """Halve `step` down to the grid's, each time visiting beside the best few c in `values`."""
    while step > grid.step:
        step = max(step / 2, grid.step)
        best = np.array(sorted(values, key=values.__getitem__, reverse=True)[:num_leaders])
        beside = np.clip(np.r_[best - step, best + step], grid.first, grid.last)
        if step < HALF_CHANNEL:
            beside = grid.nearest(beside)
        new = np.array([c for c in np.unique(beside) if c not in values])
        if new.size:
            values.update(zip(new.tolist(), visit(new).tolist(), strict=True))
