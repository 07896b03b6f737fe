"""The best sharing of time in a cell, with its proof."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from fdopt.algorithms.cell.sharing import slopes
from fdopt.algorithms.cell.sharing.pool import Pool
from fdopt.algorithms.cell.sharing.schedule_master import Mixture
from fdopt.algorithms.cell.sharing.schedule_search import ScheduleSearch
from fdopt.algorithms.cell.slot_pricing import lines_under_si
from fdopt.algorithms.local.infeasibility import shortfall
from fdopt.algorithms.local.report import check_met, conclude
from fdopt.algorithms.options import takes_options
from fdopt.algorithms.proof.branch_and_bound import unwatched
from fdopt.algorithms.proof.self_check import is_refuted
from fdopt.algorithms.proof.stopping import ZERO, Stopping
from fdopt.algorithms.proof.supervision import Supervisor
from fdopt.algorithms.proof.terms.dinkelbach import (
    DENOMINATOR_GAP,
    DENOMINATOR_NODES,
    checked_denominator,
)
from fdopt.convex.cell_view import CellView, blank_cell_view
from fdopt.convex.scaled import prices
from fdopt.convex.solvers import KERNEL, Solvers
from fdopt.convex.terms.reading import Constraints, Objective, Terms, named
from fdopt.errors import InfeasibleError, InputError
from fdopt.model import checks
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.cell import DIRECTIONS, Cell
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import allocate, slot_of
from fdopt.model.cell.schedule import Schedule
from fdopt.model.result import Stats

MAX_NODES = 2_000


@takes_options
def schedule(
    cell: Cell,
    *,
    constraints: Constraints = (),
    objective: Objective | None = None,
    gap: float = 1e-2,
    time_limit: float | None = None,
    solver: str | None = None,
    progress: bool | None = None,
    absolute_gap: float = 0.0,
    start: Schedule | CellAllocation | None = None,
    verbose: bool = False,
    on_interrupt: str = "return",
) -> Schedule:
    """The best slots and their shares of time, with a bound that holds for every schedule.

        maximise    (Π flows)^(1/F),  or `objective`
        subject to  `constraints`, and in every slot the budgets and the duplex rules

    The F flows are the mean rates of each direction that each handset has. Their geometric mean,
    in b/s/Hz, has the same best point as proportional fairness. The other arguments are the
    `Options` of every proof. The limit on nodes is 2,000.

    Args:
        cell: The cell. A full-duplex handset's `ms_si` must not be a plain function.

    Raises:
        InputError: An argument is wrong, or the default objective has a flow with no gain.
        ModelError: A term is not convex, or is about channels.
        InfeasibleError: No schedule was found. The message says whether none can exist.
    """
    stopping = Stopping.of(gap, absolute_gap, time_limit, MAX_NODES)
    supervisor = Supervisor(stopping, progress, verbose, on_interrupt)
    search = _search(cell, constraints, objective, solver, stopping)
    if start is not None:
        search.begin_from(_mixture_of(search, "start", start))
    search.denominators = _denominators(search)
    shown = np.exp if objective is None else float
    return supervisor.run(search, partial(_result, search), " rounds", shown)


def scored(cell: Cell, plan: Schedule, **terms: Any) -> tuple[Schedule, Callable]:
    """The schedule on this cell, under the terms, and the search that it must answer to."""
    terms["constraints"] = named(terms["constraints"])
    search = _search(cell, **terms, stopping=Stopping(gap=np.inf))
    own = _mixture_of(search, "allocation", plan)
    check_met(search.terms, own.verdict, own.value > -np.inf or terms["objective"] is None)
    found = prices.reports(
        search.master.program, search.solvers, own.values, own.verdict, priced=False
    )
    return _as_schedule(search, own, "evaluated", found), partial(schedule, cell, **terms)


def _search(
    cell: Cell,
    constraints: Constraints,
    objective: Objective | None,
    solver: str | None,
    stopping: Stopping,
) -> ScheduleSearch:
    normalised = NormalisedCell.of(cell)
    if (solvers := Solvers.of(solver, None)).chosen == KERNEL:
        raise InputError("solver='waterfill' cannot share time. Use ECOS, SCS or CLARABEL.")
    if objective is None:
        _check_every_flow_is_heard(normalised)
        objective, stopping = fairness, _OnLogarithms(**vars(stopping))
    terms = Terms.read(blank_cell_view(cell), named(constraints), objective)
    pool = Pool(normalised, bool(terms.reading(terms.view.ms_watts, terms.view.bs_watts)))
    return ScheduleSearch(terms, pool, lines_under_si(normalised), solvers, stopping)


def _mixture_of(search: ScheduleSearch, name: str, given: Schedule | CellAllocation) -> Mixture:
    if isinstance(given, CellAllocation):
        slots, shares = [given], np.ones(1)
    else:
        slots, shares = list(checks.instance(name, given, Schedule).slots), given.shares
    places = [search.pool.add(slot_of(search.pool.cell, name, slot)) for slot in slots]
    return search.master.held(search.pool.yields, np.array(places), shares)


def fairness(v: CellView) -> cp.Expression:
    """The logarithm of the geometric mean. cvxpy takes seconds to compile a long `geo_mean`."""
    return cp.sum(cp.log(v.flows)) / v.flows.size


class _OnLogarithms(Stopping):
    def target(self, value: float, objective_size: float = 0.0) -> float:
        return float(np.log(super().target(np.exp(value)))) if value > -np.inf else value


def _from_logarithms(result: Schedule) -> Schedule:
    value, bound = result.objective_value, result.upper_bound
    mean = float(np.exp(value))
    reports = {
        name: replace(report, price=report.price and report.price * mean)
        for name, report in result.constraints.items()
    }
    bound = None if bound is None else float(np.exp(bound))
    return replace(result, objective_value=mean, upper_bound=bound, constraints=reports)


def _check_every_flow_is_heard(cell: NormalisedCell) -> None:
    for n, side in np.argwhere(cell.cell.has_flow & ~cell.snr[:, :-1].any(axis=2).T):
        raise InputError(
            f"Handset {cell.cell.names[n]!r} has no {DIRECTIONS[side]} gain, so every schedule's "
            "geometric mean is zero. Leave that handset or direction out of the cell, or give "
            "another objective."
        )


def _denominators(search: ScheduleSearch) -> tuple[float, float]:
    """The positive least and the most that a ratio's denominator can be."""
    if (goal := search.terms.goal).denominator is None:
        return 1.0, 1.0

    def most(sign: int) -> float:
        free = np.zeros(search.pool.most.size)
        return search.surplus.bound(np.array([0, sign]), free, enough=-np.inf, deadline=np.inf)

    if not (least := -most(-1)) > ZERO * search.master.scaled.sizes[1]:  # floors may keep it higher
        rough = replace(search.stopping, gap=DENOMINATOR_GAP, max_nodes=DENOMINATOR_NODES)
        terms = search.terms.minimising(goal.denominator)
        thrifty = ScheduleSearch(terms, search.pool, search.lines, search.solvers, rough)
        thrifty.run(unwatched)
        if thrifty.best is None or (rough.is_late and thrifty.value < 0 <= thrifty.bound):
            raise _infeasible(thrifty)
        if not is_refuted(thrifty.bound, thrifty.value, thrifty.objective_size):
            least = -thrifty.bound
    return checked_denominator(goal, least), most(1) if goal.denominator.is_affine() else np.inf


