"""The links that the benchmarks share."""

from dataclasses import replace

import fdopt


def same_band(num_channels: int, snr_db: float) -> fdopt.Link:
    """The paper's 20 MHz link cut into more channels, with the same SI at each frequency."""
    paper = fdopt.paper_link(33, snr_db)
    return replace(
        fdopt.paper_link(num_channels, snr_db),
        ms_si=fdopt.QuadraticSI(paper.ms_si.g_m * (33 / num_channels) ** 2),
        band=replace(paper.band, num_channels=num_channels),
    )


def faded_link(seed: int) -> fdopt.Link:
    return fdopt.faded(fdopt.paper_link(33, 15), "EVA", seed=seed, reciprocal=False)
