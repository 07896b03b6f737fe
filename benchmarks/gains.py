"""Reading a large table of gains.

A generated CSV with a row for each direction and channel of 60 handsets and a BS on 273 channels,
against `pandas.read_csv` on the same file. `load_cell` also builds and checks the cell.
The three take turns, and each time is the median of seven.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fdopt
from benchmarks.measure import duration, figure, table, target, timed

HANDSETS, CHANNELS, ROUNDS = 60, 273, 7
PROBLEM = f"""
band = {{ num_channels = {CHANNELS}, center_hz = 3.5e9, bandwidth_hz = 100e6 }}
ms = {{ budget_dbm = 23, noise_figure_db = 9 }}
bs = {{ budget_dbm = 38, noise_figure_db = 5, cancellation_db = 130 }}
cell = {{ file = "gains.csv", bs = "roof", duplex = "half" }}
"""


def run() -> Iterator[str]:
    names = np.array(["roof", *(f"ue{n}" for n in range(HANDSETS))])
    paths = np.repeat(~np.eye(names.size, dtype=bool)[..., None], CHANNELS, axis=2)
    i, j, k = np.nonzero(paths)
    db = np.random.default_rng(0).uniform(-120, -60, k.size).round(2)
    written = pd.DataFrame({"from": names[i], "to": names[j], "channel": k + 1, "gain_db": db})
    with tempfile.TemporaryDirectory() as folder:
        path, problem = Path(folder, "gains.csv"), Path(folder, "cell.toml")
        written.to_csv(path, index=False)
        problem.write_text(PROBLEM)
        times: dict[str, list[float]] = {"pandas.read_csv": [], "read_gains": [], "load_cell": []}
        for _ in range(ROUNDS):
            times["pandas.read_csv"].append(timed(pd.read_csv, path)[1])
            tidy, reading = timed(fdopt.read_gains, path)
            cell, loading = timed(fdopt.load_cell, problem)
            times["read_gains"].append(reading)
            times["load_cell"].append(loading)
    seconds = {name: float(np.median(own)) for name, own in times.items()}
    np.testing.assert_allclose(tidy["gain_db"], db)
    np.testing.assert_allclose(cell.links[0].downlink_gain, 10 ** (db[:CHANNELS] / 10))
    ratios = {name: time / seconds["pandas.read_csv"] for name, time in seconds.items()}
    yield table(
        [
            {f"{k.size:,} rows": name, "time": duration(time), "ratio": figure(ratios[name])}
            for name, time in seconds.items()
        ]
    )
    yield target("under three times what `pandas.read_csv` takes", max(ratios.values()) < 3)
