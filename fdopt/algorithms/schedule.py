"""The best sharing of time in a cell, with its proof."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from fdopt.algorithms.cell.pricing import lines_under_si
from fdopt.algorithms.cell.sharing import slopes
from fdopt.algorithms.cell.sharing.pool import Pool
from fdopt.algorithms.cell.sharing.search import Sharing
from fdopt.algorithms.local.infeasibility import shortfall
from fdopt.algorithms.local.report import conclude
from fdopt.algorithms.proof.effort import Effort
from fdopt.algorithms.proof.terms.search import checked_denominator
from fdopt.convex.cell_view import CellView, blank_cell_view
from fdopt.convex.solvers import KERNEL, Solvers
from fdopt.convex.terms.reading import Constraints, Objective, Terms, named
from fdopt.errors import InfeasibleError, InputError, warn
from fdopt.model.cell.cell import DIRECTIONS, Cell
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import allocate
from fdopt.model.cell.schedule import Schedule
from fdopt.model.result import Stats
from fdopt.progress import progress_bar

MAX_NODES = 2_000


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
) -> Schedule:
    """The best slots and their shares of time, with a bound that holds for every schedule.

        maximise    (Π flows)^(1/F),  or `objective`
        subject to  `constraints`, and in every slot the budgets and the duplex rules

    The F flows are the mean rates of each direction that each handset has. Their geometric mean,
    in b/s/Hz, has the same best point as proportional fairness. Ctrl-C returns the best schedule
    so far, with a true bound, the status "interrupted" and a warning.

    Args:
        cell: The cell. A full-duplex handset's `ms_si` must not be a plain function.
        constraints: Functions of a `CellView`, in a list or by name, as for `maximum_rate`.
        objective: A function of a `CellView` that is concave, or concave over convex.
        gap: Stop when (upper_bound − objective_value) / abs(objective_value) is at most this.
        time_limit: Seconds after which to return the best schedule and a wider, valid bound,
            with status "time_limit". Without one, the search stops at 2,000 nodes, with status
            "node_limit".
        solver: The cvxpy solver that finds the shares. The bound does not rest on it.
        progress: Whether to count rounds on standard error. None does so on long runs.
        absolute_gap: Also stop when upper_bound − objective_value is at most this, in the
            objective's units. For an objective near zero.

    Raises:
        InputError: An argument is wrong, or the default objective has a flow with no gain.
        ModelError: A term is not convex, or is about channels.
        InfeasibleError: No schedule was found. The message says whether none can exist.
    """
    effort, normalised = Effort.of(gap, absolute_gap, time_limit), NormalisedCell.of(cell)
    if (solvers := Solvers.of(solver, None)).chosen == KERNEL:
        raise InputError("solver='waterfill' cannot share time. Use ECOS, SCS or CLARABEL.")
    if objective is None:
        _check_every_flow_is_heard(normalised)
        objective, effort = fairness, _OnLogarithms(**vars(effort))
    terms = Terms.read(blank_cell_view(cell), named(constraints), objective)

    pool = Pool(normalised, bool(terms.reading(terms.view.ms_watts, terms.view.bs_watts)))
    search = Sharing(terms, pool, lines_under_si(normalised), solvers, effort)
    search.least_denominator = _least_denominator(search)
    try:
        with progress_bar(None, " rounds", progress) as bar:
            search.run(effort.max_nodes(MAX_NODES), bar.update)
        search.settle_bound()
        if search.best is None:
            raise _infeasible(search)
        return _result(search, effort.status(search.is_proven))
    except KeyboardInterrupt:
        if search.best is None:
            raise
        search.wind_up()
        result = _result(search, "interrupted")
        # In a loop over cells, nothing else would show that this one was cut short.
        warn("The search was interrupted. This is the best schedule so far, with a wider gap.")
        return result


def fairness(v: CellView) -> cp.Expression:
    """The logarithm of the geometric mean. cvxpy takes seconds to compile a long `geo_mean`."""
    return cp.sum(cp.log(v.flows)) / v.flows.size


class _OnLogarithms(Effort):
    def target(self, value: float) -> float:
        return float(np.log(super().target(np.exp(value))))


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


def _least_denominator(search: Sharing) -> float:
    """A positive number that a ratio's denominator is never under, or 1 if there is no ratio."""
    if (goal := search.terms.goal).denominator is None:
        return 1.0
    free = np.zeros(search.pool.most.size)
    least = -search.surplus.bound(np.array([0, -1]), free, enough=-np.inf)
    if not least > 1e-9 * search.master.scaled.sizes[1]:  # rate floors may keep it higher
        terms, effort = search.terms.minimising(goal.denominator), replace(search.effort, gap=0.3)
        thrifty = Sharing(terms, search.pool, search.lines, search.solvers, effort)
        thrifty.run(max_nodes=40, advance=lambda count: None)
        if thrifty.best is None or (effort.is_late and thrifty.value < 0 <= thrifty.bound):
            raise _infeasible(thrifty)
        least = -thrifty.bound
    return checked_denominator(goal, least)


def _infeasible(search: Sharing) -> InfeasibleError:
    nearest = search.latest
    demand, closest = shortfall(search.terms, nearest.verdict, nearest.values, "one found")
    if search.bound == -np.inf:
        return InfeasibleError(
            f"No schedule {demand}: none was found, and a bound proves it impossible within the "
            f"budgets and the other constraints. {closest} Loosen the constraints."
        )
    if isinstance(search.effort, _OnLogarithms):
        closest += " The geometric mean also needs every flow to be over zero."
    return InfeasibleError(
        f"Searched for a schedule that {demand}, and none was found. That is no proof, so one may "
        f"still exist. {closest} Loosen the constraints, or give a longer time_limit."
    )


def _result(search: Sharing, status: str) -> Schedule:
    assert search.best
    peak, cell = search.master.condensed(search.pool.yields, search.best), search.pool.cell
    best = search.thinned(peak)
    conclude(search.terms.goal, best.value, {own: best.values[own] for own in search.terms.own})
    # Fewer slots may leave a limit slack that binds at the peak, so the prices are the peak's.
    reports = slopes.reports(search, peak, best.verdict)
    bound = max(search.bound, search.value, peak.value, best.value)
    order, even = np.argsort(-best.shares, kind="stable"), np.ones((cell.num_handsets, 2))
    slots = (search.pool.slots[index] for index in best.slots[order])
    result = Schedule(
        method="schedule",
        status=status,
        slots=tuple(allocate(cell, slot, even, "schedule", "evaluated") for slot in slots),
        shares=best.shares[order],
        objective_value=best.value + 0.0,
        upper_bound=float(bound) if bound < np.inf else None,
        constraints=reports,
        names=cell.cell.names,
        band=cell.cell.band,
        stats=Stats(seconds=search.effort.seconds, nodes=search.nodes, **search.solvers.stats),
    )
    return _from_logarithms(result) if isinstance(search.effort, _OnLogarithms) else result