def _infeasible(search: ScheduleSearch) -> InfeasibleError:
    nearest = search.latest
    demand, closest = shortfall(search.terms, nearest.verdict, nearest.values, "one found")
    if search.bound == -np.inf:
        return InfeasibleError(
            f"No schedule {demand}: none was found, and a bound proves it impossible within the "
            f"budgets and the other constraints. {closest} Loosen the constraints."
        )
    if isinstance(search.stopping, _OnLogarithms):
        closest += " The geometric mean also needs every flow to be over zero."
    return InfeasibleError(
        f"Searched for a schedule that {demand}, and none was found. That is no proof, so one may "
        f"still exist. {closest} Loosen the constraints, or give a longer time_limit."
    )


def _result(search: ScheduleSearch, status: str) -> Schedule:
    if search.best is None:
        raise _infeasible(search)
    peak = search.master.condensed(search.pool.yields, search.best)
    best = search.thinned(peak)
    # Fewer slots may leave a limit slack that binds at the peak, so the prices are the peak's.
    return _as_schedule(search, best, status, slopes.reports(search, peak, best.verdict))


def _as_schedule(search: ScheduleSearch, best: Mixture, status: str, reports: Any) -> Schedule:
    conclude(search.terms.goal, best.value, {own: best.values[own] for own in search.terms.own})
    cell, order = search.pool.cell, np.argsort(-best.shares, kind="stable")
    slots = (search.pool.slots[index] for index in best.slots[order])
    even = np.ones((cell.num_handsets, 2))
    result = Schedule(
        method="schedule",
        status=status,
        slots=tuple(allocate(cell, slot, even, "schedule", "evaluated") for slot in slots),
        shares=best.shares[order],
        objective_value=best.value + 0.0,
        upper_bound=float(search.bound) if search.bound < np.inf else None,
        constraints=reports,
        names=cell.cell.names,
        band=cell.cell.band,
        stats=Stats(seconds=search.stopping.seconds, nodes=search.nodes, **search.solvers.stats),
    )
    return _from_logarithms(result) if isinstance(search.stopping, _OnLogarithms) else result
