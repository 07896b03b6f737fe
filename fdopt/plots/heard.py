"""What each flow's receiver hears."""

import numpy as np
from matplotlib.axes import Axes

from fdopt.errors import InputError
from fdopt.model.allocation import Allocation
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.schedule import Schedule
from fdopt.model.interference import SOURCES
from fdopt.plots import style

FAINTEST_DB = -30  # it raises the noise by 0.004 dB, so anything weaker is drawn here
MARGIN_DB = 3


def interference(result: Allocation | CellAllocation | Schedule, ax: Axes | None = None) -> Axes:
    """A row for each flow that is served, with the levels of `result.interference()`.

    A mark stands for each source that the flow hears, in dB over its noise. The bar is all of them
    together with the noise, which is the SINR that they cost. The rightmost mark is the one to fix.
    """
    if not isinstance(result, Allocation | CellAllocation | Schedule):
        raise InputError(
            "result must be an Allocation, a CellAllocation or a Schedule, not "
            f"{type(result).__name__}. Give the result itself."
        )
    table = result.interference()
    ax, rows = style.axes(ax, (6.4, max(2.6, 1.6 + 0.3 * len(table)))), np.arange(len(table))
    ax.axvline(0, color="black", linewidth=1, label=SOURCES["noise_db"])
    ax.barh(rows, table["total_db"], 0.6, color="0.85", edgecolor="0.5", label="all together")
    levels = table[[*SOURCES][1:]]
    for index, (column, level) in enumerate(levels.items()):
        if (is_heard := np.isfinite(level.to_numpy())).any():
            look = style.series(index)
            look.update(linestyle="none", markersize=7, markeredgewidth=1.5)
            shown = level[is_heard].clip(FAINTEST_DB)
            ax.plot(shown, rows[is_heard], label=SOURCES[column], **look)

    drawn = table.to_numpy()[np.isfinite(table.to_numpy())].clip(FAINTEST_DB)
    ax.set_xlim(drawn.min(initial=0) - MARGIN_DB, drawn.max(initial=0) + MARGIN_DB)
    flows = table.index.to_frame().itertuples(index=False)
    ax.set_yticks(rows, [style.plain(" ".join(flow)) for flow in flows])
    note = f" (marks at −{-FAINTEST_DB} are that or less)" * (FAINTEST_DB in drawn)
    ax.set(ylim=(max(len(table), 1) - 0.5, -0.5), xlabel=f"dB over the noise{note}")
    ax.set(ylabel="flow", title="What each receiver hears")
    style.legend_under_rows(ax)
    return ax
