"""The best slot of a cell with its proof, and the usual heuristic."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fdopt.algorithms.cell.greedy import greedy
from fdopt.algorithms.cell.slot_objective import SlotObjective
from fdopt.algorithms.cell.slot_polish import opening_of, polish
from fdopt.algorithms.cell.slot_pricing import lines_under_si
from fdopt.algorithms.cell.slot_search import SlotSearch
from fdopt.algorithms.options import check_solver, has_terms, takes_options
from fdopt.algorithms.proof.stopping import Stopping
from fdopt.algorithms.proof.supervision import Supervisor
from fdopt.errors import InputError
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.cell import Cell, flow_weights
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import allocate, slot_of
from fdopt.model.result import Stats

if TYPE_CHECKING:
    from fdopt.convex.terms.reading import Constraints, Objective

MAX_NODES = 2_000


@takes_options
def cell_maximum_rate(
    cell: Cell,
    *,
    weights: ArrayLike = 1,
    gap: float = 1e-2,
    time_limit: float | None = None,
    start: CellAllocation | None = None,
    progress: bool | None = None,
    constraints: "Constraints" = (),
    objective: "Objective | None" = None,
    absolute_gap: float = 0.0,
    solver: str | None = None,
    verbose: bool = False,
    on_interrupt: str = "raise",
) -> CellAllocation:
    """The best users, powers and notches for one slot, with a bound that holds for every slot.

        maximise    Σ weights·user_rates
        subject to  one sender and one receiver a channel at most, the budgets, the duplex rules

    The bound is computed in floating point with a margin for rounding. The other arguments are the
    `Options` of every proof. The limit on nodes is 2,000.

    Args:
        cell: The cell. A full-duplex handset's `ms_si` must not be a plain function.
        weights: A number, one per handset, or of shape (N, 1) or (N, 2) with the uplink first.
            With two handsets a flat list is ambiguous, and is refused.
    """
    stopping = Stopping.of(gap, absolute_gap, time_limit, MAX_NODES)
    supervisor = Supervisor(stopping, progress, verbose, on_interrupt)
    table, normalised = flow_weights(cell, weights), NormalisedCell.of(cell)
    _refuse_terms(constraints, objective)
    check_solver(solver)
    scale = float(table.max())
    goal, lines = SlotObjective.of(normalised, table / scale), lines_under_si(normalised)
    slots = [] if start is None else [slot_of(normalised, "start", start)]
    starts = [polish(goal, slot, opening_of(goal, slot)) for slot in (*slots, greedy(goal).slot)]

    best = max(starts, key=lambda polished: polished.value)
    stopping = replace(stopping, absolute_gap=stopping.absolute_gap / scale)
    search = SlotSearch(goal, lines, best, stopping=stopping)

    def report(status: str) -> CellAllocation:
        stats, bound = Stats(seconds=stopping.seconds, nodes=search.nodes), search.bound * scale
        slot = search.best.slot
        return allocate(
            normalised, slot, table, "global", status, stats=stats, upper_bound=float(bound)
        )

    return supervisor.run(search, report, " rounds", lambda value: value * scale)


def _refuse_terms(constraints: Any, objective: Any) -> None:
    if has_terms(constraints, objective):
        raise InputError("A slot of a cell takes weights, not terms. For terms, use schedule.")


def greedy_pairing(cell: Cell, *, weights: ArrayLike = 1) -> CellAllocation:
    """The usual heuristic, which is fast and proves nothing.

    Strongest first, each channel goes to the pair with the highest weighted rate at equal power.
    A half-duplex handset keeps the first direction that it gets, and a full-duplex one puts its
    notch on the first channel that it uses both ways. Then the powers and notches are polished.

    Args:
        cell: The cell.
        weights: As for `cell_maximum_rate`.
    """
    started, table = time.perf_counter(), flow_weights(cell, weights)
    normalised = NormalisedCell.of(cell)
    slot = greedy(SlotObjective.of(normalised, table / table.max())).slot
    stats = Stats(seconds=time.perf_counter() - started)
    return allocate(normalised, slot, table, "greedy", "converged", stats=stats)


def scored(cell: Cell, allocation: CellAllocation, **terms: Any) -> tuple[CellAllocation, Callable]:
    """The slot on this cell, under its own weights, and the search that it must answer to."""
    normalised = NormalisedCell.of(cell)
    slot = slot_of(normalised, "allocation", allocation)
    own = allocate(normalised, slot, allocation.weights, "given", "evaluated")
    return own, partial(cell_maximum_rate, cell, weights=own.weights, **terms)
