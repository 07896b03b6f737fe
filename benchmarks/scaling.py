"""More channels on the same band.

The paper's 20 MHz link, cut into more channels. Each time is a median of warm calls with the
default arguments. Memory is the peak of a new process, with its imports.
"""

from collections.abc import Iterator
from itertools import pairwise

import fdopt
from benchmarks.links import same_band
from benchmarks.measure import duration, figure, in_new_process, table, target, typical

SIZES, SNRS_DB = (33, 330, 3300), (0, 10, 20, 30)
MAX_MEGABYTES = 500


def warm_seconds(function: str, size: int, snr_db: float) -> float:
    method = getattr(fdopt, function)
    method(same_band(33, snr_db))
    result, seconds = typical(method, same_band(size, snr_db), progress=False)
    assert result.status in ("converged", "optimal"), result.status
    return seconds


def measured(function: str) -> tuple[str, list[list[float]], float]:
    """The table, the times for each SNR and size, and the highest memory."""
    rows, times, highest = [], [], 0.0
    for snr_db in SNRS_DB:
        runs = {size: in_new_process(warm_seconds, function, size, snr_db) for size in SIZES}
        times.append([seconds for seconds, _ in runs.values()])
        highest = max(highest, *(megabytes for _, megabytes in runs.values()))
        rows.append(
            {
                f"`{function}`": f"{snr_db} dB",
                **{f"K = {k:,}": f"{duration(s)}, {mb:.0f} MB" for k, (s, mb) in runs.items()},
                "growth": ", then ".join(figure(b / a) for a, b in pairwise(times[-1])),
            }
        )
    return table(rows), times, highest


def run() -> Iterator[str]:
    shown, times, highest = measured("maximum_rate")
    is_met = all(row[-1] < 300 * row[0] for row in times) and highest < MAX_MEGABYTES
    yield shown
    yield target("3,300 channels take under 300 times as long as 33, and under 500 MB", is_met)

    shown, times, highest = measured("global_maximum_rate")
    is_met = all(b <= 15 * a for row in times for a, b in pairwise(row)) and highest < MAX_MEGABYTES
    yield shown
    yield target("ten times the channels take at most 15 times as long, and under 500 MB", is_met)

    sizes = (32, 128, 512, 2048, 8192, 32768)
    seconds = [typical(fdopt.hsinr_maximum_rate, same_band(size, 30))[1] for size in sizes]
    cells = {f"K = {size:,}": duration(time) for size, time in zip(sizes, seconds, strict=True)}
    yield table([{"`hsinr_maximum_rate`": "30 dB", **cells}])
    is_met = all(b <= 6 * a for a, b in pairwise(seconds))
    yield target("linear time, so four times the channels take at most six times as long", is_met)
