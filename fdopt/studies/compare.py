"""The same problems on several solvers."""

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from fdopt.algorithms.maximum_rate import search
from fdopt.algorithms.methods import Problem
from fdopt.algorithms.paper.grid import Grid
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.convex.solvers import KERNEL, NotInstalledError, Solvers
from fdopt.convex.terms import reading
from fdopt.errors import FdoptWarning, InfeasibleError, InputError, SolverError
from fdopt.io import examples
from fdopt.io.problems import load_problem
from fdopt.model import checks
from fdopt.model.conditions import caps
from fdopt.model.link import Link, paper_link
from fdopt.model.normalised import Normalised, violation
from fdopt.progress import progress_bar
from fdopt.studies.environment import environment

DEFAULT_SOLVERS = ("ECOS", "SCS", "CLARABEL", KERNEL)
COARSE_STEPS = 4
TOLERANCE = 1e-5  # the relative error up to which a run is a success
SHIFT_SECONDS = 0.01
FAILURE_PENALTY = 10  # an unsuccessful run counts as this many times its problem's slowest

COLUMNS = (
    *("problem", "solver", "status", "success", "rate", "objective_value", "error", "reference"),
    *("violation", "block_solves", "failures", "inaccurate", "iterations"),
    *("seconds", "compile_seconds", "solver_seconds", "message"),
)

Entry = str | tuple[str, Mapping[str, Any]]


def compare_solvers(
    links: Mapping[str, Link | Problem] | None = None,
    *,
    solvers: Iterable[Entry] | Mapping[str, Entry] = DEFAULT_SOLVERS,
    delta_c: float | None = None,
    conditions: bool = True,
    constraints: reading.Constraints = (),
    objective: reading.Objective | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run Algorithm 1 with each solver at every grid point, with no screening and no fallback.

    Args:
        links: Links, or problems from `load_problem`, by name. By default the example files
            of one link under Shannon's rate.
        solvers: Each is a name, or a pair of a name and its options. Give a mapping to label them.
        delta_c: The step of c. By default five points span the band.
        conditions: False lifts Conditions 2 and 3.
        constraints: Added to every problem.
        objective: Replaces every problem's objective.
        progress: Whether to show a progress bar. None shows one on long runs.

    Returns:
        A row for each problem and solver. docs/solvers.md explains the columns. Versions and
        hardware are in its `attrs["environment"]`.
    """
    problems = _problems(links, reading.named(constraints), objective)
    entries, rows = _entries(solvers), []
    _warm_up(entries)
    with progress_bar(len(problems) * len(entries), " runs", progress) as bar:
        for name, problem in problems.items():
            link = Normalised.of(checks.instance("link", problem.link, Link))
            step = max(link.num_channels - 1, 1) / COARSE_STEPS if delta_c is None else delta_c
            grid = Grid.of(link.num_channels, step, None, problem.options.get("c"))
            held = conditions and problem.options.get("conditions", True)
            runs = []
            for label, entry in entries.items():
                runs.append(
                    {"problem": name, "solver": label, **_run(entry, link, grid, held, problem)}
                )
                bar.update()
            rows += _scored(runs, link, grid, is_plain=held and not _has_terms(problem))
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table.attrs["environment"] = environment()
    return table


def summarise_solvers(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each solver in a table from `compare_solvers`.

    `seconds` is the shifted geometric mean, exp(mean(ln(time + 0.01))) − 0.01, in which an
    unsuccessful run counts as ten times the slowest run on its problem. Problems that a solver
    cannot take are not counted against it, so compare times at equal `problems`.
    """
    tried = table[table["seconds"].notna()]
    slowest = tried.groupby("problem")["seconds"].transform("max")
    seconds = tried["seconds"].where(tried["success"], FAILURE_PENALTY * slowest)
    groups = tried.assign(log_seconds=np.log(seconds + SHIFT_SECONDS)).groupby("solver")
    summary = pd.DataFrame(
        {
            "problems": groups.size(),
            "success_rate": groups["success"].mean(),
            "seconds": np.exp(groups["log_seconds"].mean()) - SHIFT_SECONDS,
            "worst_error": groups["error"].max(),
            "worst_violation": groups["violation"].max(),
            "block_solves": groups["block_solves"].sum(),
            "failures": groups["failures"].sum(),
        }
    ).reindex(table["solver"].unique())
    counts = ["problems", "block_solves", "failures"]
    summary[counts] = summary[counts].fillna(0).astype(int)
    reasons = table.groupby("solver")["status"].first()
    return summary.assign(note=reasons.where(summary["problems"] == 0, "")).rename_axis("solver")


def _problems(links: Any, constraints: dict[str, Any], objective: Any) -> dict[str, Problem]:
    if links is None:
        shipped = {name: load_problem(path) for name, path in examples.paths().items()}
        links = {name: problem for name, problem in shipped.items() if _is_papers(problem)}
    if not isinstance(links, Mapping) or not links:
        raise InputError("links must map names to links, as in {'paper': fdopt.paper_link()}.")
    problems = {
        str(n): one if isinstance(one, Problem) else Problem(one) for n, one in links.items()
    }
    for name in (name for name, one in problems.items() if one.cell):
        raise InputError(f"{name} is a cell, and solvers are compared on links. Leave it out.")
    return {
        name: replace(
            one,
            constraints={
                **{f"{name}: {key}": f for key, f in one.constraints.items()},
                **constraints,
            },
            objective=objective or one.objective,
        )
        for name, one in problems.items()
    }


def _is_papers(problem: Problem) -> bool:
    return isinstance(problem.link, Link) and Normalised.of(problem.link).is_papers


def _entries(solvers: Any) -> dict[str, Solvers | NotInstalledError]:
    listed = [solvers] if isinstance(solvers, str) else solvers
    pairs = listed.items() if isinstance(listed, Mapping) else [(None, entry) for entry in listed]
    entries: dict[str, Solvers | NotInstalledError] = {}
    for label, entry in pairs:
        name, options = (
            entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, None)
        )
        try:
            solver: Solvers | NotInstalledError = Solvers.of(str(name), options, on_trial=True)
        except NotInstalledError as error:
            solver = error
        if label is None:
            label = solver.chosen if isinstance(solver, Solvers) else str(name).upper()
            label += "".join(f" {key}={value}" for key, value in (options or {}).items())
        if str(label) in entries:
            raise InputError(
                f"The solver {label!r} is listed twice. Vary its options, or drop one."
            )
        entries[str(label)] = solver
    if not entries:
        raise InputError(f"solvers is empty. Choose from: {', '.join(DEFAULT_SOLVERS)}.")
    return entries


