"""The links and cells that the benchmarks share."""

from dataclasses import replace
from typing import Any

import fdopt


def same_band(num_channels: int, snr_db: float) -> fdopt.Link:
    """The paper's 20 MHz link cut into more channels, with the same SI at each frequency."""
    paper = fdopt.paper_link(33, snr_db)
    return replace(
        fdopt.paper_link(num_channels, snr_db),
        ms_si=fdopt.QuadraticSI(paper.ms_si.g_m * (33 / num_channels) ** 2),
        band=replace(paper.band, num_channels=num_channels),
    )


def faded_link(seed: int, snr_db: float = 15, **options: Any) -> fdopt.Link:
    return fdopt.faded(fdopt.paper_link(33, snr_db), "EVA", seed=seed, reciprocal=False, **options)


def mixed_cell(scenario: str, size: int, count: int, seed: int, **radio: Any) -> fdopt.Cell:
    """Full- and half-duplex handsets in turn, on resource blocks of 360 kHz at 4 GHz."""
    band = fdopt.Band(count, 4e9, count * 360e3)
    si = fdopt.CirculatorSI(band, isolation_db=20, group_delay_s=1e-9, digital_cancellation_db=50)
    duplex = (["full", "half"] * size)[:size]
    return fdopt.random_cell(scenario, size, band, ms_si=si, duplex=duplex, seed=seed, **radio)
