import dataclasses

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fdopt
from fdopt import plots
from tests.cells import small_cell

LINK = fdopt.paper_link(9, 5)
SNR = np.geomspace(1, 1e4, 9)
AWKWARD = r"_$\frac{$"
CELL = dataclasses.replace(small_cell(), names=[AWKWARD, "b", "c"])
TABLE = pd.DataFrame(
    {
        "snr_db": [0, 0, 0, 9, 9, 9] * 2,
        "method": [AWKWARD] * 6 + ["b"] * 6,
        "rate": [1, 2, 3, 5, 5, 8] * 2,
    }
)
RUNS = pd.DataFrame(
    {
        "problem": list("ppqq"),
        "solver": [AWKWARD, "b"] * 2,
        "seconds": [1, 3, 4, 2],
        "error": [0, 1e-9, 1e-8, 1],
        "success": [True, True, True, False],
    }
)

PLOTS = {
    "allocation": lambda ax: plots.allocation(fdopt.maximum_rate(LINK), ax),
    "silence": lambda ax: plots.allocation(fdopt.evaluate(LINK, 0, 0, 1), ax),
    "rate_against_c": lambda ax: plots.rate_against_c(fdopt.maximum_rate(LINK), ax),
    "convergence": lambda ax: plots.convergence(fdopt.maximum_rate(LINK), ax),
    "si_profile": lambda ax: plots.si_profile(LINK, ax=ax),
    "trace": lambda ax: plots.trace(fdopt.Trace([1, 2], [0, -3], name=AWKWARD), LINK.band, ax=ax),
    "region": lambda ax: plots.capacity_region(
        fdopt.capacity_region(fdopt.paper_link(2), points=4), ax
    ),
    "one channel": lambda ax: plots.capacity_region(
        fdopt.single_channel(uplink_snr=9, downlink_snr=5, ms_xinr=1, bs_xinr=1), ax
    ),
    "map": lambda ax: plots.extension_map(
        fdopt.two_links(uplink_snr=SNR, downlink_snr=SNR[:, None], bs_xinr=1, eta=3, rho=0.7), ax
    ),
    "slot": lambda ax: plots.cell_allocation(fdopt.greedy_pairing(CELL), ax),
    "cell map": lambda ax: plots.cell_map(CELL, fdopt.greedy_pairing(CELL), ax),
    "schedule": lambda ax: plots.schedule(fdopt.schedule(CELL, time_limit=0), ax),
    "heard": lambda ax: plots.interference(fdopt.greedy_pairing(CELL), ax),
    "heard in silence": lambda ax: plots.interference(fdopt.evaluate(LINK, 0, 0, 1), ax),
    "means": lambda ax: plots.means(TABLE, "snr_db", ax=ax),
    "distribution": lambda ax: plots.distribution(TABLE, ax=ax),
    "profile": lambda ax: plots.performance_profile(RUNS, ax),
    "accuracy": lambda ax: plots.accuracy_against_time(RUNS, ax),
}


@pytest.mark.parametrize("draw", PLOTS.values(), ids=PLOTS)
def test_a_plot_takes_and_returns_labelled_axes_and_renders(draw, tmp_path):
    ax = Figure().subplots()
    assert draw(ax) is ax and draw(None) is not ax
    assert ax.get_xlabel() and ax.get_ylabel()
    ax.figure.savefig(tmp_path / "plot.png")


def test_the_allocation_shows_the_powers_and_the_notch():
    result = fdopt.maximum_rate(LINK)
    ax = plots.allocation(result)
    outlines = [patch.get_data().values for patch in ax.patches if not patch.get_fill()]
    assert (
        np.array(outlines) == pytest.approx(1e3 * np.array([result.p_m, -result.p_b]))
        and "mW" in ax.get_ylabel()
    )
    assert ax.lines[-1].get_xdata()[0] == result.c


def test_the_areas_of_a_schedule_are_its_mean_rates():
    plan = fdopt.schedule(CELL, gap=0.05)
    bars = [patch.get_data() for patch in plots.schedule(plan).patches]
    areas = np.array(
        [np.nansum(abs(bar.values - bar.baseline) * np.diff(bar.edges)) for bar in bars]
    )
    assert areas / areas.sum() == pytest.approx(plan.user_rates.ravel() / plan.rate)


def layout_labels(ax):
    top = next(child for child in ax.child_axes if child.get_xlabel() == "layout")
    return list(top.get_xticks()), [label.get_text() for label in top.get_xticklabels()]


