"""The restricted master for one slot under users' terms.

To `slot_master`'s columns and rows it adds the vector v of the terms' conic form, within ranges
that follow from the node. v holds the objective's levels and the yield m that the terms read.

    maximise    gains·levels − penalty·(all misses)
    subject to  m = Σ λ_j·yield_j, or ≤ for a rate      (slopes σ)
                G·v + h ≥ 0                             (multipliers μ)

For any σ, and any μ ≥ 0, every slot in the node that meets the terms has

    gains·levels ≤ max over v of [gains·levels − σ·m + μ·(G·v + h)] + max over slots of σ·yield

The first maximum goes column by column, and the second is the pricing of a plain slot.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
import scipy.sparse

from fdopt.algorithms.cell import columns as col
from fdopt.algorithms.cell.columns import Columns
from fdopt.algorithms.cell.slot_domain import SlotDomain
from fdopt.algorithms.cell.slot_master import SlotMaster, SlotMix
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.cell.terms.means import MeansTerms
from fdopt.algorithms.proof.linear_program import packed
from fdopt.algorithms.proof.terms.dinkelbach import Dinkelbach
from fdopt.algorithms.proof.terms.multipliers import at_most
from fdopt.algorithms.proof.terms.planes import Planes
from fdopt.algorithms.proof.terms.term_master import FAR
from fdopt.model.cell.normalised import NOBODY
from fdopt.units import Array, Indices


@dataclass(frozen=True, eq=False)
class TermRows:
    """A node's terms. `low` and `high` are the ranges of the form's columns, and `counts` those
    of the flows' channels, shape (2, 2N)."""

    terms: MeansTerms
    planes: Planes
    low: Array
    high: Array
    counts: Array
    objective: Dinkelbach
    gains: Array  # the objective's, or zeros in phase one
    penalty: float
    tolerance: float  # in the objective's units


