"""One slot of a cell, against greedy pairing and SCIP.

Cells are from `random_cell`, on resource blocks of 360 kHz at 4 GHz. Every second handset is full
duplex, with a circulator of 20 dB and 1 ns and 50 dB of digital cancellation. The gap asked for is
1%. A block is one compiled block solve on the paper's link, timed in the same run. Memory is the
peak of a new process, with its imports. Greedy's loss is against the slot found. SCIP gets a
mixed-integer model with quadratic SI and fdopt's answer to begin from, and up to 10 s on each of
two formulations, of which the better is shown.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

import fdopt
from benchmarks import scip
from benchmarks.links import mixed_cell
from benchmarks.measure import (
    block_seconds,
    costs,
    duration,
    in_new_process,
    table,
    target,
    timed,
    typical,
)
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import slot_of

SCENARIOS, GAP, SCIP_SECONDS = ("indoor", "street"), 1e-2, 10
MAX_BLOCKS, MAX_MEGABYTES = 5000, 1000


def solved(*arguments: object) -> tuple[fdopt.CellAllocation, float]:
    fdopt.cell_maximum_rate(mixed_cell("indoor", 4, 8, 0), progress=False)  # loads the kernels
    best, seconds = timed(fdopt.cell_maximum_rate, mixed_cell(*arguments), progress=False)
    assert best.status == "optimal", best.status
    return best, seconds


def carriers(block: float) -> Iterator[str]:
    rows, is_met = [], True
    for scenario, seed in product(SCENARIOS, range(4)):
        (best, seconds), megabytes = in_new_process(solved, scenario, 20, 273, seed)
        is_met &= seconds <= MAX_BLOCKS * block and megabytes < MAX_MEGABYTES
        rows.append(
            {
                "20 handsets, 273 channels": f"{scenario}, seed {seed}",
                "rate (b/s/Hz)": f"{best.rate:,.0f}",
                **costs(best.gap, seconds, block, megabytes),
            }
        )
    yield table(rows)
    yield target("a 1% gap within 5,000 blocks, in under 1 GB", is_met)


def growth() -> Iterator[str]:
    def median(size: int, count: int) -> str:
        return duration(np.median([solved("indoor", size, count, seed)[1] for seed in range(3)]))

    yield "The growth with N and with K, as the median of three indoor cells:"
    yield table(
        [
            {"handsets": size, **{f"K = {k}": median(size, k) for k in (16, 64, 273)}}
            for size in (5, 10, 20, 50)
        ]
    )


def greedy() -> Iterator[str]:
    rows = []
    for scenario, (size, count) in product(SCENARIOS, [(4, 16), (8, 32), (20, 100)]):
        losses, times = [], []
        for seed in range(10):
            quick, seconds = timed(fdopt.greedy_pairing, mixed_cell(scenario, size, count, seed))
            best, longer = solved(scenario, size, count, seed)
            losses.append(1 - quick.rate / best.rate)
            times.append([seconds, longer])
        rows.append(
            {
                "ten cells": f"{scenario}, {size} on {count}",
                "greedy's mean loss": f"{np.mean(losses):.1%}",
                "its worst": f"{max(losses):.1%}",
                "its median time": duration(np.median(times, axis=0)[0]),
                "the proof's": duration(np.median(times, axis=0)[1]),
            }
        )
    yield table(rows)


def with_quadratic_si(cell: fdopt.Cell) -> fdopt.Cell:
    si = fdopt.QuadraticSI(float(cell.links[0].ms_si(1, 2)))
    return replace(cell, links=[replace(link, ms_si=si) for link in cell.links])


def beside_scip(
    cell: fdopt.Cell, best: fdopt.CellAllocation, seconds: float, floor: float = 0
) -> dict[str, str]:
    """A row for fdopt's answer and time, and SCIP's on the better of its formulations."""
    normalised = NormalisedCell.of(cell)
    problem = normalised, slot_of(normalised, "best", best)
    runs = [timed(scip.cell_bound, *problem, f, GAP, SCIP_SECONDS, floor) for f in scip.FORMS]
    bound, longer = min(runs, key=lambda run: (max(run[0], best.rate * (1 + GAP)), run[1]))
    return {
        "street cell": f"{cell.num_handsets} on {cell.num_channels}",
        "fdopt's time": duration(seconds),
        "its gap": f"{best.gap:.2%}",
        "SCIP's time": duration(longer),
        "SCIP's gap": f"{bound / best.rate - 1:.2%}",
    }


def against_scip() -> Iterator[str]:
    rows = []
    for size, count in (2, 3), (3, 6), (4, 16):
        cell = with_quadratic_si(mixed_cell("street", size, count, 0))
        rows.append(beside_scip(cell, *typical(fdopt.cell_maximum_rate, cell, gap=GAP)))
    yield table(rows)


def run() -> Iterator[str]:
    yield f"A block takes {duration(block := block_seconds())}."
    for part in (carriers(block), growth(), greedy(), against_scip()):
        yield from part
