"""Plots of what full duplex gains over TDD."""

import numpy as np
from matplotlib.axes import Axes

from fdopt.algorithms.paper.one_channel import SingleChannel
from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.region import CapacityRegion
from fdopt.plots import style
from fdopt.units import linear_to_db


def capacity_region(region: CapacityRegion | SingleChannel, ax: Axes | None = None) -> Axes:
    """A capacity region beside TDD's.

    Args:
        region: From `fdopt.capacity_region`, drawn in b/s/Hz. Or from `single_channel` or
            `two_links`, with a curve for each of its entries, drawn as parts of the TDD rates.
        ax: Where to draw.
    """
    if not hasattr(region, "outer"):
        checks.instance("region", region, SingleChannel)
    ax = style.axes(ax, (6.0, 5.4))
    if isinstance(region, SingleChannel):
        _single_channel_regions(region, ax)
        tdd, unit = np.eye(2), "rate / its TDD rate"
    else:
        ax.fill(*np.vstack([region.inner, [0, 0]]).T, color=style.series(0)["color"], alpha=0.12)
        ax.plot(*region.inner.T, label="full duplex, reached", **style.series(0))
        ax.plot(*region.outer.T, label="proven outer bound", **style.series(1, marker=False))
        tdd, unit = region.tdd, style.RATE
    ax.plot(*tdd.T, color="black", linestyle=":", label="TDD")
    ax.set(xlabel=f"uplink {unit}", ylabel=f"downlink {unit}", xlim=(0, None), ylim=(0, None))
    style.legend_below(ax)
    return ax


def _single_channel_regions(channel: SingleChannel, ax: Axes) -> None:
    with np.errstate(invalid="ignore"):
        uplinks, downlinks = (
            (rates / np.asarray(alone)[..., None]).reshape(-1, rates.shape[-1])
            for rates, alone in zip(channel.boundary(), channel.tdd_rates, strict=True)
        )
    up_db, down_db = (
        np.ravel(linear_to_db(snr)) for snr in (channel.uplink_snr, channel.downlink_snr)
    )
    for index, (uplink, downlink) in enumerate(zip(uplinks, downlinks, strict=True)):
        snrs = dict.fromkeys(f"{level[index]:.3g}" for level in (up_db, down_db))
        label = f"SNR {' / '.join(snrs)} dB"
        ax.plot(uplink, downlink, label=label, markevery=[uplink.size // 2], **style.series(index))


def extension_map(channel: SingleChannel, ax: Axes | None = None, *, colorbar: bool = True) -> Axes:
    """The gain over TDD against both SNRs, with labelled contours.

    Args:
        channel: From `single_channel` or `two_links`, on a two-dimensional grid of SNRs such as
            `uplink_snr=snr[None, :], downlink_snr=snr[:, None]`.
        ax: Where to draw.
        colorbar: Whether to add the scale.
    """
    percent = 100 * np.asarray(checks.instance("channel", channel, SingleChannel).extension)
    if percent.ndim != 2 or min(percent.shape) < 2:
        raise InputError(
            f"An extension map needs a grid of SNRs, and this one has shape {percent.shape}. "
            "Pass uplink_snr=snr[None, :] and downlink_snr=snr[:, None]."
        )
    ax = style.axes(ax, (5.4, 4.4))
    grid = linear_to_db(channel.uplink_snr), linear_to_db(channel.downlink_snr), percent
    filled = ax.contourf(*grid, levels=np.linspace(0, 100, 11), cmap="Blues")
    if levels := [level for level in (10, 30, 50, 70, 90) if percent.min() < level < percent.max()]:
        colours = ["white" if level > 60 else "black" for level in levels]
        ax.clabel(
            ax.contour(*grid, levels=levels, colors=colours, linewidths=0.7), fmt="%d%%", fontsize=8
        )
    if not np.all(channel.possible):
        impossible = ~np.asarray(channel.possible)
        ax.contourf(*grid[:2], impossible, levels=[0.5, 1.5], colors="white", hatches=[".."])
        ax.fill([], [], facecolor="white", edgecolor="black", hatch="..", label="no such geometry")
        ax.legend(loc="lower right", fontsize="small", framealpha=1)
    if colorbar:
        ax.figure.colorbar(filled, ax=ax, label="gain over TDD (%)")
    ax.set(xlabel="uplink SNR (dB)", ylabel="downlink SNR (dB)")
    return ax
