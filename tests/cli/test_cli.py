import io
import json
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import fdopt
from tests.support import DATA, LOCAL_ONLY, MEASURED, PROBLEMS, needs_measurements, reference

SMALL, FADING = PROBLEMS / "paper-5mhz.toml", PROBLEMS / "fading.toml"
TRACE = PROBLEMS / "traces" / "synthetic-circulator.s2p"
BAND = "--center-hz", 2.14e9, "--bandwidth-hz", 20e6


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_the_example_solves_to_a_table_and_a_plot(run, tmp_path):
    (tmp_path / "p.toml").write_text(run("example"))
    table = run("solve", tmp_path / "p.toml", "--plot", tmp_path / "p.png")
    assert (
        "314.537 b/s/Hz" in table
        and table.count("full duplex\n") == 30
        and is_png(tmp_path / "p.png")
    )
    assert "constrained" in run("example", "--list")


@needs_measurements
@pytest.mark.parametrize(
    "row", reference("measured") + reference("residual"), ids=lambda row: row["file"]
)
def test_measured_files_give_the_reference_by_each_method(run, row):
    rates = [
        one["rate"]
        for one in json.loads(run("solve", MEASURED / row["file"], "--method", "all", "--json"))
    ]
    expected = [
        row["algorithm_1"]["rate"],
        row["best_known"]["rate"],
        row["algorithm_2_rate"],
        row["equal_power_rate"],
    ]
    assert rates == pytest.approx(expected, rel=1e-6)


def test_a_flag_wins_over_the_file(run, tmp_path):
    (path := tmp_path / "p.toml").write_text(
        SMALL.read_text() + "[solve]\nsolver = 'SCS'\nc = 2\nconditions = false"
    )
    from_file = json.loads(run("solve", path, "--json"))
    flagged = json.loads(
        run("solve", path, "--json", "--solver", "waterfill", "--c", 3, "--conditions")
    )
    assert (from_file["c"], from_file["stats"]["solver"], from_file["stats"]["sweep"]) == (
        2,
        "SCS",
        "refined",
    )
    assert (flagged["c"], flagged["stats"]["solver"], flagged["stats"]["sweep"]) == (
        3,
        "waterfill",
        "screened",
    )


def test_all_methods_are_set_against_the_bound_and_tdd(run, tmp_path):
    table = run(
        "solve",
        PROBLEMS / "constrained.toml",
        "--method",
        "all",
        "--c",
        5,
        "--plot",
        tmp_path / "p.png",
    )
    assert (
        table.count("ignores the file's terms") == table.count("under the same limits\n") == 2
        and "TDD uplink" in table
        and "at this c" in table
    )
    results = json.loads(run("solve", SMALL, "--method", "all", "--json"))
    assert results[3]["loss"] == pytest.approx(1 - results[3]["rate"] / results[1]["upper_bound"])
    assert "upper bound" in run("solve", SMALL, "--method", "global")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "none.toml"], "Cannot read none.toml"),
        (["solve", SMALL, "--solver", "ecso"], "Did you mean"),
        (["solve", SMALL, "--plot", "p.doc"], ".png"),
        (["solve", SMALL, "--plot", "none/p.png"], "no folder"),
        (["solve", PROBLEMS / "constrained.toml", "--method", "equal"], "cannot honour"),
        (["example", "papre"], "Did you mean 'paper'"),
        (["inspect", SMALL], "no block of numbers"),
        (["inspect", TRACE, "--center-hz", 1e9], "both"),
        (["inspect", TRACE, "--parameter", "S31"], "no trace 'S31'"),
        (["paper", "--out", SMALL], "Cannot create"),
        (["compare", "--solver", "SCS:eps"], "KEY=VALUE"),
        (["study", SMALL, "--vary", "channel.snr=1,2"], "Did you mean 'snr_db'"),
        (["study", SMALL, "--vary", "band.num_channels.x=1"], "no key"),
        (["study", SMALL, "--seeds", 2], "seed but no profile"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, arguments, message):
    assert message in run(*arguments, code=2)


def test_help_imports_neither_cvxpy_nor_numba():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fdopt", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "solve" in done.stdout and "fdopt.cli" in done.stderr
    assert "cvxpy" not in done.stderr and "numba" not in done.stderr


def test_inspect_lists_the_traces_and_never_picks_one(run):
    printed = run("inspect", TRACE)
    assert printed.count("2.1 GHz") == 4 and 'parameter = "NAME"' in printed


