"""A real radio's proof against an ideal one's, on the same links."""

from collections.abc import Callable, Iterator

import numpy as np

import fdopt
from benchmarks.measure import duration, figure, table, target, timed

SNRS_DB, SEEDS, REPEATS, MAX_RATIO = range(0, 51, 10), 5, 3, 5

Draw = Callable[[float, int], fdopt.Link]  # from an SNR in dB and a seed


def in_turns(*links: fdopt.Link) -> np.ndarray:
    """The least time of each one's proof. Taking turns spreads any other load over them all."""
    runs = [
        [timed(fdopt.global_maximum_rate, link, progress=False) for link in links]
        for _ in range(REPEATS)
    ]
    assert all(result.status == "optimal" for result, _ in runs[0])
    return np.min([[seconds for _, seconds in run] for run in runs], axis=0)


def proof_ratios(
    name: str, real: Draw, ideal_name: str, ideal: Draw, most: float = MAX_RATIO
) -> Iterator[str]:
    rows, ratios = [], []
    for snr_db in SNRS_DB:
        times = np.array([in_turns(ideal(snr_db, n), real(snr_db, n)) for n in range(SEEDS)])
        ratios.append(times[:, 1] / times[:, 0])
        rows.append(
            {
                "SNR": f"{snr_db} dB",
                ideal_name: duration(np.median(times[:, 0])),
                name: duration(np.median(times[:, 1])),
                "median ratio": figure(np.median(ratios[-1])),
                "worst ratio": figure(ratios[-1].max()),
            }
        )
    yield table(rows)
    median = np.median(ratios)
    wording = f"a median ratio of at most {most} over all links, which is {figure(median)}"
    yield target(wording, median <= most)
