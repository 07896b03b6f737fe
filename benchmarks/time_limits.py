"""Keeping to a time limit.

Each search is asked for a gap of 1e-8, which it cannot reach in time. The links have K = 256, with
EVA fading at 15 dB. The cell is indoors, with 20 handsets on 273 channels. Kernels are compiled
beforehand.
"""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp

import fdopt
from benchmarks.links import mixed_cell, same_band
from benchmarks.measure import duration, table, target, timed

LIMITS = 0.5, 2, 5


def run() -> Iterator[str]:
    link = fdopt.faded(same_band(256, 15), "EVA", seed=0, reciprocal=False)
    cell, prove = mixed_cell("indoor", 20, 273, 0), partial(fdopt.global_maximum_rate, link)
    norms = [lambda v: cp.norm(v.p_m) <= 0.02, lambda v: cp.norm(v.p_b) <= 0.02]
    searches = {
        "a link": prove,
        "under two norms": partial(prove, constraints=norms),
        "for a ratio": partial(prove, objective=fdopt.objectives.EnergyEfficiency(0.1)),
        "a slot": partial(fdopt.cell_maximum_rate, cell),
        "a schedule": partial(fdopt.schedule, cell),
    }
    rows, is_met = [], True
    for name, search in searches.items():
        # Compiling is outside the limit, and some kernels are first called late in a search.
        search(gap=1e-8, time_limit=max(LIMITS), progress=False)
        rows.append({"search": name})
        for limit in LIMITS:
            result, seconds = timed(search, gap=1e-8, time_limit=limit, progress=False)
            is_met &= seconds <= 1.3 * limit + 1
            rows[-1][f"limit of {limit} s"] = f"{duration(seconds)}, gap {result.gap:.2%}"
    yield table(rows)
    yield target("each returns within 1.3 times its limit, plus a second", is_met)
