"""The hardest proofs.

Each row is over five seeds. Links are the paper's at 15 dB, with EVA fading and c free. Cells are
those of the benchmark for one slot, indoors and in the street by turns. A search is stopped at
one and a half times its target. The norm's cap is 0.3 of equal power's norm, and the step between
neighbours is at most a tenth of an equal share. The sum of log(rate) is near zero, so the same
relative gap asks more of it than of log(1 + rate).
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks.links import faded_link, mixed_cell, same_band
from benchmarks.measure import block_seconds, costs, duration, figure, in_new_process, table, timed

SEEDS, PATIENCE, GROWN_SECONDS = 5, 1.5, 40


def norm_cap(v: Any) -> cp.Constraint:
    return cp.norm(v.p_m) <= 0.3 * v.link.ms_budget / v.p_m.size**0.5


def smooth(v: Any) -> cp.Constraint:
    return cp.abs(cp.diff(v.p_m)) <= v.link.ms_budget / v.p_m.size / 10


def logarithms(shift: float, v: Any) -> cp.Expression:
    return cp.sum(cp.log(shift + v.uplink_rates) + cp.log(shift + v.downlink_rates))


def cell(num_handsets: int, num_channels: int, seed: int, **radio: Any) -> fdopt.Cell:
    return mixed_cell(("indoor", "street")[seed % 2], num_handsets, num_channels, seed, **radio)


class Work(NamedTuple):
    search: Callable[..., Any]
    draw: Callable[[int], Any]
    gap: float
    blocks: int


def on_links(gap: float, blocks: int, **terms: Any) -> Work:
    return Work(partial(fdopt.global_maximum_rate, **terms), faded_link, gap, blocks)


WORK = {
    "a cap on a norm": on_links(5e-3, 1000, constraints=[norm_cap]),
    "a sum of log(1 + rate)": on_links(5e-3, 1000, objective=partial(logarithms, 1)),
    "a sum of log(rate)": on_links(5e-3, 1000, objective=partial(logarithms, 0)),
    "a limit on steps": on_links(1e-2, 2500, constraints=[smooth]),
    "a slot, 20 on 273": Work(fdopt.cell_maximum_rate, partial(cell, 20, 273), 1e-3, 4000),
    "a schedule, 60 on 32": Work(fdopt.schedule, partial(cell, 60, 32), 2e-2, 8000),
    "a schedule, 20 on 273, NR": Work(
        fdopt.schedule, partial(cell, 20, 273, modem=fdopt.Modem.nr()), 2e-2, 12_000
    ),
}
WIDE_LINK = partial(fdopt.faded, profile="EVA", seed=0, reciprocal=False)
GROWN = {
    "a cap on a norm, 33 channels": ("a cap on a norm", lambda: WIDE_LINK(same_band(33, 15))),
    "the same, 330 channels": ("a cap on a norm", lambda: WIDE_LINK(same_band(330, 15))),
    "a schedule, 8 on 32": ("a schedule, 60 on 32", partial(cell, 8, 32, 1)),
    "the same, 8 on 320": ("a schedule, 60 on 32", partial(cell, 8, 320, 1)),
    "the same, 80 on 32": ("a schedule, 60 on 32", partial(cell, 80, 32, 1)),
}


def load_kernels() -> None:
    fdopt.global_maximum_rate(same_band(4, 10), constraints=[norm_cap])
    fdopt.schedule(cell(2, 4, 0))


def targets(block: float) -> Iterator[str]:
    rows = []
    for name, (search, draw, gap, blocks) in WORK.items():
        options = {"gap": gap, "time_limit": PATIENCE * blocks * block, "progress": False}
        search(draw(0), **options | {"time_limit": 0})  # loads the kernels
        runs = [timed(search, draw(seed), **options) for seed in range(SEEDS)]
        gaps, times = np.array([(result.gap, seconds / block) for result, seconds in runs]).T
        rows.append(
            {
                "work": name,
                "target": f"{gap:.1%} in {blocks:,}",
                "median gap": f"{np.median(gaps):.2%}",
                "worst gap": f"{gaps.max():.2%}",
                "median blocks": figure(np.median(times)),
                "most blocks": figure(times.max()),
                "seeds that meet it": np.sum((gaps <= gap) & (times <= blocks)),
            }
        )
    yield table(rows)


def grown(name: str) -> tuple[float, float]:
    load_kernels()
    work, draw = WORK[GROWN[name][0]], GROWN[name][1]
    options = {"gap": work.gap, "time_limit": GROWN_SECONDS, "progress": False}
    result, seconds = timed(work.search, draw(), **options)
    return result.gap, seconds


def growth(block: float) -> Iterator[str]:
    yield f"At ten times the channels or flows, each in a new process for up to {GROWN_SECONDS} s:"
    runs = {name: in_new_process(grown, name) for name in GROWN}
    yield table([{"work": name, **costs(*run, block, mb)} for name, (run, mb) in runs.items()])


def first_cell() -> Iterator[str]:
    code = "from benchmarks.hard_proofs import *; fdopt.cell_maximum_rate(cell(4, 8, 0))"
    with tempfile.TemporaryDirectory() as folder:
        options = {"env": {**os.environ, "NUMBA_CACHE_DIR": folder}, "capture_output": True}
        run = partial(subprocess.run, [sys.executable, "-c", code], check=True, **options)
        cold, warm = timed(run)[1], timed(run)[1]
    yield f"The first cell on a fresh install compiles for {duration(cold - warm)}."


def run() -> Iterator[str]:
    load_kernels()
    yield f"A block takes {duration(block := block_seconds())}."
    for part in targets(block), growth(block), first_cell():
        yield from part
