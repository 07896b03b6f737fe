"""Proofs under NR's modem.

Links are the paper's, with K = 33 and five draws of EVA fading at each SNR. The notch is free, and
the gap is 0.1%. Each is proven under Shannon's rate and under `Modem.nr()`, in turns. The cells and
the blocks are those of `python -m benchmarks cells`, with that modem in both directions, and in
wider streets too, where it is not saturated.
"""

from collections.abc import Iterator
from dataclasses import replace

import fdopt
from benchmarks.carriers import carriers
from benchmarks.links import faded_link
from benchmarks.ratios import proof_ratios

MAX_BLOCKS = 4000


def ideal(snr_db: float, seed: int) -> fdopt.Link:
    return faded_link(seed, snr_db)


def real(snr_db: float, seed: int) -> fdopt.Link:
    modem = fdopt.Modem.nr()
    return replace(ideal(snr_db, seed), uplink_modem=modem, downlink_modem=modem)


def run() -> Iterator[str]:
    yield from proof_ratios("NR's modem", real, "Shannon's rate", ideal)
    yield from carriers(None, MAX_BLOCKS)
