"""Alternating convex search on the compiled kernel, at one c or at many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.paper.grid import Grid, coarse, refine
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN, MAX_ROUNDS, LocalOptimum
from fdopt.kernels import waterfill
from fdopt.kernels.runtime import MOST_THREADS, spread
from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array

# The SI is tabulated this many entries at a time, so memory never grows as K times the grid.
TABLE_ENTRIES = 2**17
# The grid points times channels that the kernel covers in about a second.
AFFORDABLE = 1_100_000
LEAST_TABLE_ROWS = 16  # values of c at a time, to keep the threads busy on a wide band
LEAST_COARSE_POINTS = 129  # however wide the band; fewer can step over a peak
KERNEL_LEADERS = 6  # the best c that are refined; the kernel is cheap, and peaks come in pairs
WORK_ROWS = 10  # of the kernel's scratch, whose first two are x and y


@dataclass
class KernelSearch:
    link: Normalised
    advance: Callable[[int], object] = lambda num_done: None  # hears how many more c are done
    block_solves: int = 0

    def at(self, c: float) -> LocalOptimum:
        (out,), (rates, *_), (work, *_) = self._run(np.array([c], float))
        rounds = int(out[1])
        converged = rounds < MAX_ROUNDS or rates[-1] - rates[-2] <= LEAST_GAIN * rates[-1]
        return LocalOptimum(Point(work[0], work[1], c), rates[:rounds].tolist(), converged)

    def automatic_sweep(self, grid: Grid) -> str:
        return "screened" if len(grid) * self.link.num_channels <= AFFORDABLE else "refined"

    def survey(self, grid: Grid, sweep: str) -> tuple[Array, Array]:
        """The c visited, in rising order, and the rate at each."""
        if sweep != "refined":
            notches = grid.points()
            return notches, self.rates(notches)
        start = coarse(grid, most=max(AFFORDABLE // self.link.num_channels, LEAST_COARSE_POINTS))
        notches = start.points()
        found = dict(zip(notches.tolist(), self.rates(notches).tolist(), strict=True))
        refine(grid, start.step, found, self.rates, num_leaders=KERNEL_LEADERS)
        notches, rates = np.array(sorted(found.items())).T
        return notches, rates

    def best(self, grid: Grid) -> LocalOptimum:
        """Algorithm 1's answer."""
        notches, rates = self.survey(grid, self.automatic_sweep(grid))
        return self.at(float(notches[rates.argmax()]))

    def rates(self, notches: Array) -> Array:
        """The rate that `at` reaches at each c."""
        rows, found = (
            max(TABLE_ENTRIES // self.link.num_channels, LEAST_TABLE_ROWS),
            np.empty(notches.size),
        )
        for start in range(0, notches.size, rows):
            part = slice(start, start + rows)
            found[part] = self._run(notches[part])[0][:, 0]
            self.advance(found[part].size)
        return found

    def _run(self, notches: Array) -> tuple[Array, Array, Array]:
        """The rate and the rounds at each c, and then what each thread's last c left."""
        link, c, threads = self.link, notches[:, None], min(notches.size, MOST_THREADS)
        out, rates = np.empty((notches.size, 2)), np.empty((threads, MAX_ROUNDS))
        work, ratios = np.empty((threads, WORK_ROWS, link.num_channels)), (link.a, link.b, link.t)
        arguments = *ratios, link.s(c), link.s1(c), LEAST_GAIN, rates, work, out
        spread(waterfill.sweep, threads, *arguments)
        self.block_solves += 2 * int(out[:, 1].sum())
        return out, rates, work


def algorithm_1_starts(link: Normalised, grid: Grid) -> list[Point]:
    """Its answer as a start for another search, on a link where its kernel holds."""
    return [KernelSearch(link).best(grid).point] if link.is_papers else []
