"""Users' own terms against SLSQP.

The four experiments in `tests/data/experiments.json`: K = 17, c free and the conditions lifted.
fdopt gets a lambda in watts. SLSQP gets the normalised problem and exact gradients written by hand,
from equal power and from 50 starts. A loss is against the best value known, from 150 starts of a
separate implementation.
"""

from collections.abc import Iterator

import numpy as np

import fdopt
from benchmarks.measure import duration, percent, table, target, timed, typical
from benchmarks.rows import experiments

STARTS = 50


def run() -> Iterator[str]:
    rows, is_met = [], True
    for row in experiments():
        options = {"conditions": False, "progress": False, **row.for_fdopt()}
        ours, seconds = typical(fdopt.maximum_rate, row.link, **options)
        peer, *problem = row.for_slsqp()
        runs = [timed(peer.maximise, start, *problem) for start in peer.starts(STARTS)]
        values, times = np.array(runs).T
        losses = 1 - np.r_[ours.objective_value, values[0], values.max()] / row.best_known
        is_met &= losses[0] <= 5e-4 and ours.stats.convex_solves <= 500
        rows.append(
            {
                "experiment": row.name,
                "fdopt's solves": ours.stats.convex_solves,
                "its time": duration(seconds),
                "its loss": percent(losses[0]),
                "one start's time": duration(times[0]),
                "one start's loss": percent(losses[1]),
                f"{STARTS} starts' time": duration(times.sum()),
                f"{STARTS} starts' loss": percent(losses[2]),
            }
        )
    yield table(rows)
    yield target("a loss of at most 0.05%, in at most 500 convex solves", is_met)
