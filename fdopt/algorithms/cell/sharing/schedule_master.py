"""The best shares of time for the slots at hand, and the slopes that say which slot to add."""

from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.optimize

from fdopt.convex.cell_view import CellView, by_symbol
from fdopt.convex.scaled import own
from fdopt.convex.scaled.limits import Scaled, are_far
from fdopt.convex.scaled.magnitudes import Magnitudes, uneven
from fdopt.convex.scaled.program import Program
from fdopt.convex.scaled.sizing import estimated_units, remeasured
from fdopt.convex.solvers import Compiled, Solvers
from fdopt.convex.terms import trees
from fdopt.convex.terms.internals import nonneg_wrap
from fdopt.convex.terms.judge import Verdict, judge
from fdopt.convex.terms.reading import Terms
from fdopt.convex.terms.trees import Values
from fdopt.errors import ModelError, SolverError
from fdopt.units import Array, Indices

MAX_DINKELBACH_STEPS = 30
SNAPS = (1e-4, 1e-6, 1e-8)  # shares under one of these are the solver's dust


@dataclass(frozen=True, eq=False)
class Mixture:
    """Shares of the pool's `slots`, with the judge's word on them, and the program's prices.

    Attributes:
        means: The slots' mean yield.
        values: Those means by the view's symbols, and the terms' own variables.
        offered: The slots that the program had.
        in_use: The slots that the next program must have too.
        slopes: What each entry of a yield is worth to the program.
        attained: The program's objective: the user's, N − ratio·P, or minus the violations.
        ratio: That ratio, or 0. None if the program sought only to meet the terms.
    """

    slots: Indices
    shares: Array
    means: Array
    values: Values
    verdict: Verdict
    offered: Indices
    in_use: Indices
    slopes: Array
    attained: float
    ratio: float | None

    @property
    def value(self) -> float:
        return self.verdict.value if self.verdict.is_feasible else -np.inf

    @property
    def worth(self) -> float:
        """At its own slopes. No slot that the program had is worth more."""
        return float(self.slopes @ self.means)


