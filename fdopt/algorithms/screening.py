"""Alternating convex search on the compiled kernel, at one c or at many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.local import LEAST_GAIN, MAX_ROUNDS, Local
from fdopt.kernels import waterfill
from fdopt.kernels.runtime import spread
from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array

# The SI is tabulated this many entries at a time, so memory never grows as K times the grid.
TABLE_ENTRIES = 2**17


@dataclass
class KernelSearch:
    link: Normalised
    block_solves: int = 0

    def at(self, c: float) -> Local:
        link = self.link
        work, rates = np.empty((10, link.size)), np.empty(MAX_ROUNDS)
        ratios = link.a, link.b, link.t, link.s(c), link.s1(c)
        rounds = waterfill.alternate(*ratios, LEAST_GAIN, rates, work)
        self.block_solves += 2 * rounds
        converged = rounds < MAX_ROUNDS or rates[-1] - rates[-2] <= LEAST_GAIN * rates[-1]
        return Local(Point(work[0], work[1], c), rates[:rounds].tolist(), converged)

    def rates(self, notches: Array, advance: Callable[[int], object] = lambda _: None) -> Array:
        """The rate that `at` reaches at each c. `advance` hears how many more are done."""
        link, out = self.link, np.empty((notches.size, 2))
        rows = max(TABLE_ENTRIES // link.size, 16)
        for start in range(0, notches.size, rows):
            part = slice(start, start + rows)
            c = notches[part, None]
            ratios = link.a, link.b, link.t, link.s(c), link.s1(c)
            spread(waterfill.sweep, len(c), *ratios, LEAST_GAIN, MAX_ROUNDS, out[part])
            advance(len(c))
        self.block_solves += 2 * int(out[:, 1].sum())
        return out[:, 0]
