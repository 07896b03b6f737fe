"""TDD held to the same constraints, which is the fair thing to compare with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdopt.algorithms.local.climb import Climb, NoFeasiblePoint
from fdopt.algorithms.local.posed import Posed
from fdopt.algorithms.local.stepper import Stepper
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN
from fdopt.convex.solvers import Solvers
from fdopt.convex.terms.reading import Constraint, Term
from fdopt.convex.terms.rows import Row, Source
from fdopt.convex.terms.trees import reads
from fdopt.errors import FdoptError
from fdopt.model.conditions import Caps
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised
from fdopt.units import Array


class _WithoutSI(Normalised):
    def s(self, c: Any) -> Array:
        return np.zeros(self.size)


def without_si(link: Link) -> Normalised:
    return _WithoutSI.of(replace(link, bs_si=0 * link.bs_si))


@dataclass
class _Slot(Climb):
    """One station sends, and the other is silent."""

    sender: int = 0

    def caps(self, c: float) -> Caps:
        budget = np.full(self.posed.link.size, float(self.posed.link.size))
        return budget * (self.sender == 0), budget * (self.sender == 1)


def constrained_tdd(
    link: Link, constraints: Mapping[str, Constraint], c: float
) -> tuple[float, float] | None:
    """The best uplink and the best downlink, each alone, under the rows that read no rate.

    None if there are no such rows, or a slot cannot keep them.
    """
    try:
        posed = Posed.of(without_si(link), constraints, None, (c, c))
        kept = {name: _without_rates(posed, term) for name, term in posed.terms.constraints.items()}
        if not any(row.source is Source.WRITTEN for term in kept.values() for row in term.rows):
            return None
        posed = replace(posed, terms=replace(posed.terms, constraints=kept))
        stepper = Stepper(posed, Solvers.of(None, None))
        up, down = (_Slot(stepper, False, sender=side).at(c, None, LEAST_GAIN) for side in (0, 1))
    except (NoFeasiblePoint, FdoptError):
        return None
    return up.value, down.value


def _without_rates(posed: Posed, term: Term) -> Term:
    def kept(rows: list[Row]) -> list[Row]:
        rates = posed.view.uplink_rates, posed.view.downlink_rates
        return [row for row in rows if not reads(row.excess, *rates)]

    return replace(term, rows=kept(term.rows), tidy_rows=kept(term.tidy_rows))
