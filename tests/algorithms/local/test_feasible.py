"""Limits that some point meets are never called impossible, and what comes back meets them."""

import dataclasses

import numpy as np
import pytest

import fdopt
from tests.random_terms import limits_met_by, state
from tests.support import assert_sound

pytestmark = pytest.mark.filterwarnings("ignore:.*not DPP")


def hard_link(rng, size):
    """Faded, at 0 to 35 dB, with up to 10,000 times the paper's SI."""
    link = fdopt.paper_link(size, rng.uniform(0, 35))
    link = fdopt.faded(link, "ETU", seed=int(rng.integers(1000)), reciprocal=False)
    ms, bs = 10 ** rng.uniform(0, 4, 2)
    return dataclasses.replace(
        link, ms_si=fdopt.QuadraticSI(link.ms_si.g_m * ms), bs_si=link.bs_si * bs
    )


def check_limits_around_a_point(seed):
    rng = np.random.default_rng(seed)
    link = hard_link(rng, size := int(rng.integers(2, 8)))
    shares = rng.dirichlet(np.ones(size), 2) * 10 ** rng.uniform(-2, 0, (2, 1))
    c = round(rng.uniform(1, size), 2)
    point = state(link, link.ms_budget * shares[0], link.bs_budget * shares[1], c)
    constraints, meets = limits_met_by(link, rng, point, int(rng.integers(1, 5)), room=1e-3)
    result = fdopt.maximum_rate(
        link, constraints=constraints, conditions=False, c=c if seed % 3 else None
    )
    assert_sound(link, result)
    assert meets(state(link, result.p_m, result.p_b, result.c), 2e-6)
    assert result.rate >= (point.U + point.D) * (1 - 5e-3)


def check_floors_near_the_optimum(seed):
    rng = np.random.default_rng(seed)
    link = hard_link(rng, int(rng.integers(3, 10)))
    best = fdopt.global_maximum_rate(link)
    up, down = 0.99 * best.uplink_rate, 0.99 * best.downlink_rate
    floors = [lambda v: v.uplink_rate >= up, lambda v: v.downlink_rate >= down]
    result = fdopt.maximum_rate(link, constraints=floors, conditions=False)
    found = state(link, result.p_m, result.p_b, result.c)
    assert up * (1 - 1e-6) <= found.U and down * (1 - 1e-6) <= found.D


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.slow
def test_limits_that_a_random_point_meets_are_met(seed):
    check_limits_around_a_point(seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_floors_at_99_percent_of_the_optimum_are_found(seed):
    check_floors_near_the_optimum(seed)
