import numpy as np
import pandas as pd
import pytest

import fdopt
from fdopt.constraints import TotalPower
from fdopt.convex import solvers

LINKS = {"three": fdopt.paper_link(3, 20), "two": fdopt.paper_link(2, 30)}


def test_every_solver_really_solves_every_point():
    table = fdopt.compare_solvers(LINKS, solvers=["scs", "waterfill"])
    scs, kernel = (table[table["solver"] == name] for name in ("SCS", "waterfill"))
    assert table["success"].all() and scs["rate"].tolist() == pytest.approx(
        kernel["rate"].tolist(), rel=1e-7
    )
    assert (scs["block_solves"] >= 10).all() and (scs["iterations"] > scs["block_solves"]).all()
    assert (scs["compile_seconds"] > 0).all() and (
        scs["compile_seconds"] + scs["solver_seconds"] < scs["seconds"]
    ).all()
    assert {"cvxpy", "processor"} <= table.attrs["environment"].keys()


def test_a_solver_may_appear_twice_and_nothing_stands_in_for_it():
    entries = ["SCS", ("SCS", {"max_iters": 2}), ("SCS", {"eps_abs": 0.1, "eps_rel": 0.1})]
    good, starved, sloppy = fdopt.compare_solvers(
        {"a": LINKS["three"]}, solvers=entries
    ).itertuples()
    assert (starved.solver, starved.status, starved.failures, starved.inaccurate) == (
        "SCS max_iters=2",
        "failed",
        5,
        5,
    )
    assert np.isnan(starved.rate) and not starved.success
    assert sloppy.violation > 100 * good.violation and sloppy.error > good.error


def test_terms_are_scored_against_the_best_solver():
    table = fdopt.compare_solvers(
        {"a": LINKS["two"]},
        solvers={"mine": "SCS", "k": "waterfill"},
        constraints=[TotalPower(0.5)],
        delta_c=1,
    )
    assert (
        table["status"].tolist() == ["solved", "not applicable"]
        and table["reference"][0] == "best solver"
    )
    assert table["rate"][0] == pytest.approx(
        fdopt.maximum_rate(LINKS["two"], constraints=[TotalPower(0.5)], delta_c=1).rate
    )


def test_a_missing_solver_is_listed_as_such(monkeypatch):
    monkeypatch.setattr(solvers, "is_installed", lambda name: name != "ECOS")
    table = fdopt.compare_solvers(LINKS, solvers=["ecos", "waterfill"])
    assert table["status"].tolist() == ["not installed", "solved"] * 2
    assert fdopt.summarise_solvers(table).loc["ECOS", "note"] == "not installed"
    with pytest.raises(fdopt.InputError, match="Unknown solver"):
        fdopt.compare_solvers(LINKS, solvers=["ecso"])


def test_the_summary_is_a_shifted_geometric_mean_that_penalises_failure():
    runs = {
        "problem": list("ppqq"),
        "solver": list("abab"),
        "seconds": [0.09, 0.2, 0.39, 0.1],
        "success": [True, True, True, False],
    }
    summary = fdopt.summarise_solvers(
        pd.DataFrame(runs).assign(status="", error=0, violation=0, block_solves=1, failures=0)
    )
    assert summary["seconds"].tolist() == pytest.approx([0.19, np.sqrt(0.21 * 3.91) - 0.01])
    assert summary["success_rate"].tolist() == [1, 0.5]
