"""The proof under users' terms.

The rows of `tests/data/terms.json`, whose names end in K, with c free and a gap of 0.1%. Time is in
*block solves*: the time of one compiled cvxpy block of Algorithm 1 at K = 33, measured in the same
run. A loss is against the best value known, and is negative where that was beaten. SLSQP has exact
gradients, and proves nothing. SCIP is handed fdopt's answer, and gets ten times fdopt's time on
each of two formulations, of which the better gap is shown.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks import scip
from benchmarks.links import same_band
from benchmarks.measure import (
    block_seconds,
    duration,
    figure,
    in_new_process,
    percent,
    table,
    target,
    timed,
    typical,
)
from benchmarks.rows import Row, reference_rows
from fdopt.model.normalised import Normalised
from fdopt.model.rates import point_from_watts

GAP, STARTS, POINTS, PATIENCE = 1e-3, 50, 20, 2500
NOT_LINEAR = {
    "a floor on each uplink rate": lambda v: v.uplink_rates >= 0.2,
    "`MinSINR(-10, 'both')`": fdopt.constraints.MinSINR(-10, "both"),
    "`CappedRate(4)`": fdopt.objectives.CappedRate(4),
    "a cap on `norm(p_m)`": lambda v: cp.norm(v.p_m) <= 0.3 * v.link.ms_budget / v.p_m.size**0.5,
    "a cap on `abs(diff(p_m))`": lambda v: (
        cp.abs(cp.diff(v.p_m)) <= v.link.ms_budget / v.p_m.size / 10
    ),
}


def against_peers(row: Row, unit: float) -> tuple[dict[str, object], float]:
    ours, seconds = typical(fdopt.global_maximum_rate, row.link, progress=False, **row.for_fdopt())
    peer, *problem = row.for_slsqp()
    runs = [timed(peer.maximise, start, *problem) for start in peer.starts(STARTS)]
    values, times = np.array(runs).T
    size, link = abs(row.best_known), Normalised.of(row.link)
    assert values.max() <= ours.upper_bound + 1e-5 * size, "SLSQP beat the bound"
    point = point_from_watts(link, ours.p_m, ours.p_b, ours.c)
    bound = min(scip.upper_bound(link, point, form, GAP, 10 * seconds, row) for form in scip.FORMS)
    cells = {
        "row": row.name,
        "block solves": f"{seconds / unit:,.0f}",
        "loss": percent((row.best_known - ours.objective_value) / size),
        "gap": percent(ours.gap),
        f"{STARTS} SLSQP starts": f"{times.sum() / unit:,.0f}",
        "their loss": percent((row.best_known - values.max()) / size)
        if values.max() > -np.inf
        else "no point",
        "SCIP's gap": f"{(bound - ours.objective_value) / size:.1%}" if bound < 1e9 else "none",
    }
    return cells, seconds / unit


def wide_seconds(size: int, term: str) -> float:
    link = fdopt.faded(same_band(size, 15), "EVA", seed=0, reciprocal=False)
    constraint = {
        "battery": lambda v: v.ms_watts <= link.ms_budget / 2,
        "floor": lambda v: v.downlink_rate >= 0.9 * fdopt.equal_power(link).tdd_downlink_rate,
    }[term]
    result, seconds = typical(
        fdopt.global_maximum_rate, link, constraints=[constraint], progress=False
    )
    assert result.status == "optimal", result.status
    return seconds


def curve(link: fdopt.Link) -> None:
    result = None
    for watts in np.linspace(0.05, 1, POINTS) * link.ms_budget:
        battery = [lambda v, watts=watts: v.ms_watts <= watts]
        result = fdopt.global_maximum_rate(link, constraints=battery, start=result, progress=False)
        assert result.gap <= GAP


def not_linear(rows: dict[str, Row], unit: float) -> str:
    links = {name.split()[0]: row.link for name, row in rows.items() if "64" not in name}
    shown = []
    for label, term in NOT_LINEAR.items():
        terms = {"objective": term} if "Capped" in label else {"constraints": [term]}
        cells = {"term": label}
        for name, link in links.items():
            options = {"time_limit": PATIENCE * unit, "progress": False}
            result, seconds = timed(fdopt.global_maximum_rate, link, **options, **terms)
            cells[name] = f"{result.gap:.2%} in {seconds / unit:,.0f}"
        shown.append(cells)
    return table(shown)


def run() -> Iterator[str]:
    unit, rows = block_seconds(), reference_rows()
    yield f"One block solve took {duration(unit)}."
    shown, costs = zip(*(against_peers(row, unit) for row in rows.values()), strict=True)
    yield table(shown)
    median = np.median(costs)
    yield target(
        f"the median row takes at most 250 block solves. It takes {median:.0f}", median <= 250
    )

    yield "The paper's band at 15 dB with EVA fading, on half a battery or a downlink floor:"
    runs = {
        term: [in_new_process(wide_seconds, size, term) for size in (32, 256)]
        for term in ("battery", "floor")
    }
    growth = {term: wide[0] / narrow[0] for term, (narrow, wide) in runs.items()}
    yield table(
        [
            {
                "term": term,
                **{
                    f"K = {k}": f"{duration(s)}, {mb:.0f} MB"
                    for k, (s, mb) in zip((32, 256), pair, strict=True)
                },
                "growth": figure(growth[term]),
            }
            for term, pair in runs.items()
        ]
    )
    is_met = max(growth.values()) <= 12 and all(pair[1][1] < 500 for pair in runs.values())
    yield target("K = 256 takes at most 12 times as long as K = 32, in under 500 MB", is_met)

    cost = timed(curve, rows["multipath-32 battery"].link)[1] / unit
    wording = f"{POINTS} proofs along a battery's curve on multipath-32, each from the last"
    yield target(f"{wording}, take at most 2,500 block solves. They take {cost:,.0f}", cost <= 2500)

    yield f"Terms that are not linear on each channel: the gap, in up to {PATIENCE:,} block solves."
    fdopt.global_maximum_rate(
        same_band(4, 10), objective=fdopt.objectives.CappedRate(1)
    )  # compiles
    yield not_linear(rows, unit)
