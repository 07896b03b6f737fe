"""The half of a schedule's bound that rests on the terms.

It is the most that the objective can exceed slopes·means by, for any means that meet the terms,
whether or not a schedule has them. Cones stand as tangent planes in a linear program, and the
bound is rebuilt from its multipliers, so nothing rests on any solver's accuracy.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse

from fdopt.algorithms.cell.sharing.schedule_master import ScheduleMaster, symbols_of
from fdopt.algorithms.proof.linear_program import new_solver, packed, solves
from fdopt.algorithms.proof.stopping import Attempts
from fdopt.algorithms.proof.terms.multipliers import at_most
from fdopt.algorithms.proof.terms.planes import Planes
from fdopt.algorithms.proof.terms.term_master import FAR
from fdopt.convex.scaled.conic import Conic
from fdopt.convex.scaled.own import stand_in
from fdopt.convex.terms import trees
from fdopt.units import Array

MAX_ROUNDS = 100
PENALTY = 1e5  # on missing a row, which keeps the program feasible


class Surplus:
    def __init__(self, master: ScheduleMaster, most: Array, attempts: Attempts) -> None:
        """No mean is over `most`."""
        self._units, scaled = master.units, master.scaled
        self._sizes, self._attempts = np.array(scaled.sizes), attempts
        means, levels = cp.Variable(most.size), cp.Variable(self._sizes.size)
        stand_ins = symbols_of(master.terms.view, self._units, means)
        stand_ins |= {
            own: stand_in(own, scaled.magnitudes.units[own])[1] for own in master.terms.own
        }
        excesses = [(limit.excess, limit.row.is_equality) for limit in scaled.limits]
        excesses.append((levels[0] - scaled.objective[0], False))
        excesses += [(part - levels[1], part.is_affine()) for part in scaled.objective[1:]]
        copies = [(trees.substituted(x, stand_ins), is_equal) for x, is_equal in excesses]
        rows = [x == 0 if is_equal else x <= 0 for x, is_equal in copies]

        self._conic = conic = Conic.of(rows, [means, levels]).with_small_norms()
        self._places = np.r_[conic.columns[levels], conic.columns[means]]
        low, high = np.full((2, conic.matrix.shape[1]), [[-np.inf], [np.inf]])
        low[conic.columns[means]], high[conic.columns[means]] = 0, most / self._units * (1 + 1e-12)
        self._low, self._high = low, high

    def bound(
        self, gains: Array, slopes: Array, enough: float, deadline: float, floor: float = -np.inf
    ) -> float:
        """A bound on gains·(numerator, denominator) − slopes·means, tightened until `enough`.

        It holds where the numerator is at least `floor`, which may narrow the means' ranges.
        """
        conic, low = self._conic, self._low.copy()
        low[self._places[0]] = floor / self._sizes[0]
        if (ranges := conic.ranges(low, self._high)) is None:
            return -np.inf
        low, high = ranges
        costs = np.zeros(low.size)
        costs[self._places] = np.r_[gains[: self._sizes.size] * self._sizes, -slopes * self._units]
        scale = np.abs(costs).max() or 1.0

        highs, planes, empty = new_solver(), Planes(conic), np.zeros(low.size + 1, np.int32)
        limits = np.r_[low.clip(-FAR, FAR), 0], np.r_[high.clip(-FAR, FAR), np.inf]
        highs.addCols(empty.size, np.r_[-costs / scale, PENALTY], *limits, 0, empty, [], [])
        rows = new = conic.one_sided
        first_plane, least = rows[1].size, np.inf
        for _ in range(MAX_ROUNDS):
            entries = scipy.sparse.hstack([new[0], np.ones((new[1].size, 1))], format="csr")
            highs.addRows(new[1].size, -new[1], np.full(new[1].size, np.inf), *packed(entries))
            if not solves(highs, deadline, self._attempts):
                break
            solution = highs.getSolution()
            duals, point = np.maximum(solution.row_dual, 0), np.array(solution.col_value)
            most, _ = at_most(rows, duals, costs / scale, np.arange(low.size), low, high)
            least = np.fmin(least, scale * most)
            if least <= enough:
                break
            _, new = planes.separate(conic, point[:-1], duals[first_plane:], point[-1])
            if not new[1].size:
                break
            rows = scipy.sparse.vstack([rows[0], new[0]], format="csr"), np.r_[rows[1], new[1]]
        return float(least)
