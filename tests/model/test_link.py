import dataclasses
import pickle

import numpy as np
import pytest

import fdopt
from fdopt.model.normalised import Normalised
from fdopt.model.rate_law import RateLaw
from tests.support import assert_sound, true_rates

LINK = fdopt.paper_link(4, 20)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uplink_gain": [-85] * 4}, "uplink_gain.*dB"),
        ({"downlink_gain": [85] * 4}, "downlink_gain.*dB"),
        ({"bs_si": 110}, "bs_si.*dB"),
        ({"ms_si": -110}, "ms_si.*dB"),
        ({"ms_noise": -105}, "ms_noise.*dBm"),
        ({"uplink_gain": [1e-9, np.nan, 1e-9, 1e-9]}, "uplink_gain is nan at entry 2"),
        ({"uplink_gain": [1e-9] * 3}, "same length"),
        ({"uplink_gain": 1e-9, "downlink_gain": 1e-9}, "same length"),
        ({"uplink_gain": np.full(4, 1e-5 + 1e-5j)}, "complex"),
        ({"uplink_gain": ["1e-9"] * 4}, "numeric"),
        ({"bs_noise": 0}, "bs_noise must be positive"),
        ({"bs_noise": [1e-12] * 5}, "bs_noise.*length 4"),
        ({"ms_budget": 0}, "ms_budget must be positive"),
        ({"bs_budget": np.inf}, "bs_budget"),
        ({"ms_noise": 1e-40}, "limit of 200 dB"),
        ({"ms_si": [1e-11] * 4}, "cannot be an array"),
        ({"ms_si": lambda k, c: k - c}, "ms_si is negative"),
        ({"ms_si": lambda k, c: np.ones(7)}, "shape"),
        ({"ms_si": lambda k: k}, "ms_si.*raised"),
        ({"band": fdopt.Band(5, 1e9, 1e6)}, "band has 5 channels"),
        ({"uplink_gain": np.zeros(32_769), "downlink_gain": np.zeros(32_769)}, "32,768"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(fdopt.InputError, match=message):
        dataclasses.replace(LINK, **changes)


@pytest.mark.parametrize("count", [0, 2.5, True, 32_769])
def test_bad_channel_counts_are_refused(count):
    with pytest.raises(fdopt.InputError, match="num_channels"):
        fdopt.paper_link(count)


def test_a_link_keeps_its_own_read_only_copy_and_pickles():
    gain = np.full(4, 1e-9)
    link = dataclasses.replace(LINK, uplink_gain=gain)
    gain[0] = 0
    assert link.uplink_gain[0] == 1e-9
    with pytest.raises(ValueError, match="read-only"):
        link.uplink_gain[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.ms_budget = 2
    assert fdopt.equal_power(pickle.loads(pickle.dumps(link))).rate == fdopt.equal_power(link).rate


@pytest.mark.parametrize(("size", "edge_xinr"), [(33, 36.4), (17, 9.1), (9, 2.3)])
def test_the_paper_link_has_the_papers_ratios(size, edge_xinr):
    link = Normalised.of(fdopt.paper_link(size, 20))
    assert link.a == pytest.approx(100) and link.t == pytest.approx(1)
    assert link.s((size + 1) / 2)[0] == pytest.approx(edge_xinr, abs=0.05)


def test_band_positions():
    band = fdopt.Band(4, 100e6, 8e6)
    assert band.frequency_hz([1, 2.5, 4]).tolist() == [97e6, 100e6, 103e6]
    assert band.channel(99e6) == 2


def test_evaluate_gives_the_true_rates_and_extension():
    p_m, p_b = np.array([0.5, 0.2, 0, 0.1]), np.array([0, 0.3, 0.3, 0.4])
    result = fdopt.evaluate(LINK, p_m, p_b, 1.5)
    assert_sound(LINK, result)
    assert result.p_m == pytest.approx(p_m)
    assert result.extension == pytest.approx(
        sum(true_rates(LINK, p_m, p_b, 1.5)) / (4 * np.log2(101)) - 1
    )
    assert result.modes.tolist() == ["uplink", "full duplex", "downlink", "full duplex"]


@pytest.mark.parametrize(
    ("p_m", "c", "message"),
    [
        (0.3, 2, "over its budget"),
        (-10, 2, "dBm"),
        ([0.1] * 3, 2, "length 4"),
        (0.1, 0, "counted from 1"),
    ],
)
def test_evaluate_refuses_an_infeasible_point(p_m, c, message):
    with pytest.raises(fdopt.InputError, match=message):
        fdopt.evaluate(LINK, p_m, 0.25, c)


@pytest.mark.parametrize("seed", range(20))
def test_tdd_water_filling_is_optimal(seed):
    rng = np.random.default_rng(seed)
    snr = 10 ** rng.uniform(-14, 6) * np.r_[0, rng.exponential(size=7)]
    power = RateLaw.of(snr[:, None], fdopt.Modem()).water_fill(snr.size)
    slopes = snr / (1 + snr * power)
    assert power.sum() == pytest.approx(8)
    assert slopes[power > 0] == pytest.approx(slopes.max(), rel=1e-9)
