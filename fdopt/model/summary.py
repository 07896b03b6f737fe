"""The short text and HTML forms of an allocation."""

import html
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

from fdopt.units import format_hz

if TYPE_CHECKING:
    from fdopt.model.allocation import Allocation


def as_text(result: "Allocation") -> str:
    rows = list(_rows(result))
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def as_html(result: "Allocation") -> str:
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
        for label, text in _rows(result)
    )
    # The classes keep a notebook's MathJax away from dollar signs in users' names.
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _rows(result: "Allocation") -> Iterator[tuple[str, str]]:
    solver = f" on {result.stats.solver}" if result.stats.solver else ""
    yield "method", f"{result.method}{solver}, {result.status}"
    speed = (
        "" if result.bits_per_second is None else f" ({result.bits_per_second / 1e6:.4g} Mbit/s)"
    )
    yield "sum rate", f"{result.rate:.3f} b/s/Hz{speed}"
    yield "uplink", f"{result.uplink_rate:.3f} b/s/Hz (TDD {result.tdd_uplink_rate:.3f})"
    yield "downlink", f"{result.downlink_rate:.3f} b/s/Hz (TDD {result.tdd_downlink_rate:.3f})"
    unbound = " (TDD is not held to the constraints)" if result.constraints else ""
    yield "gain over TDD", f"{result.extension:.1%}{unbound}"
    frequency = "" if result.notch_hz is None else f" ({format_hz(result.notch_hz)})"
    yield "notch", f"c = {result.c:.2f}{frequency}"
    yield "full duplex", f"{result.full_duplex_channels} of {result.p_m.size} channels"
    if abs(result.objective_value - result.rate) > 1e-9 * result.rate:
        yield "objective", f"{result.objective_value:.6g}"
    if result.upper_bound is not None:
        yield "upper bound", f"{result.upper_bound:.3f} (gap {result.gap:.3%})"
    if result.capped_channels:
        yield "conditions", f"bind on channels {_ranges(result.capped_channels)}"
    for name, report in result.constraints.items():
        price = "" if report.price is None else f", price {report.price:.4g}"
        yield name, f"binds{price}" if report.binding else f"slack {report.slack:.4g}"
    if result.stats.skipped_c:
        yield "skipped", f"{len(result.stats.skipped_c)} values of c, where every solver failed"


def _ranges(numbers: tuple[int, ...], most: int = 8) -> str:
    """(1, 2, 3, 7) as '1-3, 7'."""
    groups = groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(parts[:most]) + (f", … ({len(numbers)} in all)" if len(parts) > most else "")
