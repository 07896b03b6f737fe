"""Norms, utilities of single channels and limits on steps, against a grid of all powers."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import fdopt

LEVELS = np.r_[0, np.geomspace(2e-3, 1, 24)]
GAP = 2e-3

# Each has its terms, and the same in numpy on powers (M, 2) as parts of the budgets.
CASES = {
    "a norm": (
        {"constraints": [lambda v: cp.norm(v.p_m / v.link.ms_budget) <= 0.2]},
        lambda x, y, up, down: np.where(np.hypot(*x.T) <= 0.2, (up + down).sum(1), -np.inf),
    ),
    "a distance": (
        {"constraints": [lambda v: cp.norm(v.p_b / v.link.bs_budget - 0.3) <= 0.15]},
        lambda x, y, up, down: np.where(
            np.hypot(*(y.T - 0.3)) <= 0.15, (up + down).sum(1), -np.inf
        ),
    ),
    "a penalty": (
        {
            "objective": lambda v: (
                v.uplink_rate + v.downlink_rate - 9 * cp.sum_squares(v.p_m / v.link.ms_budget)
            )
        },
        lambda x, y, up, down: (up + down - 9 * x**2).sum(1),
    ),
    "logarithms": (
        {
            "objective": lambda v: cp.sum(
                cp.log(9 * v.uplink_rates) + 2 * cp.log1p(v.downlink_rates)
            )
        },
        lambda x, y, up, down: (np.log(9 * up + 1e-300) + 2 * np.log1p(down)).sum(1),
    ),
    "a step": (
        {"constraints": [lambda v: cp.abs(cp.diff(v.p_m / v.link.ms_budget)) <= 0.05]},
        lambda x, y, up, down: np.where(np.ptp(x, axis=1) <= 0.05, (up + down).sum(1), -np.inf),
    ),
}


def strong_si(seed, max_bits):
    rng, modem = np.random.default_rng(seed), fdopt.Modem(max_bits=max_bits)
    gains = 10 ** rng.uniform(0.3, 1.5, (2, 2))
    link = replace(fdopt.paper_link(2, 0), uplink_modem=modem, downlink_modem=modem)
    return replace(
        link,
        uplink_gain=link.uplink_gain * gains[0],
        downlink_gain=link.downlink_gain * gains[1],
        bs_si=4 * link.bs_si,
        ms_si=fdopt.QuadraticSI(30 * link.ms_noise[0] / link.ms_budget),
    )


def best_on_a_grid(link, value):
    pairs = np.array([pair for pair in product(LEVELS, repeat=2) if sum(pair) <= 1])
    x, y = pairs.repeat(len(pairs), axis=0), np.tile(pairs, (len(pairs), 1))
    p_m, p_b, cap = x * link.ms_budget, y * link.bs_budget, link.uplink_modem.max_bits
    up = np.log2(1 + link.uplink_gain * p_m / (link.bs_noise + link.bs_si * p_b)).clip(max=cap)
    downs = (
        np.log2(1 + link.downlink_gain * p_b / (link.ms_noise + link.ms_si(np.r_[1, 2], c) * p_m))
        for c in np.linspace(1, 2, 6)
    )
    return max(value(x, y, up, down.clip(max=cap)).max() for down in downs)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("seed", "max_bits"), [(0, np.inf), (1, 2.5)])
def test_the_bound_closes_and_no_point_of_a_grid_is_over_it(name, seed, max_bits):
    link, (terms, value) = strong_si(seed, max_bits), CASES[name]
    best, truth = fdopt.global_maximum_rate(link, gap=GAP, **terms), best_on_a_grid(link, value)
    assert best.status == "optimal"
    assert best.upper_bound >= truth
    assert best.objective_value >= truth - GAP * abs(truth)


def test_a_norm_on_many_channels_closes_in_few_nodes():
    link = fdopt.faded(fdopt.paper_link(33, 15), "EVA", seed=0, reciprocal=False)
    cap = [lambda v: cp.norm(v.p_m) <= 0.3 * link.ms_budget / 33**0.5]
    best = fdopt.global_maximum_rate(link, constraints=cap, gap=5e-3)
    assert best.status == "optimal"
    assert best.stats.nodes < 80


def test_floors_and_squares_on_equal_channels_keep_a_true_bound():
    """Boxes under a floor have no point, and equal channels make the search count the loud ones."""
    gain, noise = np.full(4, 888e-9), {"ms_noise": 1e-9, "bs_noise": 1e-9}
    budgets = {"ms_budget": 1, "bs_budget": 1}
    link = fdopt.Link(
        uplink_gain=gain, downlink_gain=gain, ms_si=92e-9, bs_si=92e-9, **noise, **budgets
    )

    def value(v):
        squares = cp.sum_squares(v.p_m) + cp.sum_squares(v.p_b)
        return v.uplink_rate + v.downlink_rate - 0.86 * squares

    floors = [lambda v: v.uplink_rates >= 0.17]
    best = fdopt.global_maximum_rate(link, constraints=floors, objective=value)
    assert best.status == "optimal" and best.upper_bound >= 33.2752