def test_a_slot_shows_each_run_of_its_layout():
    cell = dataclasses.replace(small_cell(), links=[fdopt.paper_link(6)] * 3, cross_gain=0)
    ax = plots.cell_allocation(fdopt.greedy_pairing(dataclasses.replace(cell, layout="dD . 2U F")))
    assert layout_labels(ax) == ([1.5, 3, 4.5, 6], ["D", "", "U", "F"])
    assert "closed by the layout" in ax.get_legend_handles_labels()[1]


def test_a_schedule_keeps_the_slots_of_a_layout_together():
    shares = {"D": 0.6, "U": 0.3}
    plan = fdopt.schedule(dataclasses.replace(CELL, layout=shares), gap=0.05)
    ax = plots.schedule(plan)
    middles, labels = layout_labels(ax)
    widths = np.array([{**shares, "idle": 0.1}[label] for label in labels])
    assert len(labels) == 3 and middles == pytest.approx(widths.cumsum() - widths / 2)
    at = labels.index("U")
    for bar in (patch.get_data() for patch in ax.patches[::2]):  # the uplinks
        sending = (bar.edges[:-1] + np.diff(bar.edges) / 2)[~np.isnan(bar.values)]
        assert np.all(abs(sending - middles[at]) < widths[at] / 2)


def test_each_source_that_is_heard_has_a_mark_at_its_level():
    link = dataclasses.replace(LINK, ms_si=0.0, bs_si=1e-10, bs_leakage=1e-6)
    ax = plots.interference(fdopt.equal_power(link))
    marks = {line.get_label(): list(line.get_xydata().ravel()) for line in ax.lines[1:]}
    assert marks == {"own SI": pytest.approx([10, 0]), "leakage": [-30, 0]}
    assert "that or less" in ax.get_xlabel()
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([10.4139, 0], abs=1e-4)
    with pytest.raises(fdopt.InputError, match="Give the result itself"):
        plots.interference(fdopt.equal_power(link).interference())


def test_the_band_is_students_interval_and_lines_differ_without_colour():
    ax = plots.means(TABLE, "snr_db")
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        6 + 4.3027 * 1, abs=1e-3
    )
    assert len({line.get_linestyle() for line in ax.lines}) == len(ax.get_legend().texts) == 2


def test_the_performance_profile_counts_only_successes():
    first, second = plots.performance_profile(RUNS).lines
    assert first.get_ydata()[-1] == 1 and (second.get_xdata()[1], second.get_ydata()[-1]) == (
        3,
        0.5,
    )


def test_failed_rows_are_not_dropped_silently():
    with pytest.warns(fdopt.FdoptWarning, match="2 of 12 rows"):
        plots.distribution(TABLE.replace({"rate": {8: np.nan}}))


def test_the_wrong_input_gets_a_clear_error():
    with pytest.raises(fdopt.InputError, match="does not sweep c"):
        plots.rate_against_c(fdopt.equal_power(LINK))
    with pytest.raises(fdopt.InputError, match="Did you mean 'snr_db'"):
        plots.means(TABLE, "snr")
    with pytest.raises(fdopt.InputError, match="no positions"):
        plots.cell_map(fdopt.Cell([LINK], cross_gain=0))


def test_allocations_on_a_shared_axis_do_not_clip_each_other():
    left, right = Figure().subplots(1, 2, sharey=True)
    plots.allocation(fdopt.evaluate(LINK, np.eye(9)[0] / 2, 0, 1), left)
    plots.allocation(fdopt.equal_power(LINK), right)
    low, high = left.get_ylim()
    assert high > 500 and low == pytest.approx(-high)


@pytest.mark.parametrize("c", [1, 3, 5, 8])
def test_the_legend_leaves_the_notch_in_sight(c):
    ax = plots.si_profile(LINK, c=c)
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.xaxis.label.get_window_extent())
    assert ax.figure.bbox.contains(*legend.min) and ax.figure.bbox.contains(*legend.max)


@pytest.mark.parametrize(
    "kinds", [("subband", AWKWARD), (True, False), (None, "D"), ([2, 1], [1, 1])], ids=str
)
def test_categories_are_points_with_error_bars_in_the_tables_order(kinds):
    table = TABLE.assign(kind=[kinds[snr_db > 0] for snr_db in TABLE["snr_db"]])
    ax = plots.means(table.drop([6, 7, 8]), "kind")  # the second method lacks the first kind
    ax.figure.canvas.draw()
    assert [x.get_text() for x in ax.get_xticklabels()] == [*map(plots.style.plain, kinds)]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    (first, _, (bars,)), (second, *_) = ax.containers
    assert first.get_ydata().tolist() == [2, 6] and second.get_ydata().tolist() == [6]
    assert 0.5 < first.get_xdata()[1] < second.get_xdata()[0] < 1.5
    assert bars.get_segments()[1][:, 1] == pytest.approx([6 - 4.3027, 6 + 4.3027], abs=1e-3)
