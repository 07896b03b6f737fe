"""The study of what full duplex adds, run as its problem file says, at a tiny size."""

import re
import shlex

import numpy as np
import pytest

import fdopt
from fdopt.io import examples

TEXT = examples.text("duplexing")


def test_each_cell_of_the_file_has_its_scenarios_budget_spread_over_the_blocks(tmp_path):
    (tmp_path / "p.toml").write_text(TEXT)
    problem = fdopt.load_problem(tmp_path / "p.toml")
    link, [mask] = problem.cell.links[0], problem.constraints.values()
    assert (problem.cell.num_handsets, link.band.spacing_hz) == (20, pytest.approx(360e3))
    assert (link.ms_leakage, link.bs_leakage) == pytest.approx((1e-3, 10**-4.5))

    others = re.findall(r"scenario=(\w+) .*budget_dbm=(\S+) .*power_dbm=(\S+)", TEXT)
    cells = {name: fdopt.units.dbm_to_watts(np.array(dbm, float)) for name, *dbm in others}
    cells["macro"] = link.bs_budget, mask.watts
    assert sorted(cells) == ["indoor", "macro", "street"]
    for name, (budget, peak) in cells.items():
        drawn = fdopt.random_cell(name, 1, link.band, ms_si=0, seed=0)
        assert budget == pytest.approx(drawn.links[0].bs_budget)
        assert 273 * peak == pytest.approx(budget, rel=1e-3)


def test_the_files_command_runs_and_resumes(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tiny = TEXT.replace("num_channels = 273", "num_channels = 3").replace("98.28e6", "1.08e6")
    (tmp_path / "FILE").write_text(tiny.replace("num_handsets = 20", "num_handsets = 2"))
    command = re.search(r"fdopt (study FILE .*)\\\n#(.*)", TEXT).expand(r"\1\2")
    command = command.replace("--seeds 10 --n-jobs -1", "--seeds 1").replace("70,90,110,130,", "")

    run(*shlex.split(command.replace(",subband,full", "").replace("--plot macro.png", "")))
    [seconds] = fdopt.load_study("macro.csv")["seconds"]
    run(*shlex.split(command))
    table = fdopt.load_study("macro.csv").set_index("cell.bs_duplex")
    assert list(table["status"]) == ["optimal"] * 3 and (tmp_path / "macro.png").is_file()
    assert table.loc["half", "seconds"] == seconds  # kept, and not solved again

    value, bound = table["objective_value"], table["upper_bound"]
    assert bound["half"] < value["subband"] <= bound["full"]
