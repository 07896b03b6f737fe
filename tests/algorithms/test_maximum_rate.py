import tracemalloc

import numpy as np
import pytest

import fdopt
from fdopt.algorithms.paper.grid import Grid
from tests.support import (
    CVXPY_SOLVERS,
    assert_sound,
    link_of,
    random_link,
    reference_rows,
    unit_link,
)


@pytest.mark.parametrize("solver", [*CVXPY_SOLVERS, "waterfill"])
@pytest.mark.parametrize("row", reference_rows("paper", "faded", "measured", "residual"))
def test_algorithm_1_meets_the_reference(row, solver):
    link = link_of(row)
    result = fdopt.maximum_rate(link, solver=solver)
    assert_sound(link, result)
    assert result.rate == pytest.approx(row["algorithm_1"]["rate"], rel=1e-6)
    assert result.full_duplex_channels == row["algorithm_1"]["full_duplex_channels"]
    assert (result.status, result.stats.sweep, result.stats.solver) == (
        "converged",
        "screened",
        solver,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_full_sweep_agrees_with_the_screened_one(seed):
    link = random_link(seed, 3, snr_db=(5, 30), xinr_db=(-5, 15))
    full, screened = (
        fdopt.maximum_rate(link, delta_c=0.2, sweep=kind) for kind in ("full", "screened")
    )
    assert full.rate == pytest.approx(screened.rate, rel=1e-6)
    assert full.visited_rates == pytest.approx(screened.visited_rates, rel=1e-6)
    assert full.stats.convex_solves == full.stats.block_solves >= 22


@pytest.mark.parametrize("row", reference_rows("paper", "faded"))
def test_the_refined_sweep_comes_close_and_visits_whole_numbers(row):
    link = link_of(row)
    result = fdopt.maximum_rate(link, sweep="refined")
    assert 1 - 2e-3 <= result.rate / row["algorithm_1"]["rate"] <= 1 + 1e-6
    assert set(range(1, link.num_channels + 1)) <= set(result.visited_c)


def test_a_large_link_is_refined_in_little_memory():
    link = unit_link([100.0] * 2000, [100.0] * 2000, fdopt.QuadraticSI(1e-5), 1)
    fdopt.maximum_rate(link, c=1, solver="waterfill")
    tracemalloc.start()
    result = fdopt.maximum_rate(link, solver="waterfill")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.stats.sweep == "refined" and result.visited_c.size < 1000 and peak < 20e6
    assert result.rate >= fdopt.maximum_rate(link, c=1000.5, solver="waterfill").rate * (1 - 1e-9)


def test_the_grid_includes_both_ends_and_exact_whole_numbers():
    assert Grid.of(2, 0.3, None, None).points().tolist() == [1, 1.3, 1.6, 1.9, 2]
    assert Grid.of(1, None, None, None).points().tolist() == [1]
    assert Grid.of(3, 1e12, None, None).points().tolist() == [1, 3]
    assert Grid.of(33, None, None, None).points()[::100].tolist() == list(range(1, 34))
    assert Grid.of(33, None, 0.2, None).step == pytest.approx(0.2 / 22.97, rel=1e-3)


def test_a_fixed_c_is_kept():
    link = fdopt.paper_link(9, 10)
    fixed, swept = fdopt.maximum_rate(link, c=2.5), fdopt.maximum_rate(link)
    assert fixed.c == 2.5 and fixed.rate == pytest.approx(swept.visited_rates[150], rel=1e-7)


def test_the_result_says_where_the_conditions_bind():
    result = fdopt.maximum_rate(fdopt.paper_link(9, 0), c=1)  # s < a = 1 on channels 1 to 3 only
    assert result.capped_channels == tuple(range(1, 10))
    assert (result.p_m[3:] == 0).all() and (result.p_b[:3] == 0).all()
    assert fdopt.maximum_rate(fdopt.paper_link(9, 40)).capped_channels == ()


@pytest.mark.parametrize("solver", [None, "waterfill"])
def test_the_round_limit_shows_in_the_status(monkeypatch, solver):
    for module in ("alternating", "screening"):
        monkeypatch.setattr(f"fdopt.algorithms.paper.{module}.MAX_ROUNDS", 2)
    assert (
        fdopt.maximum_rate(fdopt.paper_link(33, 20), c=16.57, solver=solver).status == "round_limit"
    )


def test_a_dead_link_has_rate_zero():
    link = unit_link([0.0] * 3, [0.0] * 3, 1.0, 1.0)
    for result in (
        fdopt.maximum_rate(link),
        fdopt.global_maximum_rate(link),
        fdopt.equal_power(link),
    ):
        assert (result.rate, result.extension) == (0, 0)


def test_progress_goes_to_standard_error(capsys):
    fdopt.maximum_rate(fdopt.paper_link(3), progress=True)
    printed = capsys.readouterr()
    assert "/201" in printed.err and printed.out == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta_c": 0}, "delta_c must be positive"),
        ({"delta_c": 1e-9}, "10,000,000"),
        ({"epsilon": 1e-9}, "Raise epsilon"),
        ({"epsilon": 1, "delta_c": 1}, "only one"),
        ({"c": np.nan}, "c is nan"),
        ({"c": 10}, r"outside \[1, 9\]"),
        ({"sweep": "ful"}, "Did you mean 'full'"),
        ({"conditions": "no"}, "True or False"),
        ({"solver": "waterfill", "conditions": False}, "waterfill.*plain problem"),
        ({"solver": "waterfill", "objective": lambda v: v.uplink_rate}, "waterfill.*plain problem"),
        ({"solver": "waterfill", "solver_options": {"a": 1}}, "no solver_options"),
        ({"sweep": "screened", "conditions": False}, "Use 'refined'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fdopt.InputError, match=message):
        fdopt.maximum_rate(fdopt.paper_link(9), **arguments)