def _warm_up(entries: Mapping[str, Solvers | NotInstalledError]) -> None:
    """Imports and the kernel's compilation must not be charged to whichever runs first."""
    link = Normalised.of(paper_link(2))
    KernelSearch(link).best(Grid(1, 1))
    for entry in entries.values():
        _run(entry, link, Grid(1, 1), True, Problem(link.link))


def _has_terms(problem: Problem) -> bool:
    return bool(problem.constraints or problem.objective)


def _run(
    entry: Solvers | NotInstalledError,
    link: Normalised,
    grid: Grid,
    conditions: bool,
    problem: Problem,
) -> dict[str, Any]:
    if isinstance(entry, NotInstalledError):
        return {"status": "not installed", "message": str(entry)}
    if entry.chosen == KERNEL and (_has_terms(problem) or not conditions):
        return {"status": "not applicable", "message": "The kernel solves only the plain problem."}
    if entry.chosen == KERNEL and not link.is_papers:
        message = "The kernel needs Shannon's rate, and no leakage."
        return {"status": "not applicable", "message": message}

    solvers, started = Solvers(entry.chosen, entry.options, on_trial=True), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FdoptWarning)  # skipped points are counted as failures
            result = search(
                link,
                solvers,
                grid,
                "full",
                conditions,
                problem.constraints,
                problem.objective,
                False,
            )
        row: dict[str, Any] = {
            "status": "partial" if result.stats.skipped_c else "solved",
            "rate": result.rate,
            "objective_value": result.objective_value,
            "block_solves": result.stats.block_solves,
            "message": "",
        }
    except (SolverError, InfeasibleError) as error:
        status = "failed" if isinstance(error, SolverError) else "infeasible"
        row = {"status": status, "message": str(error), "block_solves": solvers.tally.solves}
    row = {**asdict(solvers.tally), **row, "seconds": time.perf_counter() - started}
    if entry.chosen == KERNEL:
        x_cap, y_cap = caps(link, result.c)
        raw = (
            violation(result.p_m / link.ms_share, x_cap),
            violation(result.p_b / link.bs_share, y_cap),
        )
        row.update(solver_seconds=row["seconds"], iterations=np.nan, violation=max(raw))
    return row


def _scored(
    runs: list[dict[str, Any]], link: Normalised, grid: Grid, is_plain: bool
) -> list[dict[str, Any]]:
    """Errors are against the kernel or, where it cannot run, against the best solver."""
    values = np.array([run.get("objective_value", np.nan) for run in runs])
    is_plain = is_plain and link.is_papers
    best = KernelSearch(link).rates(grid.points()).max() if is_plain else np.fmax.reduce(values)
    errors = np.abs(values - best) / (abs(best) or 1)
    return [
        {
            **run,
            "reference": "kernel" if is_plain else "best solver",
            "error": error,
            "success": bool(run["status"] == "solved" and error <= TOLERANCE),
        }
        for run, error in zip(runs, errors, strict=True)
    ]
