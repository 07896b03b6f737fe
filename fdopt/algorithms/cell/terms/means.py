"""A cell's terms as a solver sees them.

A slot's *yield* is one vector: its `user_rates` row by row, each station's watts, and its
`user_channels` row by row. Terms read a slot's yield, or a schedule's *means* of its slots'.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from fdopt.convex.cell_view import by_symbol, symbols
from fdopt.convex.scaled import own
from fdopt.convex.scaled.conic import Conic
from fdopt.convex.scaled.limits import STALE, Scaled, are_far
from fdopt.convex.scaled.magnitudes import Magnitudes, uneven
from fdopt.convex.scaled.program import Program
from fdopt.convex.scaled.sizing import estimated_units, remeasured
from fdopt.convex.terms import trees
from fdopt.convex.terms.internals import nonneg_wrap
from fdopt.convex.terms.judge import Verdict, judge
from fdopt.convex.terms.reading import Terms
from fdopt.convex.terms.trees import Values
from fdopt.model.cell.normalised import NormalisedCell, Slot, by_handset
from fdopt.units import Array, Indices, Mask

RANGE_ROOM = 1e-12  # covers the rounding of a sum of rates, and of its unit
DUST = 1e-13  # a mean under this part of its unit has no size of its own
UNNOTICED = 1e-6  # nor has one that moves the objective by less than this part
ROW_SPREAD = 10  # a mean may be this much further over its unit than under it


def yield_of(cell: NormalisedCell, slot: Slot) -> Array:
    channels = by_handset(slot.users, slot.powers > 0, cell.num_handsets)
    return np.r_[cell.user_rates(slot).ravel(), slot.spent * cell.shares, channels.ravel()]


def highest_yield(cell: NormalisedCell, totals: Array | None = None) -> Array:
    """No slot has more of any entry, within these `totals` or else the budgets."""
    rates, has_flow = [link.tdd_rates for link in cell.links], cell.cell.has_flow
    if totals is None:
        totals = np.full(cell.shares.size, cell.num_channels)
    else:
        rates = [
            np.array([link.law[0].best_rate(own), link.law[1].best_rate(totals[-1])])
            for link, own in zip(cell.links, totals, strict=False)
        ]
    channels = cell.num_channels * has_flow
    return np.r_[(rates * has_flow).ravel(), cell.shares * totals, channels.ravel()]


@dataclass(frozen=True, eq=False)
class MeansForm:
    """The terms as conic rows, with the columns of the objective's levels and of the means."""

    conic: Conic
    levels: Indices
    means: Indices

    def ranges(self, low: Array, high: Array, least: float) -> tuple[Array, Array] | None:
        """Of every column, from those of the means and the least level. None if there are none."""
        lows, highs = np.full((2, self.conic.matrix.shape[1]), [[-np.inf], [np.inf]])
        lows[self.means], highs[self.means] = low, high * (1 + RANGE_ROOM)
        lows[self.levels[0]] = least
        return self.conic.ranges(lows, highs)


