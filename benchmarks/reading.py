"""Reading long traces.

`read_trace` on generated files: CSV with three columns, and one-port Touchstone.
"""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

import fdopt
from benchmarks.measure import duration, figure, table, target, typical

ROWS = (10_000, 100_000, 1_000_000)
LAYOUTS = {
    "trace.csv": {"header": "Frequency (Hz),S21 (dB),S21 (deg)", "delimiter": ","},
    "trace.s1p": {"header": "# Hz S DB R 50", "delimiter": " "},
}


def run() -> Iterator[str]:
    rows, growths, rng = [], [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, layout in LAYOUTS.items():
            path, seconds = Path(folder, name), {}
            for count in ROWS:
                samples = np.c_[
                    2e9 + np.arange(count), rng.uniform((-60, -180), (0, 180), (count, 2))
                ]
                np.savetxt(path, samples, fmt="%.4f", comments="", **layout)
                trace, seconds[count] = typical(fdopt.read_trace, path)
                np.testing.assert_allclose(trace.gain_db, samples[:, 1], atol=1e-4)
            growth = [b / a for a, b in pairwise(seconds.values())]
            growths += growth
            cells = {f"{count:,} rows": duration(time) for count, time in seconds.items()}
            rows.append({"file": name, **cells, "growth": ", then ".join(map(figure, growth))})
    yield table(rows)
    is_met = max(growths) <= 15
    yield target("linear time, so ten times the rows take at most 15 times as long", is_met)