def test_inspect_prints_a_table_that_works_when_pasted(run, tmp_path):
    options = "--parameter", "s21", "--digital-cancellation-db", 55, "--plot", tmp_path / "p.png"
    printed = run("inspect", TRACE, *BAND, *options)
    pasted, original = (
        printed[printed.index("[ms.si]") :],
        (PROBLEMS / "circulator.toml").read_text(),
    )
    (tmp_path / "p.toml").write_text(
        original[: original.index("[ms.si]")] + pasted + original[original.index("[bs]") :]
    )
    ours, theirs = (
        fdopt.load_link(path) for path in (tmp_path / "p.toml", PROBLEMS / "circulator.toml")
    )
    assert fdopt.equal_power(ours).rate == fdopt.equal_power(theirs).rate
    assert f"{fdopt.fit_quadratic(theirs.ms_si).g_m:.4g}" in printed and is_png(tmp_path / "p.png")


def test_inspect_measures_a_known_delay_and_isolation(run):
    printed = run("inspect", TRACE, *BAND, "--parameter", "S11")
    assert "18.00 dB" in printed and "0.8 ns" in printed
    columns = run("inspect", DATA / "traces" / "spaces.txt", "--columns", "frequency=1,magnitude=2")
    assert tomllib.loads(columns[columns.index("[ms.si]") :])["ms"]["si"]["columns"] == {
        "frequency": 1,
        "magnitude": 2,
    }


@pytest.mark.slow
def test_paper_writes_each_figure_with_its_data(run, tmp_path):
    run("paper", "--out", tmp_path / "new")
    pictures = sorted((tmp_path / "new").glob("*.png"))
    assert len(pictures) == 7 and all(
        is_png(path) and len(pd.read_csv(path.with_suffix(".csv"))) for path in pictures
    )
    own, shared = (
        pd.read_csv(tmp_path / "new" / f"rate_and_extension{end}.csv", index_col=[0, 1, 2])[
            "rate_per_channel"
        ]
        for end in ("", "_equal_total_power")
    )
    assert 33 * own[33, 20, "acs"] == pytest.approx(314.537259)
    assert 9 * shared[9, 20, "equal"] == pytest.approx(
        fdopt.evaluate(fdopt.paper_link(9), 1 / 18, 1 / 18, 5).rate
    )


def test_compare_prints_and_stores_its_table(run, tmp_path):
    files = "--out", tmp_path / "t.csv", "--plot", tmp_path / "p.png"
    printed = run("compare", SMALL, "--solver", "SCS:eps_abs=1e-7", "--solver", "waterfill", *files)
    stored = pd.read_csv(tmp_path / "t.csv")
    assert "SCS eps_abs=1e-07" in printed and stored["rate"].tolist() == pytest.approx(
        [104.109359] * 2
    )
    assert stored["cvxpy"].notna().all() and is_png(tmp_path / "p.png")
    sample = pd.read_csv(DATA / "stored" / f"comparison-v{stored['format_version'][0]}.csv")
    assert list(stored.columns) == list(sample.columns)


def test_study_varies_a_file_and_resumes(run, tmp_path):
    study = "study", FADING, "--vary", "channel.snr_db=0,10", "--method", "equal", "--seeds"
    printed = pd.read_csv(io.StringIO(run(*study, 3)))
    run(*study, 2, "--out", tmp_path / "t.csv")
    assert "mean rate" in run(*study, 3, "--out", tmp_path / "t.csv", "--plot", tmp_path / "p.png")
    assert fdopt.load_study(tmp_path / "t.csv")["rate"].tolist() == pytest.approx(
        printed["rate"].tolist()
    )
    assert printed["rate"].nunique() == 6 and is_png(tmp_path / "p.png")


def test_study_runs_on_a_scheduler(run):
    from distributed import LocalCluster

    study = "study", FADING, "--seeds", 2, "--method", "equal"
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL_ONLY) as cluster:
        remote = run(*study, "--scheduler", cluster.scheduler_address)
    assert pd.read_csv(io.StringIO(remote))["rate"].equals(
        pd.read_csv(io.StringIO(run(*study)))["rate"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", SMALL, "--method", "equal", "--gap", 0.1), "--gap has no effect"),
        (("study", SMALL, "--vary", "ms.budget_dbm=0,9", "--method", "equal"), "as gain_db"),
        (("study", PROBLEMS / "notch.toml", "--vary", "channel.gain_db=-9"), "has no effect"),
        (("inspect", TRACE, "--center-hz", 2.14, "--bandwidth-hz", 20), "in hertz"),
    ],
)
def test_a_setting_that_would_mislead_warns(run, arguments, message):
    with pytest.raises(fdopt.FdoptWarning, match=message):  # warnings are errors in the tests
        run(*arguments)


def test_a_trace_given_as_a_problem_points_to_inspect(run):
    assert "fdopt inspect" in run("solve", TRACE, code=2)
