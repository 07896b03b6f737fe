"""Large studies: many links times several methods, saved as they finish."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from fdopt.algorithms.methods import Problem
from fdopt.errors import InputError
from fdopt.io import files, tables
from fdopt.model import checks
from fdopt.model.link import Link
from fdopt.progress import progress_bar
from fdopt.studies import rows, store, workers
from fdopt.studies.plan import Plan

SPOT_CHECKS = 5  # rows of each method that are computed again when its recipe has changed

Results = dict[int, list[Any]]
_STATUS = rows.RESULTS.index("status")


def run_study(
    make_link: Callable[..., Link | Problem],
    grid: Mapping[str, Iterable[Any]],
    *,
    methods: Iterable[rows.Method] | Mapping[str, rows.Method] = ("acs",),
    n_jobs: int = 1,
    client: Any = None,
    out: files.PathLike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run every method on the link of every combination of the grid's values.

    A row that fails records its error, and the rest go on. Apart from `seconds`, the table does
    not depend on how or where it was run.

    Args:
        make_link: Returns a `Link`, or a `Problem`. Take all its randomness from an argument.
        grid: The values of each argument of `make_link`.
        methods: "acs", "global", "high-sinr", "equal", or functions from what `make_link` returns
            to an `Allocation`. Give a mapping to name them.
        n_jobs: The number of processes; −1 is one for each core.
        client: A `dask.distributed.Client` to run on instead.
        out: A CSV file that gets each row as it finishes. A second run computes only the missing
            rows, and may have more values or methods. A table from another study is refused.
        progress: Whether to show a progress bar. None shows one on long runs.

    Returns:
        The grid's arguments, `method`, `rate`, `status` and more. See docs/studies.md.
    """
    plan = Plan.of(make_link, grid, methods)
    if n_jobs != -1:
        checks.integer("n_jobs", n_jobs, 1)
    if client is not None and (n_jobs != 1 or not hasattr(client, "submit")):
        raise InputError(
            "client must be a dask.distributed.Client, and n_jobs must then be left out."
        )

    with ExitStack() as stack:
        results: Results = {}
        if out is not None:
            path = files.as_path(out)
            stack.enter_context(store.locked(path))
            results = _resume(plan, path)
            _rewrite(plan, path, results)
            stack.callback(_rewrite, plan, path, results)  # in order, once the rows are in
            append = stack.enter_context(store.appending(path))

        missing = [index for index in range(len(plan)) if index not in results]
        bar = stack.enter_context(progress_bar(len(missing), " rows", progress))
        for index, row in _finish(plan, missing, n_jobs, client):
            results[index] = row
            if out is not None:
                append(plan.cells(index, row))
            bar.update()

    *arguments, names = map(list, zip(*map(plan.values, range(len(plan))), strict=True))
    ordered = [results[index] for index in range(len(plan))]
    return store.frame(dict(zip(plan.grid, arguments, strict=True)), names, ordered)


def _finish(plan: Plan, missing: list[int], n_jobs: int, client: Any) -> workers.Finished:
    if client is not None:
        return workers.on_cluster(plan.task, missing, client)
    if n_jobs == 1:
        return workers.serially(plan.task, missing)
    return workers.on_processes(plan.task, missing, n_jobs)


def _rewrite(plan: Plan, path: Path, results: Results) -> None:
    tables.write_rows(
        path, chain([plan.header], (plan.cells(i, results[i]) for i in sorted(results)))
    )


def _resume(plan: Plan, path: Path) -> Results:
    """The stored rows that still stand. Nothing is written until all of them are accepted."""

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{path} is from a different study: {cause}. It was left untouched. Choose another "
            "file, or delete this one."
        )

    recipes = plan.recipes  # taken now, before any call can change what make_link refers to
    if store.is_blank(path, plan.header):
        return {}
    header, stored = store.read(path)
    if sorted(header) != sorted(plan.header):
        theirs = header[: -len(store.OWN_COLUMNS)]
        raise refusal(f"its arguments are {theirs}, not {list(plan.grid)}")
    order = [header.index(name) for name in plan.header[: len(plan.grid) + 1]]

    results: Results = {}
    doubtful: dict[str, list[int]] = {}
    for cells in stored:
        index = plan.index([cells[column] for column in order])
        if index is None:
            described = ", ".join(f"{header[column]} = {cells[column]}" for column in order)
            raise refusal(f"it has a row with {described}, which this study does not")
        row, method = store.results_of(cells), plan.values(index)[-1]
        changed = cells[-1] != recipes[method]
        if row[_STATUS] == rows.KILLED or (row[_STATUS] == rows.FAILED and changed):
            continue  # worth another try
        results[index] = row
        if changed:
            doubtful.setdefault(method, []).append(index)

    # The code changed, but perhaps only in a comment or a print. The numbers decide.
    for indices in map(sorted, doubtful.values()):
        for index in {
            indices[i * (len(indices) - 1) // (SPOT_CHECKS - 1)] for i in range(SPOT_CHECKS)
        }:
            then, now = results[index][0], rows.run(plan.task(index))[0]
            if now is None or then is None or not math.isclose(then, now, rel_tol=1e-7):
                raise refusal(
                    f"the row {plan.values(index)} has the rate {then}, and now gives {now}"
                )
    return results
