"""Timing, peak memory, and how figures are printed."""

import os
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from multiprocessing import get_context
from typing import Any, TypeVar

import psutil

import fdopt

T = TypeVar("T")


def timed(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def typical(function: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """The result and the median time, of at least three calls and at least a second."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        result, seconds = timed(function, *arguments, **options)
        times.append(seconds)
    return result, statistics.median(times)


def block_seconds() -> float:
    """The unit of the speed targets: one compiled block of Algorithm 1, at K = 33 and 20 dB."""
    link = fdopt.paper_link(33, 20)
    result, seconds = typical(fdopt.maximum_rate, link, sweep="full", delta_c=2, progress=False)
    return seconds / result.stats.block_solves


def in_new_process(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result, and the process's peak resident memory in MB, sampled every 10 ms."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        future, peak = pool.submit(function, *arguments), 0
        while wait([future], timeout=0.01).not_done:
            peak = max(peak, process.memory_info().rss)
        return future.result(), peak / 1e6


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """Markdown, with the first column to the left and the figures to the right."""
    cells = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def duration(seconds: float) -> str:
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def percent(fraction: float) -> str:
    return f"{round(100 * fraction, 3) + 0:.3f}%"


def costs(gap: float, seconds: float, block: float, megabytes: float) -> dict[str, str]:
    """The columns of a large cell's proof."""
    return {
        "gap": f"{gap:.2%}",
        "time": duration(seconds),
        "blocks": figure(seconds / block),
        "memory": f"{megabytes:.0f} MB",
    }


def target(wording: str, is_met: bool) -> str:
    return f"Target: {wording}. {'Met' if is_met else '**Missed**'}."
