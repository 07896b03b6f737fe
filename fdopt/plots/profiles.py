"""Plots of self-interference and of measured traces."""

import numpy as np
from matplotlib.axes import Axes

from fdopt.model import checks
from fdopt.model.band import Band, middle
from fdopt.model.fit import fit_quadratic
from fdopt.model.link import Link
from fdopt.model.profiles import SIProfile
from fdopt.model.trace import Trace
from fdopt.plots import style
from fdopt.units import linear_to_db


def si_profile(
    source: Link | SIProfile,
    band: Band | int | None = None,
    *,
    c: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The MS's self-interference across the band, with the quadratic model fitted to it.

    Args:
        source: A link, or a profile.
        band: For a profile with no band of its own: a band, or the number of channels.
        c: The notch. By default the middle of the band.
        ax: Where to draw.
    """
    if isinstance(source, Link):
        band, source = source.num_channels, source.ms_si
    profile = checks.instance("source", source, SIProfile)  # type: ignore[type-abstract]
    band = getattr(profile, "band", None) if band is None else band
    fit = fit_quadratic(profile, band, c=c)
    size = band.num_channels if isinstance(band, Band) else int(band or 0)

    k = np.linspace(1, size, 801)
    level_db, model_db = linear_to_db(profile(k, fit.c)), linear_to_db(fit.profile(k, fit.c))
    ax = style.axes(ax)
    ax.plot(k, level_db, label=style.plain(type(profile).__name__), **style.series(0, marker=False))
    label = f"fit: g_m = {fit.g_m:.3g}, RMS error {fit.error_db:.2f} dB"
    ax.plot(k, model_db, label=label, **style.series(1, marker=False))
    if np.isfinite(top := max(level_db.max(), model_db.max())):
        ax.set_ylim(top - 20 * np.log10(middle(size)) - 20, top + 3)
    ax.set(xlabel="channel k", ylabel="SI per watt sent (dB)")
    style.legend_below(ax, 2)  # the curves leave no corner free for every notch
    return ax


def trace(measured: Trace, band: Band | None = None, *, ax: Axes | None = None) -> Axes:
    """A trace's level against frequency, with the band shaded. Call it again to add a trace."""
    ax = style.axes(ax)
    line = style.series(len(ax.lines), marker=False)
    megahertz = checks.instance("measured", measured, Trace).frequency_hz / 1e6
    ax.plot(megahertz, measured.gain_db, label=style.plain(measured.name), linewidth=1.2, **line)
    if band:
        centre = 0 if measured.is_offset else band.center_hz
        edges = (centre + np.array([-0.5, 0.5]) * band.bandwidth_hz) / 1e6
        ax.axvspan(*edges, color="0.5", alpha=0.3, label="band")
    ax.set(xlabel=f"{'offset' if measured.is_offset else 'frequency'} (MHz)", ylabel="gain (dB)")
    ax.legend(fontsize="small")
    return ax
