"""A whole carrier of real radios, which the benchmarks of modems and of antennas share."""

from collections.abc import Iterator
from itertools import product

import fdopt
from benchmarks.links import mixed_cell
from benchmarks.measure import block_seconds, costs, duration, in_new_process, table, target, timed

HANDSETS, CHANNELS, SEEDS, MAX_MEGABYTES = 20, 273, 2, 1000
# Scenarios and radii in metres. Near the BS every channel is at the cap, which is easy to prove.
PLACES = ("indoor", 30), ("street", 100), ("street", 300), ("street", 1000)
PATIENCE = 3  # times the target, after which a search is stopped and its gap shown

Antennas = tuple[int, int] | None


def solved(
    scenario: str, radius_m: float, seed: int, antennas: Antennas, time_limit: float
) -> tuple[fdopt.CellAllocation, float]:
    radio = {"modem": fdopt.Modem.nr(), "antennas": antennas}
    small = mixed_cell("street", 4, 8, 0, **radio)
    fdopt.cell_maximum_rate(small, progress=False)  # loads the kernels
    cell = mixed_cell(scenario, HANDSETS, CHANNELS, seed, radius_m=radius_m, **radio)
    return timed(fdopt.cell_maximum_rate, cell, time_limit=time_limit, progress=False)


def carriers(antennas: Antennas, max_blocks: int) -> Iterator[str]:
    yield f"A block takes {duration(block := block_seconds())}."
    title = f"{HANDSETS} handsets, {CHANNELS} channels"
    rows, is_met, allowed = [], True, max_blocks * block
    for (scenario, radius_m), seed in product(PLACES, range(SEEDS)):
        (best, seconds), megabytes = in_new_process(
            solved, scenario, radius_m, seed, antennas, PATIENCE * allowed
        )
        is_met &= best.status == "optimal" and seconds <= allowed and megabytes < MAX_MEGABYTES
        rows.append(
            {
                title: f"{scenario}, {radius_m:,} m, seed {seed}",
                "rate (b/s/Hz)": f"{best.rate:,.0f}",
                "at the cap": f"{best.at_cap.mean():.0%}",
                **costs(best.gap, seconds, block, megabytes),
            }
        )
    yield table(rows)
    yield target(f"a 1% gap within {max_blocks:,} blocks, in under 1 GB", is_met)
