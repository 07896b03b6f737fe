"""The global optimum, with a proof. Only a problem with terms loads cvxpy."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.proof.effort import Effort
from fdopt.algorithms.proof.plain.search import PlainSearch
from fdopt.algorithms.proof.pricing import Pricer
from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.band import middle
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.cell import Cell
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised, Point
from fdopt.model.profiles import FlatSI
from fdopt.model.rates import allocate, evaluate, start_point
from fdopt.model.result import Stats
from fdopt.progress import progress_bar

if TYPE_CHECKING:
    from fdopt.algorithms.local.stepper import Stepper
    from fdopt.convex.terms.reading import Constraints, Objective

MAX_NODES, MAX_NODES_WITH_TERMS = 20_000, 1_000
EVEN, USUAL_GAP = (1, 1), 1e-3  # defaults that are told from a user's own by identity

Judged = TypeVar("Judged", Allocation, CellAllocation)


def global_maximum_rate(
    link: Link,
    *,
    gap: float = 1e-3,
    c: float | None = None,
    weights: tuple[float, float] = EVEN,
    time_limit: float | None = None,
    progress: bool | None = None,
    constraints: "Constraints" = (),
    objective: "Objective | None" = None,
    solver: str | None = None,
    start: Allocation | None = None,
    absolute_gap: float = 0.0,
) -> Allocation:
    """The best powers and notch, with an upper bound that holds for every feasible point.

        maximise    w_up·Σ uplink_k + w_down·Σ downlink_k,  or `objective`
        subject to  Σ p_m ≤ ms_budget,  Σ p_b ≤ bs_budget,  p ≥ 0,  1 ≤ c ≤ K,  `constraints`

    c is continuous, and Conditions 2 and 3 do not apply. The bound is computed in floating point
    with a margin for rounding, not in interval arithmetic.

    Args:
        link: The link. If its `ms_si` is a plain function, `c` must be given.
        gap: Stop when (upper_bound − objective_value) / abs(objective_value) is at most this.
        c: Fixes the notch. The bound then holds at that c only.
        weights: (w_up, w_down). `objective_value` and `upper_bound` are the weighted sum.
        time_limit: Seconds after which to return the best point and a wider, valid bound, with
            status "time_limit". Without one, the search stops at 20,000 nodes, or at 1,000 with
            terms, with status "node_limit". Terms that are hard to meet may take a little longer,
            to find a first point.
        progress: Whether to count nodes on standard error. None does so on long runs.
        constraints: As for `maximum_rate`. The point meets them all. The bound leaves out those
            that it cannot take, such as biconvex ones, and `outside_bound` names them.
        objective: As for `maximum_rate`, in place of `weights`.
        solver: The cvxpy solver that climbs to points under terms. The bound does not rest on it.
        start: An allocation to begin from as well. If it is feasible, the answer is no worse.
        absolute_gap: Also stop when upper_bound − objective_value is at most this, in the
            objective's units. For an objective near zero.

    Raises:
        InputError: An argument is wrong.
        ModelError: A term is not convex, or the bound cannot take the objective.
        InfeasibleError: No allocation was found. The message says whether none can exist.
    """
    normalised = Normalised.of(link)
    effort = Effort.of(gap, absolute_gap, time_limit)
    weight = checks.weights(weights)
    if weights is not EVEN and objective is not None:
        raise InputError("weights and objective each say what to maximise. Give only one.")
    grid = _notches(normalised, c)
    point = start_point(normalised, start, grid.first, grid.last)

    with progress_bar(None, " nodes", progress) as bar:
        if not _has_terms(constraints, objective):
            if solver is not None:
                _solvers(solver)
            return _plain(normalised, grid, np.array(weight), point, effort, bar.update)
        from fdopt.objectives import WeightedSum

        objective = objective if weights is EVEN else WeightedSum(*weight)
        if type(objective) is WeightedSum and not _has_terms(constraints, None):
            weight = objective.uplink, objective.downlink
            return _plain(normalised, grid, np.array(weight, float), point, effort, bar.update)
        stepper, named = _posed(normalised, grid, constraints, objective, solver)
        return _with_terms(stepper, named, point, effort, bar.update)


def certify(
    link: Link | Cell,
    allocation: Judged,
    *,
    gap: float = USUAL_GAP,
    time_limit: float | None = None,
    constraints: "Constraints" = (),
    objective: "Objective | None" = None,
) -> Judged:
    """How far an allocation can be from the best.

    Args:
        link: The link, or the cell, on which to judge it.
        allocation: Any result, or your own from `evaluate` or `evaluate_cell`. A cell's is judged
            under its own `weights`, and takes no terms.
        gap: How tightly to bound the optimum, as for `global_maximum_rate`. Left out, it is
            0.001 on a link, and 0.01 on a cell, as for `cell_maximum_rate`.
        time_limit: As for `global_maximum_rate`.
        constraints: Those that the allocation and its rivals must meet. Any that it was found
            under must be given again.
        objective: What to judge it by. By default the sum rate.

    Returns:
        The same powers and notch, with their `objective_value` on `link`, an `upper_bound` on
        that of every feasible allocation, and so a `gap`.

    Raises:
        InputError: The allocation breaks a budget or a constraint.
    """
    if isinstance(allocation, CellAllocation) or isinstance(link, Cell):
        from fdopt.algorithms.cell_maximum_rate import certify_slot

        if _has_terms(constraints, objective):
            raise InputError("A slot of a cell takes weights, not terms. For terms, use schedule.")
        effort = {"time_limit": time_limit} | ({} if gap is USUAL_GAP else {"gap": gap})
        return certify_slot(link, allocation, **effort)
    checks.instance("allocation", allocation, Allocation)
    own = evaluate(link, allocation.p_m, allocation.p_b, allocation.c)
    terms: dict[str, Any] = {}
    if _has_terms(constraints, objective):
        from fdopt.algorithms.local.report import judged

        normalised = Normalised.of(link)
        stepper, named = _posed(
            normalised, _notches(normalised, None), constraints, objective, None
        )
        own = replace(own, **judged(stepper, own, named))
        terms = {"constraints": named, "objective": objective, "start": own}
    best = global_maximum_rate(link, gap=gap, time_limit=time_limit, **terms)
    bound = max(best.upper_bound or 0.0, own.objective_value)
    return replace(
        own, method=allocation.method, upper_bound=bound, outside_bound=best.outside_bound
    )


def _has_terms(constraints: Any, objective: Any) -> bool:
    is_empty = constraints is None or (hasattr(constraints, "__len__") and not len(constraints))
    return objective is not None or not is_empty


def _notches(link: Normalised, c: float | None) -> Grid:
    grid = Grid.of(link.size, None, None, c)
    if grid.first < grid.last:
        link.s_under(grid.first, grid.last)  # refuse a profile with no bound at once
    return grid


def _plain(
    link: Normalised,
    grid: Grid,
    weights: np.ndarray,
    start: Point | None,
    effort: Effort,
    advance: Callable[[int], object],
) -> Allocation:
    if grid.first < grid.last and isinstance(link.link.ms_si, FlatSI):
        grid = Grid(middle(link.size), middle(link.size))  # every c is the same
    scale = weights.max()
    search = PlainSearch.start(
        Pricer(link, weights / scale), grid, effort.gap, effort.absolute_gap / scale
    )
    if start:
        search.best.offer(np.array(start[:2]), min(max(start.c, grid.first), grid.last))
    status = search.run(effort.deadline, effort.max_nodes(MAX_NODES), advance)
    search.finish(grid, effort.deadline)

    point = search.best.point
    value = float(weights @ [rates.sum() for rates in link.rates(point)])
    return allocate(
        link,
        point,
        "global",
        "optimal" if search.bound <= search.target else status,
        objective_value=value,
        upper_bound=max(float(search.bound * scale), value),
        stats=Stats(seconds=effort.seconds, nodes=search.nodes),
    )


def _solvers(solver: str | None) -> Any:
    from fdopt.convex.solvers import Solvers

    return Solvers.of(solver, None)


def _posed(
    link: Normalised, grid: Grid, constraints: Any, objective: Any, solver: str | None
) -> tuple["Stepper", dict[str, Any]]:
    from fdopt.algorithms.local.posed import Posed
    from fdopt.algorithms.local.stepper import Stepper
    from fdopt.convex.terms.reading import named

    terms, solvers = named(constraints), _solvers(solver)
    posed = Posed.of(link, terms, objective, (grid.first, grid.last))
    if grid.first < grid.last and isinstance(link.link.ms_si, FlatSI) and not posed.reads_c:
        posed = replace(posed, notches=(middle(link.size), middle(link.size)))
    return Stepper(posed, solvers), terms


def _with_terms(
    stepper: "Stepper",
    constraints: dict[str, Any],
    start: Point | None,
    effort: Effort,
    advance: Callable[[int], object],
) -> Allocation:
    from fdopt.algorithms.local import report
    from fdopt.algorithms.proof.terms.proof import Proof

    proof = Proof.of(stepper, effort.gap, effort.absolute_gap)
    first = report.as_start(stepper, start)
    best, status = proof.run(
        first, effort.deadline, effort.max_nodes(MAX_NODES_WITH_TERMS), advance
    )
    is_polished = best.converged and not effort.is_late
    found = report.fields(proof.best.climb, best.standing, constraints, 0.01, priced=is_polished)
    return allocate(
        stepper.posed.link,
        best.point,
        "global",
        status,
        upper_bound=max(float(proof.search.bound), best.value),
        outside_bound=proof.outside,
        stats=Stats(seconds=effort.seconds, nodes=proof.search.nodes, **stepper.solvers.stats),
        **found,
    )
