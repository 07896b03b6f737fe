"""Plots of the tables that `run_study` and `compare_solvers` return."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fdopt.errors import InputError, suggest, warn
from fdopt.plots import style

if TYPE_CHECKING:
    import pandas as pd

_LABELS = {
    "rate": f"sum {style.RATE}",
    "uplink_rate": f"uplink {style.RATE}",
    "downlink_rate": f"downlink {style.RATE}",
    "objective_value": "objective (its own units)",
    "upper_bound": "upper bound (b/s/Hz)",
    "extension": "gain over unconstrained TDD (fraction)",
    "constrained_extension": "gain over TDD under the same limits (fraction)",
    "c": "notch c (channels)",
    "seconds": "time (s)",
    "snr_db": "SNR (dB)",
}
_UNITS = {"_db": "dB", "_dbm": "dBm", "_hz": "Hz", "_s": "s"}
SMALLEST_ERROR = 1e-13
CATEGORY_WIDTH = 0.5  # of the step between categories, over which their points stand side by side
_PLACE = "place on the axis"


def means(
    table: "pd.DataFrame",
    x: str,
    y: str = "rate",
    *,
    by: str = "method",
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The mean of `y` against `x` for each value of `by`, with Student's confidence band.

    The mean is over all other columns, so select the rows of one setting first if the study
    varies more than `x` and the seed. Where `x` holds categories, such as words, nothing lies
    between them: each mean is a point with an error bar, in the table's order.
    """
    import pandas as pd
    from scipy.stats import t

    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}.")
    _require(table, by, y, x)
    places, ax = table[x].infer_objects(), style.axes(ax)
    if not (is_numeric := places.dtype.kind in "iufmM"):
        places = _categories(places, ax)
    points = pd.DataFrame({by: table[by], y: table[y]})
    points[_PLACE] = np.asarray(places)
    groups = _groups(points, by, y)
    for index, (name, rows) in enumerate(groups):
        summary = rows.groupby(_PLACE)[y].agg(["mean", "sem", "count"])
        half = summary["sem"] * t.ppf((1 + confidence) / 2, summary["count"] - 1)
        line: dict[str, Any] = style.series(index) | {"label": style.plain(name)}
        if is_numeric:
            ax.plot(summary.index, summary["mean"], **line)
            band = summary["mean"] - half, summary["mean"] + half
            ax.fill_between(summary.index, *band, color=line["color"], alpha=0.18, linewidth=0)
        else:
            beside = CATEGORY_WIDTH * ((index + 0.5) / len(groups) - 0.5)
            line["linestyle"] = "none"
            ax.errorbar(summary.index + beside, summary["mean"], half, capsize=3, **line)
    ax.set(xlabel=_label(x), ylabel=_label(y))
    if table[x].dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    is_averaged = points.duplicated([by, _PLACE]).any()
    ax.legend(title=f"mean, {confidence:.0%} confidence" if is_averaged else None)
    return ax


def _categories(column: "pd.Series", ax: Axes) -> Any:
    """Each row's place on an axis of names, which keeps those that are on it already."""
    names = np.where(column.isna(), "None", [style.plain(one) for one in column])
    is_ordered = column.dtype == "category"
    ax.xaxis.update_units(names[column.cat.codes.argsort()] if is_ordered else names)
    places = np.asarray(ax.xaxis.convert_units(names))
    ax.update_datalim([(places.min() - 0.5, 0), (places.max() + 0.5, 0)], updatey=False)
    return places


def distribution(
    table: "pd.DataFrame", y: str = "rate", *, by: str = "method", ax: Axes | None = None
) -> Axes:
    """The empirical cumulative distribution of `y` for each value of `by`."""
    groups, ax = _groups(table, by, y), style.axes(ax)
    for index, (name, rows) in enumerate(groups):
        ax.ecdf(rows[y], label=style.plain(name), **style.series(index, marker=False))
    low, high = ax.get_xlim()
    if high - low < 1e-3 * abs(high):  # an axis this narrow would show rounding as a difference
        ax.set_xlim(low - 0.01 * abs(low), high + 0.01 * abs(high))
    ax.set(xlabel=_label(y), ylabel="fraction of rows at or under")
    ax.legend()
    return ax


def performance_profile(table: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The share of its problems that each solver solved within a factor of the fastest's time."""
    _require(table, "problem", "solver", "seconds", "success")
    tried, ax = table[table["seconds"].notna()], style.axes(ax)
    solved = tried[tried["success"]]
    factors = solved["seconds"] / solved.groupby("problem")["seconds"].transform("min")
    widest = 2 * max([1, *factors])
    for index, (name, rows) in enumerate(tried.groupby("solver", sort=False)):
        own = np.sort(factors[solved["solver"] == name])
        shares = np.r_[0 : own.size + 1, own.size] / len(rows)
        line = style.series(index, marker=False)
        ax.step(np.r_[1, own, widest], shares, where="post", label=style.plain(name), **line)
    ax.set(xscale="log", xlabel="time / the fastest solver's time", ylim=(-0.03, 1.03))
    ax.set_ylabel("fraction of its problems solved")
    style.legend_below(ax, 4)
    return ax


def accuracy_against_time(table: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """Each solver's relative error against its time, a point for each problem."""
    _require(table, "solver", "seconds", "error")
    ax = style.axes(ax)
    tried = table[table["seconds"].notna()]
    for index, (name, rows) in enumerate(tried.groupby("solver", sort=False)):
        points: dict[str, Any] = style.series(index) | {"linestyle": "none", "markersize": 7}
        ax.plot(
            rows["seconds"],
            rows["error"].clip(lower=SMALLEST_ERROR),
            label=style.plain(name),
            **points,
        )
    ax.set(xscale="log", yscale="log", xlabel="time (s)")
    ax.set_ylabel(f"relative error (at least {SMALLEST_ERROR:g})")
    style.legend_below(ax, 4)
    return ax


def _require(table: Any, *columns: str) -> None:
    if not hasattr(table, "columns"):
        raise InputError(f"Expected a table from run_study or compare_solvers, not {type(table)}.")
    for column in columns:
        if column not in table.columns:
            raise InputError(
                f"The table has no column {column!r}. {suggest(column, map(str, table))}"
            )


def _groups(table: "pd.DataFrame", by: str, y: str) -> Any:
    _require(table, by, y)
    missing = table[y].isna()
    if missing.all():
        raise InputError(f"No row of the table has a value of {y!r}. See its error column.")
    if missing.any():
        warn(f"{missing.sum()} of {len(table)} rows have no {y}, and were left out of the plot.")
    return table[~missing].groupby(by, sort=False)


def _label(column: str) -> str:
    unit = next((f" ({unit})" for suffix, unit in _UNITS.items() if column.endswith(suffix)), "")
    return _LABELS.get(column.removeprefix("channel.")) or style.plain(column) + unit
