"""The paper's claims, against brute force and optimality conditions."""

import numpy as np
import pytest

import fdopt
from fdopt.algorithms.paper.grid import slope_bound
from tests.support import assert_sound, link_of, reference_rows, true_rates, unit_link

RNG = np.random.default_rng(0)
A, B, S, T = 10 ** RNG.uniform(-2, 5, (4, 400, 1, 1))
CHANNELS = fdopt.single_channel(uplink_snr=A, downlink_snr=B, ms_xinr=S, bs_xinr=T)
PART = np.unique(np.r_[np.linspace(0, 1, 41), np.geomspace(1e-6, 1, 30)])


def one_channel(x, y):
    return np.log2(1 + A * x / (1 + T * y)), np.log2(1 + B * y / (1 + S * x))


def flat_link(size, snr, xinr):
    return unit_link([snr] * size, [snr] * size, fdopt.QuadraticSI(xinr), 1)


def rate_against_c(link, notches):
    equal = np.ones(link.num_channels)
    return sum(true_rates(link, equal, equal, notches[:, None]))


@pytest.mark.parametrize("row", reference_rows("paper", "faded", "measured", "residual"))
def test_algorithm_2_equal_power_and_tdd_meet_the_reference(row):
    link = link_of(row)
    high_sinr, equal = fdopt.hsinr_maximum_rate(link), fdopt.equal_power(link)
    assert_sound(link, high_sinr)
    ours = high_sinr.rate, equal.rate, equal.tdd_uplink_rate, equal.tdd_downlink_rate
    names = "algorithm_2_rate", "equal_power_rate", "tdd_uplink_rate", "tdd_downlink_rate"
    assert ours == pytest.approx([row[name] for name in names], rel=1e-6)


def test_full_power_or_tdd_is_optimal_on_one_channel():
    brute = sum(one_channel(PART[:, None], PART)).max(axis=(1, 2), keepdims=True)
    assert CHANNELS.rate == pytest.approx(brute, rel=1e-12)
    assert 0.1 < CHANNELS.full_duplex.mean() < 0.9


def test_the_extension_shrinks_the_full_power_point_onto_the_tdd_line():
    up, down = one_channel(1, 1)
    reach = (up / np.log2(1 + A) + down / np.log2(1 + B)) / (1 + CHANNELS.extension)
    assert reach[CHANNELS.extension > 0] == pytest.approx(1) and (reach <= 1 + 1e-9).all()


def test_the_gain_is_under_one_bit_where_condition_1_fails():
    gain = CHANNELS.rate - np.log2(1 + np.maximum(A, B))
    assert gain[~CHANNELS.condition_1].max() < 1 < gain[CHANNELS.condition_1].max()


def test_the_rate_is_biconcave_and_rising_where_condition_1_holds():
    even = np.linspace(0, 1, 41)
    rates = sum(one_channel(even[:, None], even))[CHANNELS.condition_1[:, 0, 0]]
    for axis in (1, 2):
        assert np.diff(rates, 1, axis).min() > 0 and np.diff(rates, 2, axis).max() < 1e-12


def test_no_powers_reach_past_the_boundary():
    ups, downs = (rates[:, 0, 0] for rates in CHANNELS.boundary(201))
    assert (ups[:, 200], downs[:, 200]) == pytest.approx(np.squeeze(one_channel(1, 1)))
    for up, down, *tried in zip(ups, downs, *one_channel(PART[:, None], PART), strict=True):
        # The boundary's next point down in one rate is at least as high in the other.
        below = np.searchsorted(down, tried[1] * (1 - 1e-9), side="right") - 1
        assert (tried[0] <= up[below] + 1e-9).all()


def test_two_links_follow_the_path_loss_geometry():
    pair = {
        "uplink_snr": 2.0**-3 * 1e4,
        "downlink_snr": 4.0**-3 * 1e4,
        "bs_xinr": 1,
    }  # at 2 m and 4 m
    apart = fdopt.two_links(**pair, eta=3, rho=np.array([0.3, 0.5, 1, 1.1]))
    assert apart.ms_inr[1] == pytest.approx(3.0**-3 * 1e4)
    assert apart.possible.tolist() == [False, True, True, False]
    assert apart.extension[[0, 3]].tolist() == [0, 0] and apart.extension[2] > 0
    assert apart.rate[2] == pytest.approx(fdopt.two_links(**pair, inr=6.0**-3 * 1e4).rate)
    with pytest.raises(fdopt.InputError, match="either inr"):
        fdopt.two_links(**pair, eta=3)


