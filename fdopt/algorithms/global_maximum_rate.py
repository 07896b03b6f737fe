"""The global optimum, with a proof."""

import time
from dataclasses import replace

import numpy as np

from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.algorithms.proof.pricing import Pricer
from fdopt.algorithms.proof.search import Search
from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.allocation import Allocation, Stats
from fdopt.model.band import middle
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised
from fdopt.model.profiles import FlatSI
from fdopt.model.rates import allocate, evaluate
from fdopt.progress import progress_bar

MIN_GAP = 1e-8
MAX_NODES = 20_000


def global_maximum_rate(
    link: Link,
    *,
    gap: float = 1e-3,
    c: float | None = None,
    weights: tuple[float, float] = (1, 1),
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Allocation:
    """The best powers and notch, with an upper bound that holds for every feasible point.

        maximise    w_up·Σ uplink_k + w_down·Σ downlink_k
        subject to  Σ p_m ≤ ms_budget,  Σ p_b ≤ bs_budget,  p_m ≥ 0,  p_b ≥ 0,  1 ≤ c ≤ K

    c is continuous, and Conditions 2 and 3 do not apply. The bound is computed in floating point
    with a margin for rounding, not in interval arithmetic.

    Args:
        link: The link. If its `ms_si` is a plain function, `c` must be given.
        gap: Stop when upper_bound / objective_value − 1 is at most this.
        c: Fixes the notch. The bound then holds at that c only.
        weights: (w_up, w_down). `objective_value` and `upper_bound` are the weighted sum.
        time_limit: Seconds after which to return the best point and a wider, valid bound, with
            status "time_limit". Without one, the search stops at 20,000 nodes, with status
            "node_limit".
        progress: Whether to count nodes on standard error. None does so on long runs.
    """
    started, normalised = time.perf_counter(), Normalised.of(link)
    gap, weight = checks.number("gap", gap, "positive"), np.array(checks.weights(weights))
    if gap < MIN_GAP:
        raise InputError(
            f"gap is {gap:g}, finer than rounding allows. Ask for {MIN_GAP:g} or more."
        )
    deadline, max_nodes = np.inf, float(MAX_NODES)
    if time_limit is not None:
        deadline = started + checks.number("time_limit", time_limit, "non-negative")
        max_nodes = np.inf
    if c is None and isinstance(link.ms_si, FlatSI):
        c = middle(link.num_channels)  # every c is the same
    grid = Grid.of(link.num_channels, None, None, c)
    if grid.first < grid.last:
        normalised.s_under(grid.first, grid.last)  # refuse a profile with no bound at once

    search = Search.start(Pricer(normalised, weight / weight.max()), grid.first, grid.last, gap)
    with progress_bar(None, " nodes", progress) as bar:
        status = search.run(deadline, max_nodes, bar.update)
    search.comb(deadline)
    if time.perf_counter() < deadline:
        _offer_algorithm_1(search, grid)
        search.best.move_notch(steps=20)
    search.best.offer(search.best.powers, search.best.c, least_gain=1e-10)

    point = search.best.point
    value = float(weight @ [rates.sum() for rates in normalised.rates(point)])
    return allocate(
        normalised,
        point,
        "global",
        "optimal" if search.bound <= search.target else status,
        objective_value=value,
        upper_bound=max(float(search.bound * weight.max()), value),
        stats=Stats(seconds=time.perf_counter() - started, nodes=search.nodes),
    )


def _offer_algorithm_1(search: Search, grid: Grid) -> None:
    """Never end under Algorithm 1. It can be ahead only where the bound leaves room."""
    kernel = KernelSearch(search.pricer.link)
    if kernel.automatic_sweep(grid) == "screened" and search.pricer.weights.min() == 1:
        notches, is_open = grid.points(), np.zeros(len(grid), bool)
        for leaf in search.leaves:
            if leaf.priced.bound > search.best.value:
                start = notches.searchsorted(leaf.low)
                is_open[start : notches.searchsorted(leaf.high, "right")] = True
        if not is_open.any():
            return
        point = kernel.at(float(notches[is_open][kernel.rates(notches[is_open]).argmax()])).point
    else:
        point = kernel.best(grid).point
    search.best.offer(np.array([point.x, point.y]), point.c)


def certify(
    link: Link, allocation: Allocation, *, gap: float = 1e-3, time_limit: float | None = None
) -> Allocation:
    """How far an allocation can be from the best sum rate.

    Args:
        link: The link on which to judge it.
        allocation: Any result, or your own powers from `evaluate`.
        gap: How tightly to bound the optimum, as for `global_maximum_rate`.
        time_limit: As for `global_maximum_rate`.

    Returns:
        The same powers and notch, with their sum rate on `link` as `objective_value`, an
        `upper_bound` on the sum rate of every allocation, and so a `gap`. The bound knows
        nothing of users' constraints.
    """
    checks.instance("allocation", allocation, Allocation)
    own = evaluate(link, allocation.p_m, allocation.p_b, allocation.c)
    bound = global_maximum_rate(link, gap=gap, time_limit=time_limit).upper_bound
    return replace(own, method=allocation.method, upper_bound=bound)
