"""A study on one worker and on two.

`run_study` with Algorithm 1 on 1,000 links with EVA fading (K = 33, 15 dB), saved to a file as it
goes. The one worker's kernels are held to one thread, as each of the two workers' are. The time
for two includes starting them. Memory is the growth of a process's resident size after its first
100 links. Resuming runs the finished study again, which makes and checks every link.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

import fdopt
from benchmarks.links import faded_link
from benchmarks.measure import duration, figure, in_new_process, table, target, timed
from fdopt.kernels.runtime import single_threaded

LINKS, SETTLED = 1000, 100


def study(workers: int) -> tuple[float, float, float, float]:
    """The time, the most MB that a process grew by, the rates' sum, and resuming's time."""
    parent = os.getpid()
    with tempfile.TemporaryDirectory() as folder, single_threaded():

        def make_link(seed: int) -> fdopt.Link:
            if seed >= SETTLED:
                for pid in {parent, os.getpid()}:
                    with Path(folder, f"{pid}.sizes").open("a") as sizes:
                        print(psutil.Process(pid).memory_info().rss / 1e6, file=sizes)
            return faded_link(seed)

        options = {"n_jobs": workers, "out": Path(folder, "study.csv"), "progress": False}
        rows, seconds = timed(fdopt.run_study, make_link, {"seed": range(LINKS)}, **options)
        logs = [list(map(float, log.read_text().split())) for log in Path(folder).glob("*.sizes")]
        again, resuming = timed(fdopt.run_study, make_link, {"seed": range(LINKS)}, **options)
    assert again.equals(rows), "resuming changed the table"
    assert rows["rate"].notna().all(), rows["error"].unique()
    return seconds, max(max(log) - log[0] for log in logs), rows["rate"].sum(), resuming


def run() -> Iterator[str]:
    (one, two) = runs = [in_new_process(study, workers)[0] for workers in (1, 2)]
    assert one[2] == two[2], "the rates depend on the number of workers"
    yield table(
        [
            {
                "workers": workers,
                "time": duration(seconds),
                "speed-up": figure(one[0] / seconds),
                "memory growth": f"{megabytes:.1f} MB",
                "resuming": duration(resuming),
            }
            for workers, (seconds, megabytes, _, resuming) in enumerate(runs, 1)
        ]
    )
    yield target("two workers are at least 1.6 times as fast as one", one[0] >= 1.6 * two[0])
    yield target("memory is flat, with no process growing by 10 MB", max(one[1], two[1]) < 10)
    yield target("resuming takes under 5% of the run on one worker", one[3] < 0.05 * one[0])
