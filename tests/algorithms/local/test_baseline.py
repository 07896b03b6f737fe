"""The gain over a TDD that keeps the same limits."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import fdopt
from tests.support import unit_link

LINK = unit_link([30, 4, 12], [9, 70, 0.5], fdopt.QuadraticSI(1.5), 1.0)


def solve(*constraints, link=LINK):
    return fdopt.maximum_rate(link, c=2, constraints=constraints, conditions=False)


def test_a_cap_on_each_total_is_a_link_with_those_budgets():
    link = fdopt.paper_link(9, 10)
    caps = [lambda v: cp.sum(v.p_m) <= 0.25, lambda v: cp.sum(v.p_b) <= 0.25]
    result = fdopt.global_maximum_rate(link, constraints=caps, gap=1e-5)
    smaller = dataclasses.replace(link, ms_budget=0.25, bs_budget=0.25)
    same = fdopt.evaluate(smaller, result.p_m * (1 - 1e-9), result.p_b * (1 - 1e-9), result.c)
    assert result.constrained_extension == pytest.approx(same.extension, rel=1e-6)
    assert result.constrained_extension == pytest.approx(0.78, abs=0.005) and result.extension == 0
    assert "TDD under the same limits" in repr(result)


def test_under_a_mask_each_slot_fills_it():
    mask = np.array([0.2, 0.9, 0.5])
    result = solve(lambda v: v.p_m <= mask, lambda v: v.p_b <= mask)
    by_hand = [np.log2(1 + gain * mask).sum() for gain in (LINK.uplink_gain, LINK.downlink_gain)]
    assert result.constrained_tdd_rates == pytest.approx(by_hand, rel=1e-6)
    gain = result.uplink_rate / by_hand[0] + result.downlink_rate / by_hand[1] - 1
    assert result.constrained_extension == pytest.approx(gain, rel=1e-5) and gain > 0.3


def test_each_slot_has_all_of_a_shared_budget_and_no_floor_on_a_rate():
    result = solve(lambda v: v.watts <= 1, lambda v: v.uplink_rate >= 5)
    # The uplink's water covers all three channels, and the downlink's the first two.
    gains = np.array([30, 4, 12]), np.array([9, 70])
    by_hand = [np.log2(g * (1 + np.sum(1 / g)) / g.size).sum() for g in gains]
    assert result.constrained_tdd_rates == pytest.approx(by_hand, rel=1e-6)


def test_tdd_has_no_si_to_cap():
    result = solve(fdopt.constraints.ResidualSICap(0.1), fdopt.constraints.ResidualSICap(0.5, "bs"))
    assert result.constrained_extension == pytest.approx(result.extension, abs=1e-6)


@pytest.mark.parametrize("term", [lambda v: v.uplink_rate >= 10, lambda v: v.p_m >= 0.1])
def test_there_is_none_if_no_limit_is_on_power_or_tdd_cannot_keep_it(term):
    result = solve(term)
    assert result.constrained_extension is None and "not held to the constraints" in repr(result)


@pytest.mark.parametrize(
    ("terms", "unmet"),
    [
        ({"pilot": lambda v: v.p_m >= 0.1}, ("pilot",)),
        (
            {"pilot": lambda v: v.p_m >= 0.1, "beacon": lambda v: v.p_b[1] >= 0.1},
            ("pilot", "beacon"),
        ),
        ({"masked": lambda v: cp.sum(v.p_m) <= cp.sum(v.p_b)}, ("masked",)),
        ({"floor": lambda v: v.uplink_rate >= 5}, ()),
    ],
    ids=["one slot", "each slot", "only in silence", "none"],
)
def test_the_constraints_that_tdd_cannot_meet_are_named_and_no_others(terms, unmet):
    terms = {"guard": lambda v: v.p_b[2] <= 0, **terms, "battery": lambda v: v.watts <= 2}
    result = fdopt.maximum_rate(LINK, c=2, constraints=terms, conditions=False)
    assert result.unmet_by_tdd == unmet and (result.constrained_extension is None) == bool(unmet)
    named = dict(result._lines()).get("TDD cannot meet", "")
    assert named == ", ".join(unmet) and named in repr(result)


def test_constraints_that_stop_tdd_only_together_are_all_named_by_a_proof_too():
    terms = {"on": lambda v: v.watts >= 1, "battery": lambda v: cp.sum(v.p_m) <= 0.5}
    best = fdopt.global_maximum_rate(LINK, c=2, constraints=terms)
    judged = fdopt.certify(LINK, best, constraints=terms, gap=0.1)
    assert best.unmet_by_tdd == judged.unmet_by_tdd == ("on", "battery")
