"""The command, stored results, studies and plots, with modems and antennas."""

import json

import numpy as np
import pytest
from matplotlib import pyplot

import fdopt
from fdopt.io import examples
from tests.cells import small_cell


@pytest.fixture
def path(tmp_path):
    text = examples.text("antennas").replace("num_channels = 16", "num_channels = 4")
    (tmp_path / "p.toml").write_text(text)
    return tmp_path / "p.toml"


@pytest.fixture(scope="module")
def results():
    cell = small_cell(("full", "half"), antennas=(4, 2), modem=fdopt.Modem.nr(64))
    link = fdopt.load_link(examples.paths()["antennas"])
    return (
        fdopt.global_maximum_rate(link),
        fdopt.greedy_pairing(cell),
        fdopt.schedule(cell, gap=0.1),
    )


def dots(ax):
    return next(line for line in ax.lines if line.get_label() == "at the cap").get_xydata()


def test_the_table_shows_each_channels_cap_and_streams(run, path):
    result = fdopt.load_problem(path).solve(method="global")
    header, *lines = run("solve", path, "--method", "global").splitlines()[-5:]
    cap, up, down = (header.index(x) for x in ("at cap", "uplink streams", "downlink streams"))
    assert result.at_cap[0].any()
    for k, line in enumerate(lines):
        assert (line[cap:up].strip() in ("uplink", "both")) == result.at_cap[0, k]
        for side, cell in enumerate((line[up:down], line[down:])):
            shown = [float(rate) for rate in cell.split("+")]
            assert shown == pytest.approx(result.stream_rates[side, k, : len(shown)], abs=0.005)
            assert len(shown) == result.streams[side, k]


@pytest.mark.filterwarnings("default:The method high-sinr is left out")
def test_every_method_but_algorithm_2_is_compared(run, path):
    compared = json.loads(run("solve", path, "--method", "all", "--c", 2, "--json"))
    assert [one["method"] for one in compared] == ["acs", "global", "equal"]
    assert all(one["loss"] >= 0 for one in compared)


def test_solvers_are_compared_without_the_kernel(run, path):
    shown = run("compare", path, "--solver", "clarabel", "--solver", "waterfill", "--delta-c", 3)
    assert "solved" in shown and "not applicable" in shown


def test_inspect_says_how_to_use_a_file_of_matrices(run, tmp_path):
    np.save(tmp_path / "h.npy", np.ones((4, 2, 8), complex))
    shown = run("inspect", tmp_path / "h.npy")
    assert "(4, 2, 8)" in shown and "[channel]\nmatrices = " in shown


def test_a_study_varies_the_radios_and_notices_other_matrices(run, path, tmp_path):
    vary = "--vary", "bs.antennas=1,4", "--vary", "modem.qam=64,256"
    run("study", path, *vary, "--method", "equal", "--out", tmp_path / "s.csv")
    assert fdopt.load_study(tmp_path / "s.csv")["rate"].nunique() == 4

    drawn, text = fdopt.load_link(path).downlink_gain.matrices, path.read_text()
    path.write_text(
        text[: text.index("profile =")] + "matrices = 'h.npy'\n" + text[text.index("[modem]\n") :]
    )
    study = "study", path, *vary[2:], "--method", "equal", "--out", tmp_path / "m.csv"
    np.save(tmp_path / "h.npy", drawn[:, None])
    assert run(*study) == run(*study)
    np.save(tmp_path / "h.npy", drawn[::-1, None])
    assert "m.csv" in run(*study, code=2)


def test_results_are_stored_whole(results, tmp_path):
    for result in results:
        fdopt.save_result(result, tmp_path / "r.json")
        opened = fdopt.load_result(tmp_path / "r.json")
        assert opened.to_dict() == result.to_dict() and str(opened) == str(result)
        ours, theirs = (getattr(one, "slots", [one])[0] for one in (result, opened))
        assert np.array_equal(ours.stream_rates, theirs.stream_rates)
        assert np.array_equal(ours.at_cap, theirs.at_cap) and ours.at_cap.any()


@pytest.mark.parametrize("is_in_a_grid", [True, False])
def test_a_links_plot_marks_the_cap_and_stacks_the_streams(results, is_in_a_grid):
    result, ax = (
        results[0],
        None if is_in_a_grid else pyplot.figure().add_axes((0.1, 0.1, 0.8, 0.8)),
    )
    powers, streams = fdopt.plots.allocation(result, ax).figure.axes
    assert list(dots(powers)[:, 0]) == list(np.nonzero(result.at_cap)[1] + 1)
    heights = [abs(bars.get_data().values - bars.get_data().baseline) for bars in streams.patches]
    assert np.reshape(heights, (2, 2, -1)) == pytest.approx(result.stream_rates.swapaxes(1, 2))
    assert streams.get_position().y1 <= powers.get_position().y0 + 1e-9


def test_a_cells_plots_mark_the_cap_on_each_handsets_row(results):
    _, slot, plan = results
    ax, users = fdopt.plots.cell_allocation(slot), np.array([slot.uplink_user, slot.downlink_user])
    assert list(dots(ax)[:, 1].round()) == list(users[slot.at_cap])
    assert len(ax.collections[0].get_segments()) == (slot.streams == 2).sum() > 0
    assert len(dots(fdopt.plots.schedule(plan)))
