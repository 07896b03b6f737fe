"""Alternating convex search at one c: step 4 of the paper's Algorithm 1."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp
import numpy as np

from fdopt.algorithms.paper.local_optimum import LEAST_GAIN, MAX_ROUNDS, LocalOptimum
from fdopt.convex.block import Block
from fdopt.convex.solvers import Compiled, Solvers
from fdopt.errors import SolverError
from fdopt.model.conditions import Caps, caps, equal_start
from fdopt.model.normalised import Normalised, Point, violation, within_budget

KEPT_BLOCKS = 4  # a compiled block is large, and a study has few values of K


@dataclass
class AlternatingSearch:
    """Solves the MS's block, then the BS's, with a cvxpy solver until the rate settles."""

    link: Normalised
    solvers: Solvers
    block: Block
    compiled: Compiled

    @classmethod
    def of(cls, link: Normalised, solvers: Solvers) -> "AlternatingSearch":
        """A block depends on K alone, so one compilation serves many links."""
        if solvers.on_trial:
            return cls(link, solvers, *_new_block(link.num_channels))
        return cls(link, solvers, *_kept_block(link.num_channels, threading.get_ident()))

    def at(
        self, c: float, so_far: LocalOptimum | None = None, start: Point | None = None
    ) -> LocalOptimum:
        """Search from equal power or `start`, or go on from where the kernel stopped."""
        limits = caps(self.link, c)
        point = so_far.point if so_far else equal_start(limits, c)
        if start:
            point = Point(np.minimum(start.x, limits[0]), np.minimum(start.y, limits[1]), c)
        rates = [0.0, *so_far.rounds] if so_far else [self.link.rate(point)]
        for _ in range(1 if so_far else MAX_ROUNDS):
            point = self._improve(point, limits, ms=True)
            point = self._improve(point, limits, ms=False)
            rates.append(self.link.rate(point))
            if rates[-1] - rates[-2] <= LEAST_GAIN * rates[-1]:
                return LocalOptimum(point, rates[1:], converged=True)
        return LocalOptimum(point, rates[1:], converged=bool(so_far and so_far.converged))

    def _improve(self, point: Point, limits: Caps, *, ms: bool) -> Point:
        self.block.set_parameters(self.link, point, limits, ms=ms)
        status = self.solvers.solve(self.compiled)
        if status != cp.OPTIMAL:
            self.solvers.tally.failures += 1
            raise SolverError(f"a block that has a solution was called {status}")

        # Even an optimal solve can be slightly negative, over budget, or worse than its start.
        raw, cap = self.block.power.value, limits[0 if ms else 1]
        self.solvers.tally.record_violation(violation(raw, cap))
        power = within_budget(raw, cap)
        moved = point._replace(x=power) if ms else point._replace(y=power)
        return max(point, moved, key=self.link.rate)


def _new_block(num_channels: int) -> tuple[Block, Compiled]:
    block = Block(num_channels)
    return block, Compiled(block.rate, block.constraints)


@lru_cache(maxsize=KEPT_BLOCKS)
def _kept_block(num_channels: int, thread: int) -> tuple[Block, Compiled]:
    """Threads must not share a block, whose parameters change with every solve."""
    return _new_block(num_channels)
