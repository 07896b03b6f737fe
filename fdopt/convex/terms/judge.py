"""Judging a point by the user's own expressions. No solver and no rescaled copy has a say here.

A row is met if it holds, or misses by no more than it changes when each number that it reads
moves by `FEASIBLE` of itself. That measure is the same however the row is spelled or scaled. A
point outside the domain of an atom meets nothing, however near it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdopt.convex.terms import trees
from fdopt.convex.terms.reading import Term, Terms
from fdopt.convex.terms.rows import Row, Source
from fdopt.convex.terms.trees import Values
from fdopt.units import Array

FEASIBLE = 5e-7
BINDING = 1e-5  # a row is at its limit if a relative move this small would take it there


@dataclass(frozen=True)
class Verdict:
    """How a point stands.

    Attributes:
        value: The objective, or −inf where it has no value.
        slacks: Each constraint's least distance to its limit, in the user's units.
        violations: For each term that is not met, how far off it is, from `FEASIBLE` up to 1.
        depth: The least depth of a domain that the point is outside, if there is one.
    """

    value: float
    slacks: dict[str, float]
    violations: dict[Term, float]
    depth: int | None

    @property
    def is_feasible(self) -> bool:
        return not self.violations

    @property
    def total_violation(self) -> float:
        return sum(self.violations.values())


def judge(terms: Terms, values: Values) -> Verdict:
    known, slacks, violations, outside = dict(values), {}, {}, []
    for term in terms.each:
        excesses = {row: _excess(row, known) for row in term.rows}
        missed = [row for row, excess in excesses.items() if excess.max() > 0]
        domains = [row for row in missed if row.source is Source.DOMAIN]
        outside += [row.depth for row in domains]
        worst = max(
            (_violation(row, excesses[row], values) for row in domains or missed), default=0
        )
        if domains:
            violations[term] = 0.5 + worst / 2  # worse than most misses, and still a guide
        elif worst > FEASIBLE:
            violations[term] = worst
        written = [excess.max() for row, excess in excesses.items() if row.source is Source.WRITTEN]
        slacks[term] = -np.inf if domains else -float(max(written, default=-np.inf)) + 0.0

    value = trees.remembered(terms.goal.expression, known).item()
    has_value = np.isfinite(value) and terms.goal not in violations
    by_name = {name: slacks[term] for name, term in terms.constraints.items()}
    return Verdict(value if has_value else -np.inf, by_name, violations, min(outside, default=None))


def is_at_limit(term: Term, values: Values) -> bool:
    for row in term.rows:
        if row.source is Source.WRITTEN:
            slack = -_excess(row, dict(values))
            if any(np.any(slack <= reach * BINDING / FEASIBLE) for reach in _reaches(row, values)):
                return True
    return False


def forbids(term: Term, values: Values) -> bool:
    """Whether a row with no variable, such as a limit on c, fails whatever the powers are."""
    for row in term.rows:
        if not row.excess.variables():
            excess = _excess(row, dict(values))
            allowed = 0 if row.source is Source.DOMAIN else FEASIBLE
            if excess.max() > 0 and _violation(row, excess, values) > allowed:
                return True
    return False


def _excess(row: Row, known: Values) -> Array:
    excess = trees.remembered(row.excess, known).real
    return np.where(np.isnan(excess), np.inf, np.abs(excess) if row.is_equality else excess)


def _violation(row: Row, excess: Array, values: Values) -> float:
    """The relative move that would mend the row, to first order, squeezed into [0, 1]."""
    if excess.max() == np.inf:
        return 1.0
    missed, worst = excess > 0, 1.0
    for reach in _reaches(row, values):
        worst = float(np.max(excess[missed] / (excess[missed] + reach[missed] / FEASIBLE)))
        if worst <= FEASIBLE:
            break
    return worst


def _reaches(row: Row, values: Values) -> Iterator[Array]:
    """Ever better lower estimates of how much a relative move of `FEASIBLE` changes each entry.

    A move counts for the lesser of its changes forward and back. Beside a pole one of the two is
    huge, and says nothing of how near the limit is.
    """
    here, reach = trees.evaluate(row.excess, values), np.zeros(row.excess.shape)
    leaves = [node for node in trees.nodes(row.excess) if node in values]
    for signs in _sign_patterns([leaf.shape for leaf in leaves]):
        changes = []
        for step in FEASIBLE, -FEASIBLE:
            moved = {
                x: values[x] * (1 + step * sign) for x, sign in zip(leaves, signs, strict=True)
            }
            with np.errstate(invalid="ignore"):
                changes.append(np.abs(trees.evaluate(row.excess, moved) - here))
        least = np.fmin(*changes)
        reach = np.where(np.isfinite(least), np.maximum(reach, least), reach)
        yield reach


def _sign_patterns(shapes: list[tuple[int, ...]]) -> Iterator[list[Array]]:
    """All together, and then enough patterns for any two numbers to move apart in one of them."""
    entries = [np.arange(np.prod(shape, dtype=int)).reshape(shape) for shape in shapes]
    yield [np.ones(shape) for shape in shapes]
    for bit in range(max(len(shapes) - 1, 0).bit_length()):
        yield [np.full(shape, 1.0 - 2 * (index >> bit & 1)) for index, shape in enumerate(shapes)]
    for bit in range(max((entry.size - 1 for entry in entries), default=0).bit_length()):
        yield [1.0 - 2 * (entry >> bit & 1) for entry in entries]
