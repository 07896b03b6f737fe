"""The paper's figures, on its modelled self-interference. Its measured trace is not published."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdopt import plots
from fdopt.algorithms.methods import Problem
from fdopt.algorithms.paper.one_channel import SingleChannel, single_channel, two_links
from fdopt.errors import InputError
from fdopt.io import files, tables
from fdopt.io.figures import new_figure, save_figure
from fdopt.model.allocation import Allocation
from fdopt.model.band import Band, channels
from fdopt.model.link import Link, paper_link
from fdopt.model.profiles import CirculatorSI, QuadraticSI
from fdopt.model.rates import evaluate
from fdopt.plots import style
from fdopt.units import db_to_linear, linear_to_db

METHODS = {"acs": "Algorithm 1", "high-sinr": "Algorithm 2", "equal": "equal power"}
BANDWIDTHS_MHZ = {33: 20, 17: 10, 9: 5}  # by the number of channels
MS_XINRS = (1, 10)
SNRS_DB = np.arange(0, 51, 10)
MAP_SNR = db_to_linear(np.linspace(0, 50, 101))

Drawn = tuple[Figure, pd.DataFrame]


def write_figures(folder: Path) -> Iterator[Path]:
    """Write each figure as PNG with its data as CSV, and yield the paths as they are done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from None
    for draw in FIGURES:
        figure, data = draw()
        picture, numbers = (folder / f"{draw.__name__}.{suffix}" for suffix in ("png", "csv"))
        save_figure(figure, picture)
        files.write_text(numbers, tables.as_csv(data))
        yield from (picture, numbers)


def si_model() -> Drawn:
    """The quadratic model against the cosine formula that it approximates."""
    band, figure, frames = Band(33, 2.14e9, 33 * 600e3), new_figure(10, 4), []
    k = np.setdiff1d(np.linspace(1, 33, 321), [17])
    for ax, delay_ns in zip(figure.subplots(1, 2), (1, 40), strict=True):
        exact = CirculatorSI(band, isolation_db=20, group_delay_s=delay_ns * 1e-9)
        model = QuadraticSI(0.01 * (2 * np.pi * delay_ns * 1e-9 * band.spacing_hz) ** 2)
        levels = {"exact_db": linear_to_db(exact(k, 17)), "model_db": linear_to_db(model(k, 17))}
        offset_mhz = (band.frequency_hz(k) - band.center_hz) / 1e6
        frames.append(pd.DataFrame({"delay_ns": delay_ns, "offset_mhz": offset_mhz, **levels}))
        for index, label in enumerate(("exact formula", "quadratic model")):
            level_db = [*levels.values()][index]
            style.axes(ax).plot(
                offset_mhz, level_db, label=label, **style.series(index, marker=False)
            )
        ax.set(xlabel="offset from the notch (MHz)", ylabel="SI after analogue cancellation (dB)")
        ax.set_title(f"20 dB of isolation, {delay_ns} ns of delay")
        ax.legend()
    return figure, pd.concat(frames)


def capacity_regions() -> Drawn:
    figure, frames, snr = new_figure(11, 5.6), [], db_to_linear(SNRS_DB)
    for ax, xinr in zip(figure.subplots(1, 2), MS_XINRS, strict=True):
        channel = single_channel(uplink_snr=snr, downlink_snr=snr, ms_xinr=xinr, bs_xinr=1)
        plots.capacity_region(channel, ax).set_title(f"XINR 1 at the BS, {xinr} at the MS")
        for snr_db, uplink, downlink in zip(SNRS_DB, *channel.boundary(), strict=True):
            rates = {"uplink_rate": uplink, "downlink_rate": downlink}
            frames.append(pd.DataFrame({"ms_xinr": xinr, "snr_db": snr_db, **rates}))
    return figure, pd.concat(frames)


def extension_one_link() -> Drawn:
    figure, frames = new_figure(10.5, 4.4), []
    for ax, xinr in zip(figure.subplots(1, 2), MS_XINRS, strict=True):
        channel = single_channel(
            uplink_snr=MAP_SNR, downlink_snr=MAP_SNR[:, None], ms_xinr=xinr, bs_xinr=1
        )
        plots.extension_map(channel, ax).set_title(f"XINR 1 at the BS, {xinr} at the MS")
        frames.append(_map_data(channel, ms_xinr=xinr))
    return figure, pd.concat(frames)


