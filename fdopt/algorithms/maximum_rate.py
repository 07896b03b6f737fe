"""The paper's Algorithm 1, MaximumRate."""

import time
from collections.abc import Mapping
from typing import Any

from fdopt.algorithms.local.sweep import TermSweep
from fdopt.algorithms.paper.alternating import AlternatingSearch
from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.algorithms.paper.sweeps import full_sweep, kernel_sweep
from fdopt.convex import terms
from fdopt.convex.solvers import KERNEL, Solvers
from fdopt.errors import InputError, SolverError, warn
from fdopt.model import checks
from fdopt.model.allocation import Allocation, Stats
from fdopt.model.conditions import capped_channels
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised
from fdopt.model.rates import allocate
from fdopt.progress import progress_bar

SWEEPS = ("auto", "full", "screened", "refined")


def maximum_rate(
    link: Link,
    *,
    solver: str | None = None,
    delta_c: float | None = None,
    epsilon: float | None = None,
    c: float | None = None,
    sweep: str = "auto",
    conditions: bool = True,
    constraints: terms.Constraints = (),
    objective: terms.Objective | None = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Allocation:
    """The paper's Algorithm 1: a local search over the powers at each c, and the best of them.

        maximise    Σ uplink_k + downlink_k      over p_m ≥ 0, p_b ≥ 0 and c in [1, K]
        subject to  Σ p_m ≤ ms_budget,  Σ p_b ≤ bs_budget,  Conditions 2 and 3

    The answer is a local optimum. `global_maximum_rate` finds and proves the global one, but
    takes no constraints.

    Args:
        link: The link.
        solver: "ECOS", "SCS", "CLARABEL", another cvxpy solver with exponential cones, or
            "waterfill" (the compiled kernel, for the plain problem only), in any letter case.
            None is ECOS where it is installed, else Clarabel.
        delta_c: The step of the grid over c, in channels. By default 0.01.
        epsilon: Sets the step to ε / ((2/ln 2)(ln K + 1 + 2√3)) instead, as the paper does.
            It guarantees nothing about the rate.
        c: Fixes the notch, in [1, K].
        sweep: "full" runs `solver` at every grid point. "screened" runs the kernel there, and
            `solver` at the best. "refined" runs a coarse grid, then finer ones around its best
            points, and may miss the best of all. "auto" is screened for the plain problem while
            grid points times K is about a million at most, and refined otherwise.
        conditions: False lifts Conditions 2 and 3.
        constraints: Functions of a `View` that return cvxpy constraints, in watts and b/s/Hz; a
            list, or a mapping from names.
        objective: A function of a `View` that returns an expression to maximise. By default the
            sum rate.
        solver_options: Passed to `solver`, and to no solver that stands in for it.
        progress: Whether to show a progress bar. None shows one on long runs.

    Raises:
        InputError: An argument is wrong.
        ModelError: A term is not convex.
        InfeasibleError: No allocation was found that meets the constraints.
        SolverError: Every solver failed at every c.
    """
    solvers, normalised = Solvers.of(solver, solver_options), Normalised.of(link)
    grid = Grid.of(normalised.size, delta_c, epsilon, c)
    named = terms.named(constraints)
    return search(normalised, solvers, grid, sweep, conditions, named, objective, progress)


def search(
    link: Normalised,
    solvers: Solvers,
    grid: Grid,
    sweep: str,
    conditions: bool,
    constraints: Mapping[str, terms.Constraint],
    objective: terms.Objective | None,
    progress: bool | None,
) -> Allocation:
    """`maximum_rate`, for a caller that wants to set up the solvers and read their tally."""
    started, kernel = time.perf_counter(), KernelSearch(link)
    is_plain = checks.flag("conditions", conditions) and not constraints and objective is None
    mode = _choose_sweep(sweep, is_plain, solvers.chosen, kernel.automatic_sweep(grid))

    with progress_bar(None if mode == "refined" else len(grid), " c", progress) as bar:
        if not is_plain:
            custom = TermSweep(link, constraints, objective, conditions, solvers)
            found = custom.sweep(grid, mode, kernel.best(grid).point, bar.update)
        elif mode == "full" and solvers.chosen != KERNEL:
            found = full_sweep(AlternatingSearch.of(link, solvers), grid.points(), bar.update)
        else:
            kernel.advance = bar.update
            finisher = None if solvers.chosen == KERNEL else AlternatingSearch.of(link, solvers)
            found = kernel_sweep(kernel, finisher, *kernel.survey(grid, mode), mode)

    if found.best is None:
        first_failure = next(iter(found.skipped.values()))
        raise SolverError(
            f"Every solver failed at every c that was tried ({first_failure}). "
            "Check solver_options and the scale of your terms, or try another solver."
        )
    if found.skipped:
        warn(
            f"Every solver failed at {len(found.skipped)} values of c, which were skipped. "
            "The best c may be among them: see stats.skipped_c."
        )
    stats = Stats(
        seconds=time.perf_counter() - started,
        sweep=mode,
        solver=solvers.chosen,
        block_solves=solvers.tally.solves + (kernel.block_solves if is_plain else 0),
        convex_solves=solvers.tally.solves,
        fallbacks=solvers.tally.fallbacks,
        skipped_c=tuple(sorted(found.skipped)),
    )
    best = found.best
    return allocate(
        link,
        best.point,
        "acs",
        best.status,
        **({} if objective is None else {"objective_value": best.value}),
        constraints=dict(best.reports),
        capped_channels=capped_channels(link, best.point) if conditions else (),
        visited_c=found.visited_c,
        visited_rates=found.visited_rates,
        rounds=best.rounds,
        stats=stats,
    )


def _choose_sweep(sweep: str, is_plain: bool, solver: str, for_plain: str) -> str:
    mode = checks.choice("sweep", sweep, SWEEPS)
    if is_plain:
        return for_plain if mode == "auto" else mode
    only = "only the plain problem: no constraints, no objective, and the conditions on"
    if solver == KERNEL:
        raise InputError(f"solver='waterfill' solves {only}. Use ECOS, SCS or CLARABEL.")
    if mode == "screened":
        raise InputError(f"sweep='screened' uses the kernel, which solves {only}. Use 'refined'.")
    return "refined" if mode == "auto" else mode
