"""Commands from a cold start.

Each runs in a new process, imports included, in this order and from an empty kernel cache. A time
is the median of five such rounds. The problem is the paper's link at 20 dB.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import duration, table, target, timed
from fdopt.io import examples

COMMANDS = (
    ("--help", ""),
    ("solve paper.toml", ", compiling"),
    ("solve paper.toml", ""),
    ("solve paper.toml --method global", ", compiling"),
    ("solve paper.toml --method global", ""),
    ("paper --out figures", ""),
    ("compare", ""),
)


def one_round() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "paper.toml").write_text(examples.text("paper"), "utf-8")
        options = {"cwd": folder, "env": {**os.environ, "NUMBA_CACHE_DIR": folder}}
        commands = [[sys.executable, "-m", "fdopt", *words.split()] for words, _ in COMMANDS]
        return [
            timed(subprocess.run, command, check=True, capture_output=True, **options)[1]
            for command in commands
        ]


def run() -> Iterator[str]:
    times = dict(zip(COMMANDS, np.median([one_round() for _ in range(5)], axis=0), strict=True))
    seconds = {words + remark: time for (words, remark), time in times.items()}
    yield table(
        [
            {"command": f"`fdopt {words}`{remark}", "time": duration(time)}
            for (words, remark), time in times.items()
        ]
    )
    is_met = seconds["paper --out figures"] < 120 and seconds["compare"] < 60
    yield target("`fdopt paper` takes under two minutes, and `fdopt compare` under one", is_met)
    for words, what, most in (COMMANDS[2][0], "solve", 2), (COMMANDS[4][0], "proof", 4):
        ratio = seconds[f"{words}, compiling"] / seconds[words]
        wording = (
            f"a first {what} costs at most {most} times a later one. It costs {ratio:.1f} times"
        )
        yield target(wording, ratio <= most)
