"""Users' own terms against SLSQP.

The four experiments in `tests/data/experiments.json`: K = 17, c free and the conditions lifted.
fdopt gets a lambda in watts. SLSQP gets the normalised problem and exact gradients written by hand,
from equal power and from 50 starts. A loss is against the best value known, from 150 starts of a
separate implementation.
"""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks.measure import duration, percent, table, target, timed, typical
from benchmarks.slsqp import Slsqp, Smooth
from fdopt.model.normalised import Normalised
from fdopt.units import Array

EXPERIMENTS = Path(__file__).parent.parent / "tests" / "data" / "experiments.json"
STARTS = 50


def for_fdopt(kind: str, value: Any) -> dict[str, Any]:
    if kind == "max_min":
        return {"objective": lambda v: cp.minimum(v.uplink_rate, v.downlink_rate)}
    constraint = {
        "total_power": lambda v: cp.sum(v.p_m + v.p_b) <= value,
        "min_uplink_rate": lambda v: v.uplink_rate >= value,
        "leakage_cap": lambda v: np.array(value["gain"]) @ v.p_m <= value["watts"],
    }[kind]
    return {"constraints": [constraint]}


def for_slsqp(kind: str, value: Any, link: Normalised) -> tuple[Slsqp, Smooth, list[Smooth]]:
    peer = Slsqp(link, extra_variables=int(kind == "max_min"))
    if kind == "total_power":
        return peer, peer.rate, [peer.under(value, link.ms_share, link.bs_share)]
    if kind == "leakage_cap":
        leak = link.ms_share * np.array(value["gain"])
        return peer, peer.rate, [peer.under(value["watts"], leak, 0)]
    if kind == "min_uplink_rate":
        return peer, peer.rate, [partial(_above, peer.uplink, lambda z: (value, 0 * z))]

    def least(z: Array) -> tuple[float, Array]:
        return z[-1], np.r_[0 * z[:-1], 1]

    return peer, least, [partial(_above, rate, least) for rate in (peer.uplink, peer.downlink)]


def _above(rate: Smooth, floor: Smooth, z: Array) -> tuple[float, Array]:
    (high, high_gradient), (low, low_gradient) = rate(z), floor(z)
    return high - low, high_gradient - low_gradient


def run() -> Iterator[str]:
    rows, is_met = [], True
    for experiment in json.loads(EXPERIMENTS.read_text()):
        kind, value, arguments = experiment["kind"], experiment["value"], experiment["link"]
        link = fdopt.Link(ms_si=fdopt.QuadraticSI(arguments.pop("g_m")), **arguments)
        ours, seconds = typical(
            fdopt.maximum_rate, link, conditions=False, progress=False, **for_fdopt(kind, value)
        )
        peer, *problem = for_slsqp(kind, value, Normalised.of(link))
        runs = [timed(peer.maximise, start, *problem) for start in peer.starts(STARTS)]
        values, times = np.array(runs).T
        losses = 1 - np.r_[ours.objective_value, values[0], values.max()] / experiment["best_known"]
        is_met &= losses[0] <= 5e-4 and ours.stats.convex_solves <= 500
        rows.append(
            {
                "experiment": kind.replace("_", " "),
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