class TermSlotMaster(SlotMaster):
    """A row ties each entry of the yield to the columns, and gets a column of its own if no term
    reads it. `miss` is how far the last solution is from meeting every row."""

    def __init__(self, goal: SlotObjective, domain: SlotDomain, rows: TermRows) -> None:
        self._terms, self._form, self.rows = rows.terms, rows.terms.form, rows
        super().__init__(goal, domain, scale=1.0)
        highs, form, units, width = self.highs, self._form, rows.terms.units, rows.low.size
        self._first_tie, self._first_column = highs.getNumRow(), highs.getNumCol()
        num_flows, read = 2 * goal.cell.num_handsets, rows.terms.read
        self._is_tied = np.isin(np.arange(units.size), read)
        self._counted = np.flatnonzero(
            (rows.counts[0] > 0) | (rows.counts[1] < domain.counts.max())
        )
        self._is_tied[-num_flows:][self._counted] = True

        # The columns: the form's, the channels of each flow, and two misses of each tie, and one.
        low = np.r_[rows.low.clip(-FAR, FAR), rows.counts[0] / units[-num_flows:]]
        high = np.r_[rows.high.clip(-FAR, FAR), rows.counts[1] / units[-num_flows:]]
        self._means = np.r_[np.full(units.size - num_flows, -1), width + np.arange(num_flows)]
        self._means[read], self._ranges = (
            form.means,
            (np.r_[rows.low, low[width:]], np.r_[rows.high, high[width:]]),
        )
        self._misses = low.size + np.arange(2 * units.size + 1)
        costs = np.r_[np.zeros(low.size), np.full(self._misses.size, rows.penalty)]
        costs[form.levels] = -rows.gains
        low, high = np.r_[low, 0 * self._misses], np.r_[high, np.full(self._misses.size, np.inf)]
        highs.addCols(
            costs.size, costs / self.unit, low, high, 0, np.zeros(costs.size, np.int32), [], []
        )

        ties, entry = (
            scipy.sparse.lil_array((units.size, costs.size)),
            np.flatnonzero(self._is_tied),
        )
        ties[entry, self._means[entry]] = 1
        ties[entry, self._misses[entry]], ties[entry, self._misses[units.size + entry]] = -1, 1
        least = np.where(np.arange(units.size) < num_flows, -np.inf, 0.0)
        self._add_rows(ties.tocsr(), least, np.zeros(units.size))
        self._linear = self._form.conic.one_sided
        self._matrix, self._offset = self._linear[0][:0], self._linear[1][:0]
        self._term_rows = np.empty(0, int)
        for matrix, offset in self._linear, rows.planes.rows(form.conic):
            self._add_term_rows(matrix, offset)
        self.miss = np.inf

    def bound(self, mix: SlotMix, priced: float) -> float:
        at_scale, highest = self._constant + priced / self._worth_of_one, self.rows.high
        if not self.rows.gains.any():
            return at_scale
        return self.rows.objective.bound(at_scale, highest[self._form.levels])

    def refine(self, mix: SlotMix) -> bool:
        """Cut off the solution with tangent planes, where it lies outside a cone."""
        duals, point = self._duals[self._linear[1].size :], self._point[: self.rows.low.size]
        outside, planes = self.rows.planes.separate(self._form.conic, point, duals, self._point[-1])
        self._add_term_rows(*planes)
        return outside * self._worth_of_one > self.rows.tolerance

    def _fine(self, scale: float) -> float:
        return self.rows.penalty

    def _worth(self, columns: Columns) -> tuple[Array, Indices, Array]:
        cell, users, powers = self.goal.cell, columns["users"], columns["powers"]
        flows, stations = (
            2 * users + [0, 1],
            np.c_[users[:, 0], 0 * users[:, 0] + cell.num_handsets],
        )
        num_flows, is_used = 2 * cell.num_handsets, np.tile(users != NOBODY, 3)
        entries = np.c_[flows, num_flows + stations, num_flows + cell.shares.size + flows] * is_used
        amounts = np.c_[
            col.rates(self.goal, columns).T, powers * cell.shares[stations], np.ones(users.shape)
        ]
        amounts *= (is_used & self._is_tied[entries]) / self._terms.units[entries]
        return np.zeros(columns.size), self._first_tie + entries, -amounts

    def _mix(self, solution: highspy.HighsSolution) -> SlotMix:
        mix, rows, units = super()._mix(solution), self.rows, self._terms.units
        duals, values = self.unit * np.array(solution.row_dual), np.array(solution.col_value)
        self._point = values[self._first_column : self._first_column + self._misses[-1] + 1]
        is_idle = values[: self.goal.cell.num_channels] * self.domain.must_use.any(axis=0)
        self.miss = self._point[self._misses].sum() + is_idle.sum()

        slopes = -duals[self._first_tie : self._first_tie + units.size] * self._is_tied
        slopes[: 2 * self.goal.cell.num_handsets].clip(
            0, out=slopes[: 2 * self.goal.cell.num_handsets]
        )
        gains = np.zeros(self._ranges[0].size)
        gains[self._form.levels], gains[self._means[self._is_tied]] = (
            rows.gains,
            -slopes[self._is_tied],
        )
        self._duals = duals[self._term_rows].clip(0)
        matrix = scipy.sparse.csr_array(self._matrix, shape=(self._offset.size, gains.size))
        every = np.arange(gains.size)
        self._constant = at_most((matrix, self._offset), self._duals, gains, every, *self._ranges)[
            0
        ]

        # Pricing works in the objective's own units, as its tolerance does.
        one = rows.objective.unit(self._point[self._form.levels]) if rows.gains.any() else 1.0
        self._worth_of_one, prices = one, mix.prices
        return replace(
            mix,
            goal=self.goal.at_slopes(one * slopes / units),
            value=one * (mix.value - self._constant),
            estimate=one * mix.value + (rows.objective.ratio if rows.gains.any() else 0.0),
            prices=type(prices)(one * prices.rents, one * prices.budgets, one * prices.tolls),
            notch_tolls={mode: one * tolls for mode, tolls in mix.notch_tolls.items()},
        )

    def _add_term_rows(self, matrix: scipy.sparse.csr_array, offset: Array) -> None:
        if offset.size:
            self._term_rows = np.r_[
                self._term_rows, self.highs.getNumRow() + np.arange(offset.size)
            ]
            self._matrix = scipy.sparse.vstack([self._matrix, matrix], format="csr")
            self._offset = np.r_[self._offset, offset]
            wide = scipy.sparse.csr_array(matrix, shape=(offset.size, self._misses[-1]))
            entries = scipy.sparse.hstack([wide, np.ones((offset.size, 1))], format="csr")
            self._add_rows(entries, -offset, np.full(offset.size, np.inf))

    def _add_rows(self, entries: scipy.sparse.csr_array, low: Array, high: Array) -> None:
        """Their columns count from the form's first."""
        count, starts, places, values = packed(entries)
        self.highs.addRows(low.size, low, high, count, starts, places + self._first_column, values)
