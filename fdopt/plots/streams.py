"""What modems and antennas add to the plots of results."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from fdopt.model.streams import CARRIES_BITS
from fdopt.plots import style
from fdopt.units import Array, Indices, Mask

MAX_NAMED = 4  # streams in a legend; with more, it names the first and the last


def mark_caps(ax: Axes, edges: Array, tips: Array, at_cap: Mask) -> None:
    """A dot on each bar at the cap. `tips` and `at_cap` have shape (..., bars)."""
    if at_cap.any():
        middles = np.broadcast_to((edges[:-1] + edges[1:]) / 2, tips.shape)
        size = np.clip(200 / edges.size, 1.5, 3.5)  # in points, so that neighbours stay apart
        ax.plot(middles[at_cap], tips[at_cap], "ko", markersize=size, label="at the cap")


def divide(ax: Axes, edges: Array, joints: Array, counts: Indices) -> None:
    """Lines across the bars, where one stream ends and the next begins: `joints` is (2, K, S)."""
    is_inner = np.arange(1, joints.shape[-1] + 1) < counts[..., None]
    if (k := np.nonzero(is_inner)[1]).size:
        ax.hlines(joints[is_inner], edges[k], edges[k + 1], "k", lw=0.8, label="between streams")


def add_panel(ax: Axes, edges: Array, rates: Array, at_cap: Mask) -> None:
    """Stack the streams' `rates` (2, K, S) under `ax`, with one legend for both panels."""
    panel = style.axes(_split(ax))
    count = max(int((rates > CARRIES_BITS).sum(axis=-1).max()), 1)
    tops = rates.cumsum(axis=-1) * np.array([1, -1])[:, None, None]
    shades = np.linspace(0.85, 0.15, count).tolist()
    for side, stream in np.ndindex(2, count):
        panel.stairs(
            tops[side, :, stream],
            edges,
            baseline=tops[side, :, stream - 1] if stream else 0,
            fill=True,
            facecolor=to_rgba(style.series(side)["color"], shades[stream]),
            edgecolor="black",
            linewidth=0.4,
        )
    mark_caps(panel, edges, tops[..., -1], at_cap)
    panel.use_sticky_edges = False
    panel.axhline(0, color="black", linewidth=0.8)
    panel.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    panel.set(xlabel=ax.get_xlabel(), ylabel="← down    b/s/Hz    up →")
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)

    named = range(count) if count <= MAX_NAMED else (0, count - 1)
    keys = [Patch(facecolor=to_rgba("0.2", shades[n]), label=f"stream {n + 1}") for n in named]
    style.legend_below(panel, drop=0.26, handles=[*ax.get_legend_handles_labels()[0], *keys])


def _split(ax: Axes) -> Axes:
    """New axes in the lower half of this one's place, as a colour bar takes its room."""
    if (place := ax.get_subplotspec()) is None:
        lower, upper = ax.get_position().splity(0.5)
        ax.set_position(upper)
        return ax.figure.add_axes(lower.bounds, sharex=ax)
    halves = place.subgridspec(2, 1, hspace=0.05)
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1], sharex=ax)
