"""Problem files with terms, through the command."""

import json
import subprocess
import sys

import pytest

import fdopt
from fdopt.cli import main
from fdopt.io import figures
from tests.support import PROBLEMS

RADIO = """
band = { num_channels = 3, center_hz = 2.14e9, bandwidth_hz = 20e6 }
channel = { gain_db = -100 }
ms = { budget_dbm = 30, noise_figure_db = 7, si = { model = "flat", cancellation_db = 118 } }
bs = { budget_dbm = 30, noise_figure_db = 5, cancellation_db = 120 }
solve = { conditions = false }
"""
CAPS = "".join(
    f"[[constraints]]\ntype = 'peak_power'\nstation = '{station}'\nwatts = 0.1\n"
    for station in ("ms", "bs")
)
FLOOR = "[[constraints]]\ntype = 'min_uplink_rate'\nrate = {}\n"


@pytest.fixture
def run(run, tmp_path):
    def on_terms(command, terms, *arguments, code=0):
        (tmp_path / "p.toml").write_text(RADIO + terms)
        return run(command, tmp_path / "p.toml", *arguments, code=code)

    return on_terms


@pytest.fixture
def fair(tmp_path):
    """On flat channels, `CAPS` is a link with budgets of 0.3 W."""
    (tmp_path / "less.toml").write_text(RADIO.replace("dbm = 30", "dbm = 24.771212547"))
    return fdopt.equal_power(fdopt.load_link(tmp_path / "less.toml")).extension


def test_solve_leads_with_the_fair_gain_and_says_so(run, fair):
    best = json.loads(run("solve", CAPS, "--method", "global", "--json"))
    assert best["constrained_extension"] == pytest.approx(fair, abs=1e-5)
    assert best["status"] == "optimal" and best["extension"] < fair - 0.1
    assert f"{fair:.1%} (TDD under the same limits" in run("solve", CAPS, "--method", "global")
    table = run("solve", CAPS, "--method", "all")
    assert table.count(f"{fair:.1%}") == 2 and "over TDD under the same limits" in table
    assert f"unconstrained TDD, global gains {best['extension']:.1%}" in table
    assert "over unconstrained TDD" in run("solve", FLOOR.format(1), "--method", "all")


def test_solve_names_the_constraint_that_tdd_cannot_meet(run):
    terms = CAPS + "[[constraints]]\ntype = 'min_sinr'\nsinr_db = -20\ndirection = 'uplink'\n"
    best = json.loads(run("solve", terms, "--method", "global", "--json"))
    (name,) = best["unmet_by_tdd"]
    assert "sinr" in name.lower()
    assert f"TDD cannot meet {name}" in " ".join(run("solve", terms, "--method", "global").split())
    assert f"TDD cannot meet {name}." in run("solve", terms, "--method", "all")


def test_all_methods_show_the_objective_that_the_loss_is_of(run):
    terms = "[objective]\ntype = 'max_min'\n"
    best = json.loads(run("solve", terms, "--method", "global", "--json"))
    header, _, row, *_ = run("solve", terms, "--method", "all").splitlines()
    assert "objective" in header and row.split()[5] == f"{best['objective_value']:.6g}"


@pytest.mark.filterwarnings("always::fdopt.errors.FdoptWarning")
def test_a_method_that_its_conditions_stop_leaves_the_others(tmp_path, capsys):
    text = RADIO.replace("118", "90").replace("false", "true, c = 2") + FLOOR.format(5)
    (tmp_path / "strong.toml").write_text(text)
    assert main(["solve", str(tmp_path / "strong.toml"), "--method", "all"]) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[1].endswith("optimal") and "acs is left out" in printed.err


def test_a_study_proves_under_terms_and_resumes(run, fair, tmp_path, monkeypatch):
    drawn, out = [], tmp_path / "t.csv"
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: drawn.extend(figure.axes))
    study = "--method", "global", "--out", out, "--vary"
    run("study", CAPS, *study, "constraints.1.watts=0.1")
    first = fdopt.load_study(out)
    printed = run("study", CAPS, *study, "constraints.1.watts=0.1,0.2", "--plot", "p.png")
    table = fdopt.load_study(out)
    assert table[:1].equals(first) and (table["gap"] <= 1e-3).all()
    assert table["constrained_extension"][0] == pytest.approx(fair, abs=1e-5)
    header, row, _ = printed.splitlines()
    assert header.endswith("over TDD under the same limits  over unconstrained TDD")
    assert row.split()[-2:] == [f"{fair:.1%}", f"{table['extension'][0]:.1%}"]
    assert "under the same limits" in drawn[0].get_ylabel() and "rate" in drawn[2].get_ylabel()
    other = CAPS + FLOOR.format(table["uplink_rate"][0] + 0.5)
    assert "different study" in run("study", other, *study, "constraints.1.watts=0.1", code=2)


NOISY = """
import ctypes, sys
from fdopt.algorithms.methods import Problem
from fdopt.cli import main

def solve(self, inner=Problem.solve, **options):
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).puts(b"from C")
    print("from Python")
    return inner(self, **options)

Problem.solve = solve
for command in ["solve", "--json"], ["solve", "--json", "--method", "all"], ["study"]:
    main([command[0], sys.argv[1], *(command[1:] or ["--method", "equal"])])
    print("next")
"""


def test_what_a_solver_prints_stays_out_of_the_results(tmp_path):
    (tmp_path / "p.toml").write_text(RADIO.replace("conditions = false", "solver = 'waterfill'"))
    command = [sys.executable, "-c", NOISY, tmp_path / "p.toml"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=PROBLEMS.parent)
    one, every, table, rest = done.stdout.split("next\n")
    assert json.loads(one)["rate"] == json.loads(every)[0]["rate"]
    assert table.startswith("method,rate,") and table.count("\n") == 2 and not rest
    assert done.stderr.count("from C") == done.stderr.count("from Python") == 6
