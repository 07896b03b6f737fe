"""One slot under floors.

The cells are those of the benchmark for one slot, with NR's modem. In place of each half-duplex
handset there is one that only sends or only receives. Each flow must have 20 b/s/Hz, or a twentieth
of its rate alone in the cell if that is less. A floor *binds* if the best slot without floors
misses it. Round robin and proportional fairness give out both directions of each channel, and
spread each station's budget evenly over its channels. Their loss is in the sum rate. SCIP is run
as for one slot, on Shannon's rate, with a floor under each handset.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks.cells import GAP, beside_scip, with_quadratic_si
from benchmarks.links import mixed_cell
from benchmarks.measure import block_seconds, duration, figure, table, target, timed
from fdopt.model.cell.normalised import NormalisedCell, Slot

HANDSETS, CHANNELS, MAX_BLOCKS, LEAST_BINDING = 20, 273, 8000, 5
FLOOR, PART = 20, 0.05


def one_way_cell(scenario: str, num_handsets: int, num_channels: int, seed: int) -> fdopt.Cell:
    cell = mixed_cell(scenario, num_handsets, num_channels, seed, modem=fdopt.Modem.nr())
    return replace(cell, duplex=["full", "uplink", "full", "downlink"] * (num_handsets // 4))


def round_robin(cell: NormalisedCell) -> np.ndarray:
    flows = cell.cell.has_flow.T
    return np.array([np.resize(np.flatnonzero(has), cell.num_channels) for has in flows])


def proportionally_fair(cell: NormalisedCell) -> np.ndarray:
    """Each channel goes to the flow with the most to gain there, over what it has so far."""
    rates = cell.law.rate(1.0)[:, :-1] * cell.cell.has_flow.T[..., None]
    served, users = np.full(rates.shape[:2], 1e-9), np.empty((2, cell.num_channels), int)
    for k in range(cell.num_channels):
        users[:, k] = (rates[..., k] / served).argmax(axis=1)
        served[[0, 1], users[:, k]] += rates[[0, 1], users[:, k], k]
    return users


def at_equal_power(cell: NormalisedCell, users: np.ndarray) -> np.ndarray:
    sent = cell.num_channels / np.bincount(users[0])[users[0]]
    return cell.user_rates(Slot(users, np.array([sent, 0 * sent + 1]), cell.silence().c))


def carriers(block: float) -> Iterator[str]:
    rows, is_met = [], True
    for scenario, seed in product(("indoor", "street"), range(2)):
        cell = one_way_cell(scenario, HANDSETS, CHANNELS, seed)
        normalised = NormalisedCell.of(cell)
        alone = np.array([link.tdd_rates for link in normalised.links]) * cell.has_flow
        floors = np.minimum(FLOOR, PART * alone)
        options = {"gap": GAP, "time_limit": 2 * MAX_BLOCKS * block, "progress": False}
        binding = np.sum(fdopt.cell_maximum_rate(cell, **options).user_rates < floors)
        terms = [lambda v, floors=floors: v.user_rates >= floors]
        best, seconds = timed(fdopt.cell_maximum_rate, cell, constraints=terms, **options)
        is_met &= best.gap <= GAP and seconds <= MAX_BLOCKS * block and binding >= LEAST_BINDING
        row = {"cell": f"{scenario}, seed {seed}", "floors that bind": binding}
        row |= {"gap": f"{best.gap:.2%}", "blocks": figure(seconds / block)}
        for name, rule in ("round robin", round_robin), ("fairness", proportionally_fair):
            rates = at_equal_power(normalised, rule(normalised))
            row[f"{name} loses"] = f"{1 - rates.sum() / best.rate:.0%}"
            row[f"{name} misses"] = np.sum(rates < floors)
        rows.append(row)
    yield table(rows)
    wording = f"{HANDSETS} handsets on {CHANNELS} channels reach 1% in {MAX_BLOCKS:,} blocks"
    yield target(wording, is_met)


def against_scip() -> Iterator[str]:
    rows = []
    for num_handsets, num_channels in (2, 3), (3, 6):
        cell = with_quadratic_si(mixed_cell("street", num_handsets, num_channels, 0))
        normalised = NormalisedCell.of(cell)
        floor = min(max(link.tdd_rates) for link in normalised.links) / num_handsets / 2
        terms = [lambda v, floor=floor: cp.sum(v.user_rates, axis=1) >= floor]
        best, seconds = timed(fdopt.cell_maximum_rate, cell, constraints=terms, gap=GAP)
        rows.append(beside_scip(cell, best, seconds, floor))
    yield table(rows)


def run() -> Iterator[str]:
    floor = fdopt.constraints.MinFlow(0.1)
    fdopt.cell_maximum_rate(one_way_cell("indoor", 4, 8, 0), constraints=[floor])  # loads kernels
    fdopt.cell_maximum_rate(mixed_cell("indoor", 4, 8, 0))
    yield f"A block takes {duration(block := block_seconds())}."
    yield from carriers(block)
    yield from against_scip()
