"""The best slot of a cell with its proof, and the usual heuristic."""

import time
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from fdopt.algorithms.cell.goal import Goal
from fdopt.algorithms.cell.greedy import greedy
from fdopt.algorithms.cell.polish import opening_of, polish
from fdopt.algorithms.cell.pricing import lines_under_si
from fdopt.algorithms.cell.search import SlotSearch
from fdopt.algorithms.proof.effort import Effort
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.cell import Cell, flow_weights
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import allocate, slot_of
from fdopt.model.result import Stats
from fdopt.progress import progress_bar

MAX_NODES = 2_000


def cell_maximum_rate(
    cell: Cell,
    *,
    weights: ArrayLike = 1,
    gap: float = 1e-2,
    time_limit: float | None = None,
    start: CellAllocation | None = None,
    progress: bool | None = None,
) -> CellAllocation:
    """The best users, powers and notches for one slot, with a bound that holds for every slot.

        maximise    Σ weights·user_rates
        subject to  one sender and one receiver a channel at most, the budgets, the duplex rules

    The bound is computed in floating point with a margin for rounding, not in interval arithmetic.

    Args:
        cell: The cell. A full-duplex handset's `ms_si` must not be a plain function.
        weights: A number, one per handset, or of shape (N, 1) or (N, 2) with the uplink first.
            With two handsets a flat list is ambiguous, and is refused.
        gap: Stop when upper_bound / objective_value − 1 is at most this.
        time_limit: Seconds after which to return the best slot and a wider, valid bound, with
            status "time_limit". Without one, the search stops at 2,000 nodes, with status
            "node_limit".
        start: An allocation on this cell to begin from as well. The answer is no worse.
        progress: Whether to count rounds on standard error. None does so on long runs.
    """
    effort, table = Effort.of(gap, 0.0, time_limit), flow_weights(cell, weights)
    normalised = NormalisedCell.of(cell)
    goal, lines = Goal.of(normalised, table / table.max()), lines_under_si(normalised)
    slots = [] if start is None else [slot_of(normalised, "start", start)]
    starts = [polish(goal, slot, opening_of(goal, slot)) for slot in (*slots, greedy(goal).slot)]

    best = max(starts, key=lambda polished: polished.value)
    search = SlotSearch(goal, lines, best, effort.target, effort.deadline)
    with progress_bar(None, " rounds", progress) as bar:
        search.run(effort.deadline, effort.max_nodes(MAX_NODES), bar.update)
    slot = search.best.slot
    if not search.is_late:
        slot = polish(goal, slot, opening_of(goal, slot), least_gain=1e-9).slot

    status = effort.status(is_proven=search.bound <= effort.target(goal.value(slot)))
    stats = Stats(seconds=effort.seconds, nodes=search.nodes)
    result = allocate(normalised, slot, table, "global", status, stats=stats)
    return replace(
        result, upper_bound=max(float(search.bound * table.max()), result.objective_value)
    )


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
    slot = greedy(Goal.of(normalised, table / table.max())).slot
    stats = Stats(seconds=time.perf_counter() - started)
    return allocate(normalised, slot, table, "greedy", "converged", stats=stats)


def certify_slot(cell: Any, allocation: Any, **effort: Any) -> Any:
    """The same slot on this cell, with a bound under its own weights."""
    normalised = NormalisedCell.of(cell)
    slot = slot_of(normalised, "allocation", allocation)
    own = allocate(normalised, slot, allocation.weights, "given", "evaluated")
    best = cell_maximum_rate(cell, weights=own.weights, start=own, **effort)
    bound = max(best.upper_bound or 0.0, own.objective_value)
    return replace(own, method=allocation.method, upper_bound=bound)
