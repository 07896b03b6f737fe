import cvxpy as cp
import numpy as np
import pytest

import fdopt
from fdopt.algorithms.paper.alternating import AlternatingSearch
from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.constraints import MinUplinkRate, TotalPower
from fdopt.convex.solvers import Solvers
from fdopt.model.conditions import caps
from fdopt.model.normalised import Normalised
from tests.support import CVXPY_SOLVERS, power_grid, random_link, true_rates, unit_link

LINK = fdopt.paper_link(5, 15)


@pytest.mark.parametrize("solver", CVXPY_SOLVERS)
@pytest.mark.slow
def test_blocks_and_kernel_agree_on_random_input(solver):
    for seed in range(120):
        rng = np.random.default_rng(seed)
        link = Normalised.of(random_link(seed, int(rng.integers(1, 9))))
        c = float(rng.uniform(1, link.num_channels))
        found = AlternatingSearch.of(link, Solvers(solver)).at(c)
        assert found.value == pytest.approx(KernelSearch(link).at(c).value, rel=1e-6), seed


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_each_block_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    link = unit_link(
        *10 ** rng.uniform(0.3, 2, (2, 2)), fdopt.QuadraticSI(rng.uniform(0.5, 3)), 1.5
    )
    limits = caps(Normalised.of(link), 1.3)
    start = np.minimum(limits, 1)
    pair = fdopt.blocks(link, 1.3)
    for side, (problem, power) in enumerate(zip(pair, (pair.p_m, pair.p_b), strict=True)):
        assert problem.is_dcp(dpp=True)
        problem.solve(solver="CLARABEL")
        tried, solved = list(start), list(start)
        tried[side], solved[side] = np.minimum(power_grid(2, 2, 400), limits[side]), power.value
        assert problem.value == pytest.approx(sum(true_rates(link, *solved, 1.3)), rel=1e-6)
        assert -1e-7 < problem.value / sum(true_rates(link, *tried, 1.3)).max() - 1 < 1e-3


def test_the_caps_are_the_papers_inequalities():
    for seed in range(200):
        link = Normalised.of(random_link(seed, 6, snr_db=(0, 30), xinr_db=(-10, 20)))
        (x, y), s, s1 = caps(link, 2.4), link.s(2.4), link.s1(2.4)
        ms_may, both_may = x > 0, (x > 0) & (y > 0)
        assert (np.maximum(s, s1) * (1 + link.t * y) <= link.a * (1 + 1e-12))[ms_may].all()
        assert (link.t * (1 + s * x) <= link.b * (1 + 1e-12))[both_may].all()


def test_a_point_that_breaks_the_conditions_is_refused():
    link, equal = fdopt.paper_link(33, 5), np.full(33, 1 / 33)
    with pytest.raises(fdopt.InputError, match="p_m breaks Conditions 2 and 3 on channel 1"):
        fdopt.blocks(link, 17, equal, equal)
    ms, _ = fdopt.blocks(link, 17, equal, equal, conditions=False)
    assert ms.solve(solver="CLARABEL") >= fdopt.equal_power(link).rate - 1e-6


def test_blocks_accept_an_answer_and_cannot_improve_it():
    best = fdopt.maximum_rate(LINK)
    for problem in fdopt.blocks(LINK, best.c, best.p_m, best.p_b):
        assert problem.solve(solver="CLARABEL") == pytest.approx(best.rate, rel=1e-6)


@pytest.mark.parametrize("conditions", [True, False])
def test_blocks_with_terms_start_feasible_and_keep_them(conditions):
    terms = [TotalPower(0.5), MinUplinkRate(12), lambda v: v.p_m[0] <= 1e-3]
    pair = fdopt.blocks(LINK, 3, constraints=terms, conditions=conditions)
    for problem in pair:
        assert problem.is_dcp(dpp=True)
        problem.solve(solver="CLARABEL")
        assert problem.status == cp.OPTIMAL
    assert pair.p_m.value[0] <= 1e-3 * (1 + 1e-6) and pair.p_m.value.sum() < 0.5


def test_a_block_with_an_objective_has_its_value():
    pair = fdopt.blocks(LINK, 3, objective=lambda v: v.uplink_rate)
    assert pair.ms.solve(solver="CLARABEL") == pytest.approx(5 * np.log2(1 + 10**1.5 / 2), rel=1e-6)