class ScheduleMaster:
    """Compiled once, for up to `capacity` slots, with means of about `units`."""

    def __init__(
        self, terms: Terms, solvers: Solvers, units: Array, reached: Values | None = None
    ) -> None:
        """`reached` has the values of the terms' own variables where the search is."""
        self.terms, self.solvers, self.units, view = terms, solvers, units, terms.view
        self.capacity = 3 * units.size + 12
        self._shares, means = cp.Variable(self.capacity, nonneg=True), cp.Variable(units.size)
        self._yields = cp.Parameter((units.size, self.capacity))
        self._spans = cp.Parameter(self.capacity)
        self._mixing = means == self._yields @ self._shares

        self._estimates = estimated_units(terms, by_symbol(view, units))
        own_units = remeasured(self._estimates, reached or self._estimates)
        sizes = by_symbol(view, units) | own_units
        typical = {symbol: own.typical(symbol, unit) for symbol, unit in own_units.items()}
        parts = 1, uneven(np.arange(units.size))
        samples = [by_symbol(view, part * units) | typical for part in parts]
        self.scaled = Scaled(terms, Magnitudes(samples, sizes))
        self._own = {symbol: own.stand_in(symbol, unit)[1] for symbol, unit in own_units.items()}
        stand_ins = symbols_of(view, units, means) | self._own
        given = [self._mixing, self._spans @ self._shares == 1]
        self.program = Program(self.scaled, lambda x: trees.substituted(x, stand_ins), given)

        symbols = by_symbol(view, units)
        self.is_read = np.repeat(
            [bool(terms.reading(x)) for x in symbols], [x.size for x in symbols]
        )

    def misjudges(self, mixture: Mixture) -> bool:
        """Whether the terms' own variables are of another order there than in this program."""
        return are_far(remeasured(self._estimates, mixture.values), self.scaled.magnitudes.units)

    def _offer(self, yields: Array, slots: Indices, ratio: float) -> Indices:
        """Aim the program, and return which slot has each place. Spare places repeat slots."""
        places = np.arange(self.capacity) % slots.size
        scaled = (yields[slots[places]] * self.is_read / self.units).T
        spans = 1 / np.maximum(scaled.max(axis=0), 1)  # a slot of huge yield gets a short share
        self._spans.save_value(spans)
        self._yields.save_value(scaled * spans)
        self.program.set_parameters(ratio)
        return places

    def ascend(self, yields: Array, slots: Indices, ratio: float) -> Mixture | None:
        """The best mixture of these slots. None if the solvers find that none meets the terms."""
        try:
            mixture = self.solve(self.program.ascent, yields, slots, ratio)
            if mixture and self.program.draw_in(mixture.values, mixture.verdict):
                return self.solve(self.program.ascent, yields, slots, ratio) or mixture
            return mixture
        finally:
            self.program.move({})

    def approach(self, yields: Array, slots: Indices) -> Mixture:
        """The mixture that comes nearest to meeting the terms, or at least their domains."""
        deepest = max((limit.row.depth for limit in self.program.rows), default=0)
        for depth in range(deepest, -1, -1):
            try:
                if mixture := self.solve(self.program.approach(depth), yields, slots, None):
                    return mixture
            except SolverError:
                if not depth:
                    raise
        raise SolverError("infeasible, though every limit may be missed")

    def held(self, yields: Array, slots: Indices, shares: Array) -> Mixture:
        """These very shares, with the best values of the terms' own variables."""
        means, only = (shares @ yields[slots])[None], np.zeros(1, int)
        mixture, value = None, -np.inf
        for _ in range(1 if self.terms.goal.denominator is None else MAX_DINKELBACH_STEPS):
            with suppress(SolverError):
                mixture = self.ascend(means, only, value)
            if mixture is None or not mixture.value > value:
                break
            value = mixture.value
        mixture = mixture or self.approach(means, only)
        return replace(mixture, slots=slots, shares=shares, offered=slots, in_use=slots)

    def condensed(self, yields: Array, mixture: Mixture) -> Mixture:
        """The same means from at most one slot more than the terms read, as Carathéodory allows."""
        read = (yields[mixture.slots] / self.units)[:, self.is_read]
        points = np.c_[read, np.ones(len(read))] * mixture.shares[:, None]
        try:
            factors = scipy.optimize.nnls(points.T, points.sum(axis=0))[0]
        except RuntimeError:  # out of steps
            return mixture
        slots, shares = mixture.slots[factors > 0], (factors * mixture.shares)[factors > 0]
        means = (shares := shares / shares.sum()) @ yields[slots]
        values = mixture.values | by_symbol(self.terms.view, means)
        fewer = replace(mixture, slots=slots, shares=shares, means=means, values=values)
        fewer = replace(fewer, in_use=slots, verdict=judge(self.terms, values))
        return fewer if fewer.value >= mixture.value - 1e-9 * self.scaled.size else mixture

    def solve(
        self, compiled: Compiled, yields: Array, slots: Indices, ratio: float | None
    ) -> Mixture | None:
        """One of the program's problems on these slots, with its limits where they stand."""
        places = self._offer(yields, slots, ratio or 0.0)
        status = self.solvers.solve(compiled)
        if status == cp.UNBOUNDED:
            raise ModelError(f"{self.terms.goal.label} is unbounded. Constrain its own variables.")
        if status != cp.OPTIMAL:
            return None

        size = 1.0 if ratio is None else self.scaled.sizes[0]
        duals = self._mixing.dual_value * self.is_read
        duals[np.abs(duals) < 1e-9] = 0
        slopes, num_rates = size * duals / self.units, self.terms.view.user_rates.size
        slopes[:num_rates] = slopes[:num_rates].clip(0)
        with np.errstate(invalid="ignore", divide="ignore"):
            attained = size * float(compiled.objective.value)
        if not np.isfinite(attained):  # only rounding put it inside a domain
            return None
        prices = slopes, attained, ratio and self.program.ratio

        solved = self._shares.value
        weights, time = np.bincount(places, solved), np.bincount(places, solved * self._spans.value)
        heaviest = np.argsort(-weights)[: 2 * self.capacity // 3]
        in_use = slots[heaviest[weights[heaviest] > 1e-6]]

        def judged(snap: float) -> Mixture:
            # A station that all but keeps silent does so, since dust cannot meet a limit of 0.
            is_dust = (time @ yields[slots] < snap * self.units) & self.is_read
            is_dusty = yields[slots][:, num_rates:] @ is_dust[num_rates:] > 0
            kept = np.flatnonzero((weights > snap) & (~is_dusty | is_dusty[weights > snap].all()))
            shares = time[kept] / time[kept].sum()
            means = shares @ yields[slots[kept]]
            values = by_symbol(self.terms.view, means)
            values |= own.solved(self._own, self.scaled.magnitudes.units, snap)
            verdict = judge(self.terms, values)
            return Mixture(slots[kept], shares, means, values, verdict, slots, in_use, *prices)

        raw = judged(0.0)
        least = raw.value - 1e-7 * self.scaled.size
        return next((swept for swept in map(judged, SNAPS) if swept.value > least), raw)


def symbols_of(view: CellView, units: Array, means: cp.Expression) -> Values:
    """The view's symbols in terms of a variable of size 1."""
    return by_symbol(view, nonneg_wrap(cp.multiply(units, means)))