def extension_two_links() -> Drawn:
    figure, frames = new_figure(14, 9.5), []
    for row, eta in zip(figure.subplots(3, 4), (2, 3, 4), strict=True):
        for ax, rho in zip(row, (0.25, 0.5, 0.75, 1), strict=True):
            channel = two_links(
                uplink_snr=MAP_SNR, downlink_snr=MAP_SNR[:, None], bs_xinr=1, eta=eta, rho=rho
            )
            plots.extension_map(channel, ax, colorbar=rho == 1).set_title(f"η = {eta}, ρ = {rho}")
            frames.append(_map_data(channel, eta=eta, rho=rho))
    return figure, pd.concat(frames)


def _map_data(channel: SingleChannel, **setting: float) -> pd.DataFrame:
    snrs = {"uplink_snr_db": channel.uplink_snr, "downlink_snr_db": channel.downlink_snr}
    columns = {name: linear_to_db(snr).ravel().round(6) for name, snr in snrs.items()}
    return pd.DataFrame({**setting, **columns, "extension": channel.extension.ravel()})


def allocations() -> Drawn:
    figure, frames = new_figure(16, 8.6), []
    for ax, snr_db in zip(figure.subplots(2, 3).flat, SNRS_DB, strict=True):
        results = {method: _solved(33, snr_db, method) for method in ("acs", "high-sinr")}
        plots.allocation(results["acs"], ax)
        if snr_db >= 30:
            ax.plot(channels(33), 1e3 * results["high-sinr"].p_m, "k.", label="MS, Algorithm 2")
            style.legend_below(ax)
        ax.set_title(f"SNR {snr_db} dB: {ax.get_title()}")
        for method, result in results.items():
            frames.append(
                result.to_frame().reset_index().assign(snr_db=snr_db, method=method, c=result.c)
            )
    return figure, pd.concat(frames)


def rate_and_extension() -> Drawn:
    return _against_snr(lambda link, result: result, "Each station has its own budget")


def rate_and_extension_equal_total_power() -> Drawn:
    return _against_snr(_on_one_budget, "Both stations together use one budget, as in TDD")


def _on_one_budget(link: Link, result: Allocation) -> Allocation:
    scale = min(link.ms_budget / (result.p_m.sum() + result.p_b.sum()), 1)
    return evaluate(link, scale * result.p_m, scale * result.p_b, result.c)


def _against_snr(adjust: Callable[[Link, Allocation], Allocation], title: str) -> Drawn:
    records = []
    for size in BANDWIDTHS_MHZ:
        for snr_db in range(0, 51, 5):
            for method in METHODS:
                result = adjust(paper_link(size, snr_db), _solved(size, snr_db, method))
                rates = result.rate / size, result.tdd_downlink_rate / size
                records.append((size, snr_db, method, *rates, result.extension))
    names = [
        "num_channels",
        "snr_db",
        "method",
        "rate_per_channel",
        "tdd_rate_per_channel",
        "extension",
    ]
    data, figure = pd.DataFrame(records, columns=names), new_figure(13, 7.4)
    figure.suptitle(title)

    for (top, bottom), size in zip(
        figure.subplots(2, 3, sharey="row").T, BANDWIDTHS_MHZ, strict=True
    ):
        for index, (method, label) in enumerate(METHODS.items()):
            own = data[(data["num_channels"] == size) & (data["method"] == method)]
            top.plot(own["snr_db"], own["rate_per_channel"], label=label, **style.series(index))
            bottom.plot(own["snr_db"], 100 * own["extension"], label=label, **style.series(index))
        top.plot(own["snr_db"], own["tdd_rate_per_channel"], "k:", label="TDD")
        top.set_title(f"K = {size} ({BANDWIDTHS_MHZ[size]} MHz)")
        _finish(top, "sum rate per channel (b/s/Hz)")
        _finish(bottom, "gain over TDD (%)")
    return figure, data


def _finish(ax: Axes, ylabel: str) -> None:
    style.axes(ax).set(xlabel="SNR (dB)", ylabel=ylabel)
    ax.legend()


@cache
def _solved(size: int, snr_db: float, method: str) -> Allocation:
    return Problem(paper_link(size, snr_db)).solve(method=method)


FIGURES = (
    si_model,
    capacity_regions,
    extension_one_link,
    extension_two_links,
    allocations,
    rate_and_extension,
    rate_and_extension_equal_total_power,
)
