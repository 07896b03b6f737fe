"""The three sweeps over c, for the paper's problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdopt.algorithms.paper.alternating import AlternatingSearch
from fdopt.algorithms.paper.local_optimum import LocalOptimum
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.errors import SolverError
from fdopt.tolerances import SOLVER_ERROR
from fdopt.units import Array

FINALISTS = 3  # values of c for the solver; any more only tie with these
MAX_FAILED_FINALISTS = 100  # a solver that fails this often will fail at the rest
# Past this many channels a block takes tenths of a second, so the solver goes on from the
# kernel's answer even in a screened sweep.
MAX_CHANNELS_TO_REPEAT = 250


@dataclass
class Sweep:
    """The best that a sweep found, and the rate wherever it looked."""

    best: LocalOptimum | None = None
    visited_c: Array = field(default_factory=lambda: np.empty(0))
    visited_rates: Array = field(default_factory=lambda: np.empty(0))
    skipped: dict[float, str] = field(default_factory=dict)  # why, for each c

    def attempt(self, search: Callable[..., LocalOptimum], c: float, *start: Any) -> float:
        """Search at one c and keep the best. A failure there must not end the run."""
        try:
            found = search(c, *start)
        except SolverError as error:
            self.skipped[c] = str(error)
            return np.nan
        if self.best is None or found.value > self.best.value:
            self.best = found
        return found.value


def full_sweep(
    search: AlternatingSearch, notches: Array, advance: Callable[[int], object]
) -> Sweep:
    """Algorithm 1 to the letter: the solver at every c."""
    sweep, rates = Sweep(), np.empty(notches.size)
    for index, c in enumerate(notches):
        rates[index] = sweep.attempt(search.at, float(c))
        advance(1)
    solved = ~np.isnan(rates)
    sweep.visited_c, sweep.visited_rates = notches[solved], rates[solved]
    return sweep


def kernel_sweep(
    kernel: KernelSearch,
    finisher: AlternatingSearch | None,
    notches: Array,
    rates: Array,
    mode: str,
) -> Sweep:
    """Hand the kernel's best c to the solver, and the next best only while they could win."""
    sweep = Sweep(None, notches, rates)
    repeat = mode == "screened" and kernel.link.num_channels <= MAX_CHANNELS_TO_REPEAT
    solved = 0
    for index in np.argsort(-rates, kind="stable"):
        is_beaten = sweep.best and sweep.best.value >= rates[index] * (1 - SOLVER_ERROR)
        if is_beaten or solved == FINALISTS:
            break
        c = float(notches[index])
        if finisher is None:
            value = sweep.attempt(kernel.at, c)
        else:
            value = sweep.attempt(finisher.at, c, None if repeat else kernel.at(c))
        solved += not np.isnan(value)
        if len(sweep.skipped) == MAX_FAILED_FINALISTS:
            break
    return sweep
