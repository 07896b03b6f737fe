import dataclasses

import numpy as np
import pytest

import fdopt
from tests.support import PROFILES, random_profile

BAND = fdopt.Band(9, 1e9, 9e6)
K = np.arange(1.0, 10)
FREQUENCY_HZ = np.linspace(0.98e9, 1.02e9, 4001)


def delay_line(delay_s=2e-9, frequency_hz=FREQUENCY_HZ):
    return fdopt.Trace(
        frequency_hz, np.full(frequency_hz.size, -20.0), -360 * frequency_hz * delay_s
    )


def test_circulator_is_the_papers_cosine_formula():
    profile = fdopt.CirculatorSI(
        BAND, isolation_db=20, group_delay_s=30e-9, digital_cancellation_db=50
    )
    assert profile(K, 3.3) == pytest.approx(
        2e-7 * (1 - np.cos(2 * np.pi * 30e-3 * (K - 3.3))), rel=1e-9, abs=0
    )


def test_isolation_of_a_pure_delay_is_the_circulator():
    measured = fdopt.IsolationSI(delay_line(), BAND, digital_cancellation_db=50)
    model = fdopt.CirculatorSI(
        BAND, isolation_db=20, group_delay_s=2e-9, digital_cancellation_db=50
    )
    assert measured(K, 3.3) == pytest.approx(model(K, 3.3), rel=1e-6, abs=0)


def test_isolation_needs_phase_and_one_channel_more():
    with pytest.raises(fdopt.InputError, match="needs phase"):
        fdopt.IsolationSI(dataclasses.replace(delay_line(), phase_deg=None), BAND)
    with pytest.raises(fdopt.InputError, match=r"does not cover.*995 MHz to 1.005 GHz"):
        fdopt.IsolationSI(delay_line(frequency_hz=np.linspace(995.5e6, 1004.5e6, 99)), BAND)


def test_doubtful_traces_warn():
    with pytest.warns(fdopt.FdoptWarning, match="turns by up to 72°"):
        fdopt.IsolationSI(delay_line(200e-9, FREQUENCY_HZ[::100]), BAND)
    with pytest.warns(fdopt.FdoptWarning, match="sign"):
        fdopt.IsolationSI(dataclasses.replace(delay_line(), gain_db=np.full(4001, 20)), BAND)


def test_residual_moves_its_notch_and_extrapolates_as_a_square():
    with pytest.warns(fdopt.FdoptWarning, match="extrapolated"):
        profile = fdopt.ResidualSI.from_arrays(
            [4e9, 4.002e9, 4.003e9], [8e-5, 2e-5, 3e-5], BAND, digital_cancellation_db=10
        )
    assert profile.notch_hz == 4.002e9
    assert profile(np.array([1, 3, 4, 5, 6, 8]), 5) == pytest.approx(
        np.array([32, 8, 5, 2, 3, 27]) * 1e-6
    )


def test_residual_with_no_notch_asks_for_one():
    with pytest.raises(fdopt.InputError, match=r"at an end.*notch_hz"):
        fdopt.ResidualSI.from_arrays([1e9, 2e9, 3e9], [1e-6, 1e-5, 1e-4], BAND)


def test_a_users_function_sweeps_like_the_profile_it_copies():
    link = fdopt.paper_link(5, 10)
    own = dataclasses.replace(link, ms_si=lambda k, c: link.ms_si.g_m * (k - float(c)) ** 2)
    ours, theirs = (fdopt.maximum_rate(one, solver="waterfill") for one in (link, own))
    assert theirs.visited_rates == pytest.approx(ours.visited_rates, rel=1e-12)


@pytest.mark.filterwarnings("ignore::fdopt.errors.FdoptWarning")
@pytest.mark.parametrize("kind", PROFILES)
def test_lower_bounds_hold_against_dense_sampling_and_close_in(kind):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(2, 12))
        profile, k = random_profile(rng, kind, size, 3.0), np.arange(1.0, size + 1)
        low = rng.choice([rng.uniform(1, size), float(rng.integers(1, size))])
        high = min(low + 10 ** rng.uniform(-3, 1), size)
        at_low, at_high = profile.lower_bound(k, low, high)
        part = np.linspace(0, 1, 2001)[:, None]
        truth = profile(k, low + part * (high - low))
        assert min(at_low.min(), at_high.min()) >= 0
        assert (at_low + part * (at_high - at_low) <= truth + 1e-13 * truth.max()).all()
        near = profile.lower_bound(k, low, low + 1e-7)[0]
        assert near == pytest.approx(truth[0], abs=1e-4 * truth.max())


def test_fit_recovers_a_quadratic_exactly():
    fit = fdopt.fit_quadratic(fdopt.QuadraticSI(3e-12), 9)
    assert fit.g_m == pytest.approx(3e-12, rel=1e-12, abs=0) and fit.error_db < 1e-9


def test_fit_of_a_delay_line_is_the_papers_g_m():
    fit = fdopt.fit_quadratic(delay_line(1e-9), BAND, model="isolation", digital_cancellation_db=50)
    assert fit.g_m == pytest.approx(0.01 * (2 * np.pi * 1e-3) ** 2 * 1e-5, rel=1e-3, abs=0)
    with pytest.raises(fdopt.InputError, match="model="):
        fdopt.fit_quadratic(delay_line(), BAND)


def test_fit_is_least_squares_and_reports_its_error():
    fit, away = fdopt.fit_quadratic(lambda k, c: np.abs(k - c) + 1, 9), np.abs(K - 5)
    assert fit.g_m == pytest.approx(np.linalg.lstsq(away[:, None] ** 2, away + 1)[0][0])
    away = away[away > 0]
    assert fit.error_db == pytest.approx(
        np.sqrt(np.mean((10 * np.log10(fit.g_m * away**2 / (away + 1))) ** 2))
    )


def test_a_channel_shape_is_interpolated_in_db_with_mean_one():
    shape = fdopt.Trace([-1e6, 1e6], [0, -20]).channel_gains(fdopt.Band(3, 5e9, 3e6))
    assert shape == pytest.approx(np.array([1, 0.1, 0.01]) / 0.37)