def test_single_channel_refuses_decibels_and_odd_shapes():
    with pytest.raises(fdopt.InputError, match=r"ms_xinr.*dB"):
        fdopt.single_channel(uplink_snr=1, downlink_snr=1, ms_xinr=-3, bs_xinr=1)
    with pytest.raises(fdopt.InputError, match="broadcast"):
        fdopt.single_channel(uplink_snr=[1, 2], downlink_snr=[1, 2, 3], ms_xinr=1, bs_xinr=1)


@pytest.mark.parametrize("size", [4, 9, 20])
def test_the_rate_has_up_to_k_maxima_in_c_and_none_outside(size):
    notches = np.arange(-3000, 1000 * size + 4001) / 1000
    for xinr in (0.01, 1, 1000):
        rates = rate_against_c(flat_link(size, 1000.0, xinr), notches)
        peaks = notches[1:-1][(rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:])]
        assert peaks.min() >= 1 and peaks.max() <= size
    assert peaks.size == size


@pytest.mark.parametrize("size", [1, 2, 9, 32])
@pytest.mark.parametrize("xinr", [0, 0.1421, 1e6])
def test_algorithm_2_is_symmetric_falling_and_optimal_at_high_sinr(size, xinr):
    result = fdopt.hsinr_maximum_rate(flat_link(size, 1e4, xinr))
    x, s = result.p_m, xinr * (np.arange(1, size + 1) - result.c) ** 2
    assert result.c == (size + 1) / 2 and result.p_b == pytest.approx(1)
    assert x == pytest.approx(x[::-1]) and (np.diff(x[size // 2 :]) <= 0).all()
    slopes = 1 / x - s / (1 + s * x)  # of log x − log(1 + s·x), which is concave
    assert slopes == pytest.approx(slopes[0], rel=1e-8) and x.sum() == pytest.approx(size)


@pytest.mark.parametrize(("snr_db", "count"), [(10, 7), (20, 30), (30, 33), (40, 33), (50, 33)])
def test_full_duplex_spreads_with_snr_until_the_algorithms_agree(snr_db, count):
    link = fdopt.paper_link(33, snr_db)
    result = fdopt.maximum_rate(link)
    assert result.full_duplex_channels == count
    if snr_db >= 30:
        assert result.rate == pytest.approx(fdopt.hsinr_maximum_rate(link).rate, rel=1e-5)


def test_the_slope_bound_holds_on_the_papers_link_and_fails_under_strong_si():
    notches = np.linspace(1, 9, 80_001)
    slopes = [
        np.abs(np.diff(rate_against_c(flat_link(9, 1e6, xinr), notches))).max() / 1e-4
        for xinr in (0.1421, 1000)
    ]
    assert slopes[0] < slope_bound(9) == pytest.approx(19.2, abs=0.05)
    assert slopes[1] == pytest.approx(49.9, abs=0.05)


def test_the_middle_is_not_always_the_best_notch_at_high_sinr():
    link = flat_link(8, 1e6, 10)
    gain = fdopt.hsinr_maximum_rate(link, c=4).rate - fdopt.hsinr_maximum_rate(link).rate
    assert gain == pytest.approx(2.2, abs=0.05)


def test_one_channel_is_solved_although_the_papers_loop_is_empty():
    expected = fdopt.single_channel(uplink_snr=100, downlink_snr=100, ms_xinr=0, bs_xinr=1).rate
    assert fdopt.maximum_rate(fdopt.paper_link(1, 20)).rate == pytest.approx(expected)


def test_zero_db_is_a_tie_at_which_the_rate_jumps():
    at, above = (fdopt.maximum_rate(fdopt.paper_link(33, snr_db)) for snr_db in (0, 0.01))
    assert at.uplink_rate > 0 and (at.rate, above.rate) == pytest.approx((47.3, 37.9), abs=0.05)
