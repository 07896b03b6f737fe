"""What each flow hears, against sums in watts, and what refuses leakage."""

from dataclasses import replace

import numpy as np
import pytest

import fdopt

LINK = fdopt.Link(
    uplink_gain=[1e-9] * 4,
    downlink_gain=[2e-9] * 4,
    ms_si=fdopt.QuadraticSI(1e-10),
    bs_si=[1e-11, 2e-11, 3e-11, 4e-11],
    ms_noise=[1e-12, 2e-12, 4e-12, 8e-12],
    bs_noise=5e-13,
    ms_budget=0.2,
    bs_budget=2.0,
    ms_leakage=0.02,
    bs_leakage=0.04,
)
OTHER = replace(LINK, ms_budget=0.5, ms_noise=1e-11, ms_leakage=0.08)
CELL = fdopt.Cell({"a": LINK, "b": OTHER}, cross_gain=[[0, 3e-10], [5e-10, 0]])
# a sends on 1 and 2, and b on 3. a receives on 1 and 3, and b on 4. a's notch is at 2.
SLOT = [0, 0, 1, -1], [0, -1, 0, 1], [0.1, 0.06, 0.4, 0], [1, 0, 0.5, 0.3], [2, 1]
A, B, BS = 0.02 * 0.16 / 4, 0.08 * 0.4 / 4, 0.04 * 1.8 / 4  # the watts leaked onto each channel
# Each channel's own SI, other handsets and leakage, over its noise.
BY_HAND = {
    ("a", "uplink"): np.array([[1e-11 * 1, 0, 1e-11 * BS], [0, 0, 2e-11 * BS]]) / 5e-13,
    ("a", "downlink"): np.array(
        [[1e-10 * 0.1, 0, 1e-10 * A + 5e-10 * B], [0, 5e-10 * 0.4, 1e-10 * A + 5e-10 * B]]
    )
    / [[1e-12], [4e-12]],
    ("b", "uplink"): np.array([[3e-11 * 0.5, 0, 3e-11 * BS]]) / 5e-13,
    ("b", "downlink"): np.array([[0, 0, 3e-10 * A + 9e-10 * B]]) / 1e-11,
}


def assert_hears(table, flow, sources):
    assert 10 ** (table.loc[flow].to_numpy() / 10) == pytest.approx([1, *sources, 1 + sum(sources)])


def test_a_slot_hears_what_the_watts_add_up_to():
    slot = fdopt.evaluate_cell(CELL, *SLOT)
    assert list(slot.interference().index) == list(BY_HAND)
    for flow, channels in BY_HAND.items():
        assert_hears(slot.interference(), flow, channels.mean(axis=0))
    sinr = 2e-9 * 0.3 / 1e-11 / (1 + BY_HAND["b", "downlink"].sum())
    assert slot.user_rates[1, 1] == pytest.approx(np.log2(1 + sinr))


def test_a_schedule_weighs_each_channel_by_its_time():
    quiet = fdopt.evaluate_cell(CELL, [0, 0, 0, -1], [-1] * 4, [0.05] * 3 + [0], [0] * 4, 1)
    slots = fdopt.evaluate_cell(CELL, *SLOT), quiet
    about = {"method": "given", "status": "evaluated", "objective_value": 0, "names": CELL.names}
    table = fdopt.Schedule(slots=slots, shares=[0.75, 0.25], **about).interference()
    served = 0.75 * 2 + 0.25 * 3
    assert_hears(table, ("a", "uplink"), 0.75 * BY_HAND["a", "uplink"].sum(axis=0) / served)
    assert_hears(table, ("b", "downlink"), BY_HAND["b", "downlink"][0])


def test_a_trace_of_power_does_not_count_as_serving_a_channel():
    table = fdopt.evaluate(LINK, [0.2, 1e-15, 0, 0], [0, 2, 0, 0], 4).interference()
    assert_hears(table, "uplink", [0, 0, 1e-11 * 0.04 * 2 / 4 / 5e-13])
    assert 10 ** (table["leakage_db"]["downlink"] / 10) == pytest.approx(4e-10 * 1e-3 / 2e-12)


def true_rate(p_m, p_b, c):
    at_bs = LINK.bs_noise + LINK.bs_si * (p_b + 0.04 * p_b.mean())
    at_ms = LINK.ms_noise + 1e-10 * (np.arange(1, 5) - c) ** 2 * (p_m + 0.02 * p_m.mean())
    return np.log2((1 + 1e-9 * p_m / at_bs) * (1 + 2e-9 * p_b / at_ms)).sum()


@pytest.mark.parametrize(
    "solve",
    [
        fdopt.equal_power,
        lambda link: fdopt.maximum_rate(link, c=2),
        lambda link: fdopt.global_maximum_rate(link, gap=0.05),
        lambda link: fdopt.certify(link, fdopt.equal_power(replace(link, bs_leakage=0)), gap=0.05),
        lambda link: fdopt.capacity_region(link, points=3, gap=0.05).allocations[-1],
    ],
)
def test_every_method_that_takes_a_leaking_link_counts_the_leakage(solve):
    result = solve(LINK)
    assert result.rate == pytest.approx(true_rate(result.p_m, result.p_b, result.c))


def test_a_block_lies_under_the_leaking_rate():
    p_m, p_b = np.full(4, 0.05), np.full(4, 0.5)
    pair = fdopt.blocks(LINK, 2, p_m, p_b)
    assert true_rate(p_m, p_b, 2) <= pair.bs.solve() <= true_rate(p_m, pair.p_b.value, 2)


@pytest.mark.parametrize(
    "options", [{"solver": "waterfill"}, {"sweep": "screened"}, {"epsilon": 1}]
)
def test_the_papers_shortcuts_refuse_leakage(options):
    with pytest.raises(fdopt.InputError, match="this link has leakage"):
        fdopt.maximum_rate(LINK, **options)


def test_algorithm_2_refuses_leakage_and_a_comparison_passes_over_the_kernel():
    with pytest.raises(fdopt.InputError, match="this link has leakage"):
        fdopt.hsinr_maximum_rate(LINK)
    table = fdopt.compare_solvers({"x": LINK}, solvers=["waterfill", "CLARABEL"], delta_c=3)
    assert list(table["status"]) == ["not applicable", "solved"]


@pytest.mark.parametrize("level", [30, -30])
def test_decibels_in_place_of_a_share_are_refused_with_the_share(level):
    with pytest.raises(fdopt.InputError, match=r"bs_leakage .* looks like dB.* is 0\.001"):
        replace(LINK, bs_leakage=level)
