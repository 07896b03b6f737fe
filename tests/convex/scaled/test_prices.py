"""A price is the slope on loosening, on degenerate limits too."""

import functools

import cvxpy as cp
import numpy as np
import pytest

import fdopt
from tests.support import CVXPY_SOLVERS

LINK = fdopt.paper_link(9, 20)

# Each term with its loosening, and a loosening that is small for it.
LIMITS = {
    "silence": (lambda v, room: v.p_m[0] <= room, 2e-6),
    "a whisper": (lambda v, room: v.p_m[0] <= 1e-6 + room, 2e-6),
    "far under the noise": (lambda v, room: v.p_m[0] <= 1e-13 + room, 2e-6),
    "flat": (lambda v, room: cp.abs(cp.diff(v.p_m)) <= room, 1e-4),
    "the budget again": (lambda v, room: cp.sum(v.p_m) <= v.link.ms_budget + room, 1e-3),
    "squares": (lambda v, room: cp.sum_squares(v.p_m) <= 0.01 + room, 2e-5),
    "a logarithm": (lambda v, room: cp.log(v.uplink_rate) >= 4 - room, 1e-4),
    "a cone": (lambda v, room: cp.SOC(cp.Constant(0.1 + room), v.p_m), 1e-4),
    "a matrix": (lambda v, room: cp.diag(v.p_m) << (0.05 + room) * np.eye(9), 1e-4),
}


def solve(term, room=0.0, **options):
    limit = {"limit": lambda v: term(v, room)}
    return fdopt.maximum_rate(LINK, c=5, sweep="full", constraints=limit, **options)


@functools.cache
def slope(name):
    term, room = LIMITS[name]
    return (solve(term, room).rate - solve(term).rate) / room


@pytest.mark.parametrize("solver", CVXPY_SOLVERS)
@pytest.mark.parametrize("name", LIMITS)
def test_a_price_is_the_slope(name, solver):
    report = solve(LIMITS[name][0], solver=solver).constraints["limit"]
    assert report.binding and report.price == pytest.approx(slope(name), rel=0.02, abs=1e-3)


def test_an_infinite_slope_is_no_price():
    report = solve(lambda v, room: cp.sum_squares(v.p_m[:1]) <= 0).constraints["limit"]
    assert report.binding and report.price is None


def test_a_cone_that_is_far_from_its_limit_has_slack():
    result = solve(lambda v, room: cp.diag(v.p_m) << 10 * np.eye(9))
    report = result.constraints["limit"]
    assert (report.binding, report.price) == (False, 0)
    assert report.slack == pytest.approx(10 - result.p_m.max())


def test_a_ratios_price_is_its_slope():
    efficiency = fdopt.objectives.EnergyEfficiency(0.5)
    here, eased = (
        solve(lambda v, room: v.uplink_rate >= 45 - room, room, objective=efficiency)
        for room in (0, 0.02)
    )
    rise = (eased.objective_value - here.objective_value) / 0.02
    assert here.constraints["limit"].price == pytest.approx(rise, rel=0.02)
