"""A term that cannot mean what it says names the way out, and that way works."""

import cvxpy as cp
import numpy as np
import pytest

import fdopt
from fdopt.convex.cell_view import blank_cell_view
from fdopt.convex.terms.reading import Terms, named

LINKS = [fdopt.paper_link(2, 30), fdopt.paper_link(2, 20)]
CELL = fdopt.Cell(LINKS, cross_gain=1e-11, duplex="downlink")
ABSENT = r"does not exist.*uplink of '0'.*v\.flows"


def read(constraint=(), objective=None):
    return Terms.read(blank_cell_view(CELL), named(constraint), objective)


@pytest.mark.parametrize(
    "objective",
    [
        lambda v: cp.min(v.user_rates),
        lambda v: cp.min(v.user_rates - 1) + 0.01 * v.downlink_rate,
        lambda v: cp.sum(cp.log(v.user_rates)),
        lambda v: cp.geo_mean(cp.vec(v.user_rates, order="C")),
        lambda v: cp.minimum(v.uplink_rate, v.downlink_rate) / (1 + v.watts),
    ],
)
def test_an_objective_on_absent_flows_gets_a_warning(objective):
    with pytest.warns(fdopt.FdoptWarning, match=ABSENT):
        read(objective=objective)


@pytest.mark.parametrize(
    "floor",
    [
        lambda v: v.user_rates >= 1,
        lambda v: cp.min(v.user_rates) >= 1,
        fdopt.constraints.MinUplinkRate(1),
    ],
)
def test_a_floor_on_absent_flows_is_named(floor):
    with pytest.raises(fdopt.InfeasibleError, match=ABSENT):
        fdopt.schedule(CELL, constraints=[floor])


def test_a_level_of_the_users_own_under_absent_flows_gets_a_warning():
    level = cp.Variable()
    with pytest.warns(fdopt.FdoptWarning, match=ABSENT):
        read(lambda v: v.user_rates >= level, lambda v: level)


def test_terms_that_absent_flows_do_no_harm_are_taken_in_silence():
    served = cp.Variable((2, 2))
    floors = [
        lambda v: v.user_rates >= np.array([[0, 1], [0, 2]]),
        lambda v: cp.sum(v.user_rates, axis=1) >= 1,
        lambda v: v.user_rates >= served,
    ]
    for objective in (
        lambda v: cp.sum(cp.minimum(v.user_rates, 0.5)),
        lambda v: cp.sum(cp.log1p(v.user_rates)),
        lambda v: cp.min(cp.sum(v.user_rates, axis=1)),
        lambda v: cp.min(v.user_rates[:, 1]),
    ):
        assert len(read(floors, objective).constraints) == 3


def test_flows_are_the_way_out():
    plan = fdopt.schedule(
        CELL, constraints=[lambda v: v.flows >= 1], objective=lambda v: cp.min(v.flows)
    )
    assert plan.objective_value == pytest.approx(plan.user_rates[:, 1].min())
    assert plan.objective_value > 5


def test_a_ceiling_on_rates_points_to_a_minimum():
    with pytest.raises(fdopt.ModelError, match=r"cp\.sum\(cp\.minimum\(v\.flows, 5\)\)"):
        read(lambda v: v.flows <= 5)
    plan = fdopt.schedule(CELL, objective=lambda v: cp.sum(cp.minimum(v.flows, 5)))
    assert plan.objective_value == pytest.approx(10)


@pytest.mark.parametrize("inverse", [cp.inv_pos, lambda x: 2 * x**-1])
def test_a_product_with_a_reciprocal_points_to_the_ratio(inverse):
    with pytest.raises(fdopt.ModelError, match="as a ratio: rate / watts"):
        read(objective=lambda v: v.downlink_rate * inverse(1 + v.watts))
    with pytest.raises(fdopt.ModelError, match=r"ratio.*rate >= floor \* watts"):
        read(lambda v: v.downlink_rate * inverse(v.watts) >= 2)
    terms = read(
        lambda v: v.downlink_rate >= 2 * v.watts, lambda v: v.downlink_rate / (1 + v.watts)
    )
    assert terms.goal.denominator is not None
