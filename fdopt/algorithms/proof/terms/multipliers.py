"""From any multipliers of the rows to a bound that is true.

For y ≥ 0, every point that meets G·v + h ≥ 0 has gains·v ≤ (gains + Gᵀy)·v + y·h. The right side
is a sum over the channels, each of which the kernel bounds, and over a few other columns, each of
which has a range.
"""

from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.proof.domain import Domain
from fdopt.algorithms.proof.pricing import ROUNDING, Pricer
from fdopt.algorithms.proof.terms.master import Master
from fdopt.algorithms.proof.terms.planes import Rows
from fdopt.model.normalised import Normalised
from fdopt.units import Array, Indices

# A column with no range must have no weight left. Up to the first number, that weight is taken as
# rounding, and is charged as if the column reached the second. Columns are scaled to about 1.
UNBALANCED, REACH = 1e-8, 1e4


def at_most(
    rows: Rows, duals: Array, slopes: Array, columns: Indices, low: Array, high: Array
) -> float:
    """y·h, plus the most that these columns add at their `slopes`, plus a margin for rounding."""
    (matrix, offset), left = rows, slopes[columns]
    far = np.where(left > 0, high[columns], low[columns])
    is_rounding = np.isinf(far) & (np.abs(left) <= UNBALANCED * max(1, duals.max(initial=0)))
    added = left * np.where(is_rounding, np.sign(left) * REACH, far)
    reach = np.maximum(-low, high)
    reach[columns] = np.minimum(reach[columns], REACH)
    margin = ROUNDING * (duals @ np.abs(offset) + np.abs(added).sum())
    margin += 1e-15 * (duals @ abs(matrix)) @ reach
    return float(duals @ offset + added.sum() + margin)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """objective ≤ constant + per_notch·c + Σ (weights·rates − prices·powers).

    That is at the solver's scale. For a ratio N/P the objective is N − `ratio`·P. `pricer` holds
    the weights.
    """

    constant: float
    per_notch: float
    pricer: Pricer
    prices: Array
    ratio: float

    @classmethod
    def of(
        cls, link: Normalised, master: Master, duals: Array, gains: Array, ratio: float
    ) -> "Multipliers":
        form, slopes = master.form, duals @ master.rows[0]
        slopes[form.levels] += gains
        per_channel = slopes[form.places] / form.units
        pricer = Pricer(link, np.maximum(per_channel[2:], 0), master.ceilings)  # rates are ≥ 0
        constant = at_most(master.rows, duals, slopes, form.others, form.low, form.high)
        return cls(constant, float(slopes[form.notch]), pricer, -per_channel[:2], ratio)

    def profits(self, s: Array, pool: Array) -> Array:
        return self.pricer.values(s, pool) - (self.prices * pool).sum(axis=1)

    def bound(
        self, end: tuple[float, Array], domain: Domain, start: Array, tolerance: float
    ) -> tuple[float, Array]:
        """At one end of an interval, given as its c and its SI. Also each channel's best point."""
        profit, powers = self.pricer.profit(end[1], domain, self.prices, start, tolerance)
        bound = self.constant + self.per_notch * end[0] + profit
        return (np.inf if np.isnan(bound) else bound), powers
