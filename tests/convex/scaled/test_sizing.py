"""No answer depends on the units of a user's variables and rows, or on how they are grouped."""

import cvxpy as cp
import numpy as np
import pytest

import fdopt
from tests.cells import rough_cell

LINK, CELL = fdopt.paper_link(5, 10), rough_cell(2, ["full", "half"], 2, snr_db=(0, 10))


def assert_reaches(result, value):
    assert result.status == "optimal" and result.upper_bound >= value - 1e-5 * abs(value)
    assert result.objective_value == pytest.approx(value, rel=1.1e-3)


def test_slacks_in_watts_and_in_bits_per_second_share_a_variable():
    s = cp.Variable(2, nonneg=True)
    result = fdopt.global_maximum_rate(
        LINK,
        constraints=[lambda v: [v.watts <= 0.5 + s[0], 1e8 * v.uplink_rate + s[1] >= 12e8]],
        objective=lambda v: v.downlink_rate - 10 * s[0] - 0.01 * s[1] / 1e8,
    )
    assert_reaches(result, 12.92)
    assert s.value[1] == pytest.approx(12e8 - 1e8 * result.uplink_rate, rel=1e-5)


def test_slacks_in_watts_and_in_watts_of_si_share_a_variable():
    s = cp.Variable(2, nonneg=True)
    result = fdopt.global_maximum_rate(
        LINK,
        constraints=[lambda v: [v.watts <= 0.5 + s[0], v.ms_si @ v.p_m <= 1e-13 + s[1]]],
        objective=lambda v: v.uplink_rate + v.downlink_rate - 10 * s[0] - 1e11 * s[1],
    )
    assert_reaches(result, 17.766)


def watts(v):
    return cp.sum(v.ms_watts) + v.bs_watts


# From a view and three entries: the sides of rows, lesser first, and the objective.
PROBLEMS = {
    "slacks": lambda v, s: (
        [(watts(v), 0.5 + s[0]), (12 - s[1], v.uplink_rate), (0, s[0]), (0, s[1]), (0, s[2])],
        v.downlink_rate - 3 * s[0] - 0.3 * s[1] - s[2] + 10,
    ),
    "penalty": lambda v, s: (
        [(watts(v), 0.3 + s[0]), (3, v.uplink_rate + s[1]), (0, s[0]), (0, s[1]), (0, s[2])],
        v.uplink_rate + v.downlink_rate - 1e6 * s[0] - 1e5 * s[1],
    ),
    "chain": lambda v, s: (
        [(s[0], v.uplink_rate), (s[1], v.downlink_rate), (s[2], s[0]), (s[2], 2 * s[1])],
        s[2],
    ),
    "logarithms": lambda v, s: (
        [(s[0], v.uplink_rate), (s[1], v.downlink_rate), (watts(v), s[2])],
        cp.log(s[0]) + 2 * cp.sqrt(s[1]) - cp.square(s[2]),
    ),
    "norm": lambda v, s: (
        [(cp.norm(cp.hstack([watts(v) - s[0], s[1]])), 0.3), (cp.inv_pos(s[2]), s[1])],
        v.uplink_rate + v.downlink_rate - 4 * cp.abs(s[0]) - 0.1 * s[2],
    ),
    "ratio": lambda v, s: (
        [(s[0], v.uplink_rate), (s[1], v.downlink_rate), (watts(v) + 0.2, s[2])],
        (s[0] + s[1]) / s[2],
    ),
}


def solve(system, name, units, factors, is_split=False):
    whole = cp.Variable(3)
    s = [cp.Variable() / unit for unit in units] if is_split else cp.multiply(1 / units, whole)

    def rows(v):
        sides = PROBLEMS[name](v, s)[0]
        return [k * less <= k * more for k, (less, more) in zip(factors, sides, strict=False)]

    terms = {"constraints": [rows], "objective": lambda v: PROBLEMS[name](v, s)[1], "gap": 1e-3}
    if system == "link":
        return fdopt.global_maximum_rate(LINK, c=2.6, **terms)
    return fdopt.schedule(CELL, **terms)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("system", ["link", "schedule"])
def test_rescaling_or_splitting_changes_no_answer(system, name):
    rng = np.random.default_rng(list(f"{system} {name}".encode()))
    units = rng.permutation([1e-13, 1e13, 10 ** rng.uniform(-13, 13)])
    factors = rng.permutation([1e-13, 1e13, *10 ** rng.uniform(-13, 13, 3)])
    plain = solve(system, name, np.ones(3), np.ones(5), is_split=True)
    assert_reaches(solve(system, name, units, factors), plain.objective_value)


def test_each_entry_of_a_long_vector_and_of_its_row_has_its_own_scale():
    link, rng = fdopt.paper_link(20, 10), np.random.default_rng(0)
    s, (units, factors) = cp.Variable(20), 10 ** rng.uniform(-13, 13, (2, 20))

    def over(v):
        return cp.multiply(factors, v.p_m + v.p_b) <= cp.multiply(factors / units, s)

    def best(cost, *constraints):
        def objective(v):
            return v.uplink_rate + v.downlink_rate - 100 * cp.sum_squares(cost(v))

        return fdopt.global_maximum_rate(link, c=9, constraints=constraints, objective=objective)

    assert_reaches(best(lambda v: s / units, over), best(lambda v: v.p_m + v.p_b).objective_value)
