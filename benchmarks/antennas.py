"""Proofs with antennas, and a local search over covariances.

Links are the paper's, with K = 33 and five draws of EVA fading at each SNR, under Shannon's rate.
The notch is free, and the gap is 0.1%. The local search is L-BFGS-B with exact gradients, over a
whole covariance for each channel and direction, and proves nothing. "One solve" is its median time
over 10 starts, and its loss against fdopt's answer is from equal power and from the best of the 10.
The cells and the blocks are those of `python -m benchmarks cells`, with 64 antennas at the BS, 2 at
each handset, and NR's modem, and in wider streets too.
"""

from collections.abc import Iterator

import numpy as np

import fdopt
from benchmarks.carriers import carriers
from benchmarks.covariances import CovarianceSearch
from benchmarks.links import faded_link
from benchmarks.measure import duration, percent, table, timed, typical
from benchmarks.ratios import proof_ratios

MAX_BLOCKS, STARTS = 8000, 10


def single(snr_db: float, seed: int) -> fdopt.Link:
    return faded_link(seed, snr_db)


def four_by_four(snr_db: float, seed: int) -> fdopt.Link:
    return faded_link(seed, snr_db, antennas=(4, 4))


def local_search() -> Iterator[str]:
    rows = []
    for snr_db in 0, 10, 20:
        link = four_by_four(snr_db, 0)
        ours, seconds = typical(fdopt.global_maximum_rate, link, progress=False)
        peer = CovarianceSearch(link)
        values, times = np.array([timed(peer.maximise, start) for start in peer.starts(STARTS)]).T
        assert values.max() <= ours.upper_bound, "the local search beat the bound"
        rows.append(
            {
                "4 by 4": f"{snr_db} dB",
                "rate (b/s/Hz)": f"{ours.rate:.3f}",
                "the proof": duration(seconds),
                "one solve": duration(np.median(times)),
                "loss of one start": percent(1 - values[0] / ours.rate),
                f"of {STARTS} starts": percent(1 - values.max() / ours.rate),
            }
        )
    yield table(rows)


def run() -> Iterator[str]:
    yield from proof_ratios("4 by 4", four_by_four, "one antenna", single)
    yield from local_search()
    yield from carriers((64, 2), MAX_BLOCKS)
