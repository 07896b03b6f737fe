"""From any multipliers of the rows to a bound that is true.

For y ≥ 0, every point that meets G·v + h ≥ 0 has gains·v ≤ (gains + Gᵀy)·v + y·h. The right side
is a sum over the channels, each of which the kernel bounds, and over a few other columns, each of
which has a range.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from fdopt.algorithms.proof.link_domain import LinkDomain
from fdopt.algorithms.proof.link_pricing import ROUNDING, LinkPricer
from fdopt.algorithms.proof.terms.chain import Chain
from fdopt.algorithms.proof.terms.dinkelbach import Dinkelbach
from fdopt.algorithms.proof.terms.lifted_pricing import LiftedPricer
from fdopt.algorithms.proof.terms.planes import Rows
from fdopt.algorithms.proof.terms.term_master import End, MasterSolution, TermMaster
from fdopt.units import Array, Indices

# A column with no range must have no slope left toward its open end. A slope that is this part of
# the terms that were summed for it is rounding, whatever the column's scale: it vanishes if their
# coefficients move by as little. It is still charged, as if the column reached `REACH`.
CANCELLED, REACH = 1e-10, 1e4
SLOPE_ROUNDING = 1e-15  # a slope's own error, as a part of those terms
MAX_SHRINKS = 20  # each may unbalance the columns beside the one that it mends


def at_most(
    rows: Rows, duals: Array, gains: Array, columns: Indices, low: Array, high: Array
) -> tuple[float, Array]:
    """A constant and slopes, with gains·v ≤ constant + slopes·v over the entries not in `columns`.

    The constant is y·h, the most that `columns` add, and a margin for rounding. y is `duals`,
    shrunk where they leave a slope toward an open end. If that fails, the constant is infinite.
    """
    (matrix, offset), sizes = rows, abs(rows[0])
    for _ in range(MAX_SHRINKS):
        slopes, terms = gains + duals @ matrix, np.abs(gains) + duals @ sizes
        left = slopes[columns]
        far = np.where(left > 0, high[columns], low[columns])
        unbalanced = columns[np.isinf(far) & (np.abs(left) > CANCELLED * terms[columns])]
        if not unbalanced.size:
            break
        duals = _shrunk(duals, matrix[:, unbalanced], slopes[unbalanced])
    else:
        return np.inf, slopes
    added = left * np.where(np.isinf(far), np.sign(left) * REACH, far)
    reach = np.maximum(-low, high)
    reach[columns] = np.minimum(reach[columns], REACH)
    margin = ROUNDING * (duals @ np.abs(offset) + np.abs(added).sum())
    return float(duals @ offset + added.sum() + margin + SLOPE_ROUNDING * terms @ reach), slopes


def _shrunk(duals: Array, matrix: scipy.sparse.csr_array, slopes: Array) -> Array:
    """Any duals ≥ 0 are valid. The rows that add to a column's slope give up just that much."""
    entries = matrix.tocoo()
    is_adding = np.sign(entries.data) * duals[entries.row] * np.sign(slopes[entries.col]) > 0
    row, column = entries.row[is_adding], entries.col[is_adding]
    added = np.bincount(column, duals[row] * entries.data[is_adding], slopes.size)
    kept = np.ones(duals.size)
    with np.errstate(all="ignore"):
        np.fmin.at(kept, row, 1 - slopes[column] / added[column])
    return duals * np.where(kept > CANCELLED, kept, 0)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """objective ≤ constant + per_notch·c + per_total·totals + Σ (weights·rates − prices·powers).

    That is at the solver's scale. The objective is the `goal`, unless other gains are given.
    `pricer` holds the weights.
    """

    constant: float
    per_notch: float
    per_total: Array
    pricer: LinkPricer
    prices: Array
    goal: Dinkelbach
    chain: Chain | None

    @classmethod
    def of(
        cls,
        master: TermMaster,
        solution: MasterSolution | None,
        goal: Dinkelbach,
        gains: Array | None = None,
    ) -> "Multipliers":
        """With no `solution`, every multiplier is zero."""
        duals, per_total = (
            (solution.duals, solution.on_totals) if solution else (0 * master.rows[1], np.zeros(2))
        )
        form, costs = master.form, np.zeros(master.form.low.size)
        costs[form.levels] = goal.gains if gains is None else gains
        constant, slopes = at_most(master.rows, duals, costs, form.others, form.low, form.high)
        per_channel = slopes[form.places] / form.units
        pricer = replace(master.pricer, weights=np.maximum(per_channel[2:], 0))  # rates are ≥ 0
        if form.lifts and (on_lifts := slopes[form.lifts.places] * (form.lifts.places >= 0)).any():
            plain = pricer.link, pricer.law, pricer.weights, pricer.ceilings
            pricer = LiftedPricer(*plain, lifts=form.lifts, on_lifts=on_lifts)
        prices = per_total[:, None] - per_channel[:2]
        return cls(
            constant, float(slopes[form.notch]), per_total, pricer, prices, goal, master.chain
        )

    def profits(self, end: End, pool: Array) -> Array:
        values = self.pricer.at_totals(end.totals).values(end.s, pool)
        return values - (self.prices * pool).sum(axis=1)

    def bound(
        self, end: End, domain: LinkDomain, start: Array, tolerance: float
    ) -> tuple[float, Array]:
        """At one end of a node. Also each channel's best point."""
        pricer = self.pricer.at_totals(end.totals)
        if self.chain:
            profit, powers = self.chain.price(pricer, end.s, domain.box, self.prices, tolerance)
        else:
            profit, powers = pricer.price(end.s, domain, self.prices, start, tolerance)
        bound = self.constant + self.per_notch * end.c + profit
        bound += 0.0 if end.totals is None else float(self.per_total @ end.totals) * (1 + ROUNDING)
        return (np.inf if np.isnan(bound) else bound), powers
