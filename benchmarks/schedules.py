"""Fair schedules.

The cells and the block are those of the benchmark for one slot, and the gap asked for is 2%. Each
row is over indoor and street cells, three of each for 8 handsets on 32 channels and one of each
for the other sizes.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

import fdopt
from benchmarks.links import mixed_cell
from benchmarks.measure import block_seconds, duration, figure, table, target, timed

AIMS = {"geometric mean": None, "least flow": fdopt.objectives.MaxMin()}
SIZES, AIMED_AT = ((4, 16), (8, 32), (8, 100), (14, 64), (20, 32), (20, 100)), (8, 32)
GAP, MAX_BLOCKS = 0.02, 5000


def run() -> Iterator[str]:
    fdopt.schedule(mixed_cell("indoor", 2, 4, 0))  # loads the kernels
    rows, is_met, block = [], True, block_seconds()
    for (aim, objective), size in product(AIMS.items(), SIZES):
        seeds = range(3 if size == AIMED_AT else 1)
        cells = [mixed_cell(place, *size, seed) for place in ("indoor", "street") for seed in seeds]
        options = {"objective": objective, "gap": GAP, "progress": False}
        plans, times = zip(*(timed(fdopt.schedule, cell, **options) for cell in cells), strict=True)
        widest = max(plan.gap for plan in plans)
        is_met &= size != AIMED_AT or (widest <= GAP and max(times) <= MAX_BLOCKS * block)
        rows.append(
            {
                "objective": aim,
                "handsets": size[0],
                "channels": size[1],
                "mean time": duration(np.mean(times)),
                "longest": duration(max(times)),
                "in blocks": figure(max(times) / block),
                "widest gap": f"{widest:.2%}",
                "most slots": max(len(plan.slots) for plan in plans),
            }
        )
    yield f"A block takes {duration(block)}."
    yield table(rows)
    yield target("8 handsets on 32 channels reach a 2% gap within 5,000 blocks", is_met)