class MeansTerms:
    """The terms, for means of about `units`.

    Attributes:
        most: No mean that meets the terms is over it.
        read: The entries of a yield that any term reads.
    """

    def __init__(
        self, terms: Terms, most: Array, units: Array, reached: Values | None = None
    ) -> None:
        """`reached` has the values of the terms' own variables where the search is."""
        self.terms, self.most, self.units, view = terms, most, units, terms.view
        self._estimates = estimated_units(terms, by_symbol(view, units))
        self.own_units = remeasured(self._estimates, reached or self._estimates)
        self.typical = {x: own.typical(x, unit) for x, unit in self.own_units.items()}
        parts = 1, uneven(np.arange(units.size))
        samples = [by_symbol(view, part * units) | self.typical for part in parts]
        self.scaled = Scaled(terms, Magnitudes(samples, by_symbol(view, units) | self.own_units))
        self.symbols = [x for x in symbols(view) if x is view.user_rates or terms.reading(x)]
        places = by_symbol(view, np.arange(units.size))
        self.read = np.concatenate([places[symbol].ravel() for symbol in self.symbols])

    @classmethod
    def of(cls, terms: Terms, cell: NormalisedCell) -> "MeansTerms":
        """Each unit is a flow's part of the most, under any limit that the terms put on watts."""
        most, view, num_rates = highest_yield(cell), terms.view, terms.view.user_rates.size
        first = cls(terms, most, np.where(most > 0, most, 1) / view.flows.size)
        if not terms.reading(view.ms_watts, view.bs_watts) or not (ranges := first.ranges()):
            return first
        most = most.copy()
        most[first.read] = ranges[1][first.form.means] * first.units[first.read]
        most = highest_yield(cell, most[num_rates:-num_rates].clip(0) / cell.shares)
        units = most / view.flows.size
        if not (is_far := (units > 0) & (units < first.units / STALE)).any():
            first.most = most
            return first
        units = np.where(is_far, units, first.units)
        units[:num_rates][most[:num_rates] == 0] = units[:num_rates].min()
        return cls(terms, most, units)

    def ranges(self, least: float = -np.inf) -> tuple[Array, Array] | None:
        """Those of the form's columns, where the objective's numerator is at least this."""
        highest = (self.most / self.units)[self.read]
        return self.form.ranges(0 * highest, highest, least / self.scaled.sizes[0])

    def program(
        self, means: cp.Expression, given: Sequence[cp.Constraint]
    ) -> tuple[Program, Callable[[float], Values]]:
        """For a solver, on the entries that are `read`, in their units. Also a function that gives
        the terms' own variables after a solve, with those under its argument as zero."""
        stand_ins, own_stand_ins = self._stand_ins(means)
        program = Program(self.scaled, lambda x: trees.substituted(x, stand_ins), given)
        return program, lambda snap: own.solved(own_stand_ins, self.own_units, snap)

    @cached_property
    def form(self) -> MeansForm:
        scaled = self.scaled
        means, levels = cp.Variable(self.read.size), cp.Variable(len(scaled.sizes))
        excesses = [(limit.excess, limit.row.is_equality) for limit in scaled.limits]
        excesses.append((levels[0] - scaled.objective[0], False))
        excesses += [(part - levels[1], part.is_affine()) for part in scaled.objective[1:]]
        stand_ins = self._stand_ins(means)[0]
        copies = [(trees.substituted(x, stand_ins), is_equal) for x, is_equal in excesses]
        rows = [x == 0 if is_equal else x <= 0 for x, is_equal in copies]
        conic = Conic.of(rows, [means, levels]).with_small_norms()
        return MeansForm(conic, conic.columns[levels], conic.columns[means])

    def judged(self, means: Array, own_values: Values) -> tuple[Values, Verdict]:
        values = own_values | by_symbol(self.terms.view, means)
        return values, judge(self.terms, values)

    def rescaled(self, means: Array, values: Values) -> "MeansTerms | None":
        """Measured again at this point, if any kind of entry is of another order there."""
        num_handsets, parts = self.terms.view.cell.num_handsets, means / self.units
        kinds = np.r_[np.tile([0, 1], num_handsets), np.full(num_handsets, 2), 3]
        kinds = np.r_[kinds, np.full(means.size - kinds.size, 4)]  # channels keep their unit
        factors = np.array([*(parts[kinds == kind].max() for kind in range(4)), 1])[kinds]
        is_stale = (factors > DUST) & ((factors < 1 / STALE) | (factors > ROW_SPREAD * STALE))
        for direction in (kinds == 0) | (kinds == 2), (kinds == 1) | (kinds == 3):
            if (is_stale & direction & (factors < 1)).any() and self._is_dust(
                means, values, direction
            ):
                is_stale &= ~direction
        if are_far(remeasured(self._estimates, values), self.scaled.magnitudes.units):
            is_stale &= factors > 1  # a program at a wrong scale leaves dust, which has no size
        elif not self._reads_any(is_stale):
            return None
        return MeansTerms(
            self.terms, self.most, self.units * np.where(is_stale, factors, 1), values
        )

    def _is_dust(self, means: Array, values: Values, entries: Mask) -> bool:
        """Whether the terms are met as well without these entries."""
        with_them, without = (self.judged(x, values)[1] for x in (means, means * ~entries))
        if not with_them.is_feasible:
            return without.total_violation <= with_them.total_violation + UNNOTICED
        change = abs(without.value - with_them.value)
        return without.is_feasible and change < UNNOTICED * abs(with_them.value)

    def _reads_any(self, entries: Mask) -> bool:
        marked = [x for x, part in by_symbol(self.terms.view, entries).items() if part.any()]
        return bool(self.terms.reading(*marked))

    def _stand_ins(self, means: cp.Expression) -> tuple[Values, Values]:
        whole, first, of_view = nonneg_wrap(cp.multiply(self.units[self.read], means)), 0, {}
        for symbol in self.symbols:
            of_view[symbol] = whole[first : first + symbol.size].reshape(symbol.shape, order="C")
            first += symbol.size
        of_own = {symbol: own.stand_in(symbol, unit)[1] for symbol, unit in self.own_units.items()}
        return of_view | of_own, of_own
