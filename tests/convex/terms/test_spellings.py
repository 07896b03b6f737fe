"""Ordinary spellings that a rescaled copy gets wrong, each against a plain one."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import fdopt
from tests.support import CVXPY_SOLVERS, assert_sound

LINK = fdopt.paper_link(9, 20)
SNR_PER_WATT = LINK.uplink_gain / LINK.bs_noise
UNEVEN = np.r_[1e6, np.ones(8)]


def solve(*constraints, link=LINK, c=5, **options):
    # One c and the full sweep make one climb from each start, which keeps these quick.
    options = {"conditions": False, "sweep": "full"} | options
    result = fdopt.maximum_rate(link, c=c, constraints=constraints, **options)
    assert_sound(link, result)
    return result


@pytest.mark.parametrize(
    "floor",
    [
        lambda v: v.uplink_rate >= 55,
        lambda v: cp.inv_pos(v.uplink_rate - 54) <= 1,
        lambda v: cp.exp(2 * (55 - v.uplink_rate)) <= 1,
        lambda v: cp.log1p(v.uplink_rate / 1e4) >= np.log1p(55 / 1e4),
        # Two functions in one row cannot be taken off it.
        lambda v: cp.inv_pos(v.uplink_rate - 54) + cp.exp(2 * (55 - v.uplink_rate)) <= 2,
        lambda v: cp.sqrt(v.uplink_rate - 54) + cp.log(cp.log(v.uplink_rate - 55 + np.e)) >= 1,
    ],
)
def test_a_floor_holds_however_it_is_spelled(floor):
    result = solve(floor, objective=lambda v: v.downlink_rate)
    assert result.uplink_rate >= 55 * (1 - 1e-6)
    assert result.downlink_rate == pytest.approx(43.106, abs=2e-3)


def test_a_delay_is_not_taken_at_its_pole():
    result = solve(objective=lambda v: -cp.inv_pos(v.uplink_rate) - cp.inv_pos(v.downlink_rate))
    plain = solve()
    assert result.objective_value == pytest.approx(
        -1 / result.uplink_rate - 1 / result.downlink_rate
    )
    assert -1 / plain.uplink_rate - 1 / plain.downlink_rate - 1e-9 <= result.objective_value < 0


def test_the_search_reaches_an_objectives_domain():
    result = solve(objective=lambda v: cp.log(v.uplink_rate - 58) + cp.log(v.downlink_rate))
    assert result.objective_value >= 3.1355 and result.uplink_rate > 58


def test_a_column_is_refused_and_a_deliberate_matrix_is_not():
    mask = np.linspace(0.02, 0.3, 9)
    with pytest.raises(fdopt.ModelError, match=r"\(9, 1\).*ravel"):
        solve(lambda v: v.p_m <= mask[:, None])
    assert solve(lambda v: v.p_m <= mask).rate == pytest.approx(103.26, abs=0.01)
    pairs = solve(lambda v: v.p_m[:, None] - v.p_m[None, :] <= 0.001)
    assert np.ptp(pairs.p_m) == pytest.approx(0.001, rel=1e-3)


@pytest.mark.parametrize("conditions", [True, False])
def test_an_error_rate_that_needs_more_than_the_budget_is_impossible(conditions):
    with pytest.raises(fdopt.InfeasibleError, match="impossible"):
        solve(
            lambda v: cp.exp(-cp.multiply(SNR_PER_WATT, v.p_m) / 5) <= 1e-9, conditions=conditions
        )


def test_floors_under_strong_si_are_met():
    link = fdopt.paper_link(9, 30)
    strong = {"ms_si": fdopt.QuadraticSI(link.ms_si.g_m * 3000), "bs_si": link.bs_si * 3000}
    floors = lambda v: [v.uplink_rate >= 44, v.downlink_rate >= 53.5]  # noqa: E731
    link = dataclasses.replace(link, **strong)
    result = solve(floors, link=link, c=None, sweep="auto", delta_c=0.5)
    assert result.uplink_rate >= 44 * (1 - 1e-6) and result.downlink_rate >= 53.5 * (1 - 1e-6)


@pytest.mark.parametrize(
    "term",
    [
        lambda v: cp.norm(cp.multiply(UNEVEN, v.p_m)) <= 0.1,
        lambda v: cp.sum_squares(cp.multiply(UNEVEN, v.p_m)) <= 0.01,
        lambda v: cp.sum(cp.square(cp.multiply(UNEVEN, v.p_m))) <= 0.01,
        lambda v: cp.quad_form(v.p_m, np.diag(UNEVEN**2)) <= 0.01,
    ],
)
def test_uneven_weights_do_not_silence_a_station(term):
    assert solve(term).rate == pytest.approx(90.48, abs=0.01)


@pytest.mark.parametrize("solver", CVXPY_SOLVERS)
def test_tiny_limits_in_cones_and_bounds_are_met(solver):
    ball = solve(lambda v: cp.SOC(cp.Constant(1e-9), v.p_m), solver=solver)
    assert np.linalg.norm(ball.p_m) <= 1e-9 * (1 + 1e-6)
    bounded = solve(lambda v: v.p_m <= cp.Variable(bounds=[0, 1e-9]), solver=solver)
    assert bounded.p_m.max() <= 1e-9 * (1 + 1e-6)


@pytest.mark.parametrize(
    ("term", "peak"),
    [
        (lambda v: cp.cvar(v.p_m, 0.7) <= 0.02, 0.02),
        (lambda v: cp.sum_largest(v.p_m, 2.5) <= 0.05, 0.02),
        (lambda v: [v.p_m[np.array([], int)] <= 0, cp.sum(v.p_b[:0]) + v.p_m <= 0.02], 0.02),
        (lambda v: scipy.sparse.eye_array(9, format="csr") @ v.p_m <= 0.02, 0.02),
        (lambda v: cp.quad_form(v.p_m[:, None], np.eye(9)) <= 9 * 0.02**2, 0.02),
    ],
)
def test_awkward_atoms_are_solved(term, peak):
    assert solve(term).rate == pytest.approx(solve(lambda v: v.p_m <= peak).rate, rel=1e-3)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (
            lambda v: cp.perspective(cp.sum_squares(v.p_m), cp.Variable(nonneg=True)) <= 1,
            "perspective",
        ),
        (lambda v: cp.transforms.indicator([v.p_m <= 0.1]) <= 0, "indicator"),
        (lambda v: cp.quad_form(v.p_m, 1e-12 * (np.eye(9) + 0.1)) >= 3e-13, "not convex"),
        (lambda v: v.p_m[0] / (1 + v.p_b[0]) >= 0.1, "Multiply a ratio out"),
        (lambda v: v.uplink_rate * v.downlink_rate >= 100, "geo_mean"),
    ],
)
def test_a_refusal_names_the_cause_or_the_rewrite(term, message):
    with pytest.raises(fdopt.ModelError, match=message):
        solve(term)


def test_a_star_between_vectors_is_named():
    with pytest.warns(fdopt.FdoptWarning, match=r"'leak' has \* between two vectors.*cp.multiply"):
        link, leak = fdopt.paper_link(3, 10), lambda v: np.ones(3) * v.p_m <= 0.5
        assert fdopt.maximum_rate(link, c=2, constraints={"leak": leak}).p_m.sum() <= 0.500001


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda v: v.p_m <= np.ones(7), r"shapes are p_m \(3,\)"),
        (lambda v: v.p_m[3] <= 1, "count from 0"),
        (lambda v: v.uplink_rate > 1, "Write >= or <="),
    ],
)
def test_a_slip_in_a_term_gets_its_own_advice(term, message):
    with pytest.raises(fdopt.ModelError, match=message):
        fdopt.maximum_rate(fdopt.paper_link(3, 10), constraints=[term])


def test_an_exponent_is_solved_as_it_is_evaluated():
    result = solve(
        lambda v: cp.sum(cp.power(v.p_m, 0.6667)) >= 9 * 0.03**0.6667,
        objective=lambda v: v.downlink_rate - cp.sum(v.p_m),
    )
    assert result.objective_value == pytest.approx(59.212, abs=2e-3)


def test_a_variable_of_ones_own_may_be_tiny_and_gets_its_value():
    level = cp.Variable()
    own = solve(
        lambda v: cp.multiply(v.ms_si, v.p_m) <= level,
        objective=lambda v: v.uplink_rate + v.downlink_rate - 2e13 * level,
    )
    plain = solve(
        objective=lambda v: (
            v.uplink_rate + v.downlink_rate - 2e13 * cp.max(cp.multiply(v.ms_si, v.p_m))
        )
    )
    assert own.objective_value == pytest.approx(plain.objective_value, rel=1e-5)
    assert own.objective_value == pytest.approx(own.rate - 2e13 * level.value)
    assert own.rate < solve().rate - 0.1


def test_a_bad_option_of_clarabels_is_an_input_error():
    with pytest.raises(fdopt.InputError, match="CLARABEL does not accept"):
        solve(solver="CLARABEL", solver_options={"direct_solve_method": "none"})
