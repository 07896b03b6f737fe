import dataclasses

import numpy as np
import pytest

import fdopt
from fdopt.model.delay_profiles import FIXED, SCALABLE
from tests.support import reference, unit_link

LINK = dataclasses.replace(unit_link([1.0] * 24, [1.0] * 24, 0, 0), band=fdopt.Band(24, 2e9, 12e6))


@pytest.mark.parametrize(("name", "table"), reference("delay_profiles").items())
def test_draws_have_the_profiles_mean_power_and_frequency_correlation(name, table):
    assert (FIXED | SCALABLE)[name] == (tuple(table["delays"]), tuple(table["powers_db"]))
    spread = {"delay_spread_s": 200e-9} if name in SCALABLE else {}
    gains = np.array(
        [fdopt.faded(LINK, name, seed=seed, **spread).uplink_gain for seed in range(2500)]
    )
    assert gains.mean(axis=0) == pytest.approx(1, abs=4 / np.sqrt(2500))

    # For Rayleigh fading, the correlation of powers is the square of that of the amplitudes.
    delays_s = np.array(table["delays"]) * spread.get("delay_spread_s", 1e-9)
    powers = 10 ** (np.array(table["powers_db"]) / 10)
    expected = (
        np.abs(np.exp(-2j * np.pi * np.outer(0.5e6 * np.arange(24), delays_s)) @ powers)
        / powers.sum()
    )
    measured = [np.diagonal(np.corrcoef(gains.T), lag).mean() for lag in range(24)]
    assert measured == pytest.approx(expected**2, abs=0.07)


def test_a_seed_fixes_the_draw_and_directions_may_be_independent():
    same, again = (fdopt.faded(LINK, "eva", seed=3) for _ in range(2))
    assert np.array_equal(same.uplink_gain, again.downlink_gain)
    draws = [fdopt.faded(LINK, "EVA", seed=seed, reciprocal=False) for seed in range(1000)]
    assert (
        abs(
            np.corrcoef([(d.uplink_gain[0], d.downlink_gain[0]) for d in draws], rowvar=False)[0, 1]
        )
        < 0.1
    )


@pytest.mark.parametrize(
    ("profile", "spread", "message"),
    [
        ("TDL-A", None, "needs delay"),
        ("EPA", 1e-7, "fixed"),
        ("TDL-A", 100, "seconds"),
        ("TDLA", 1e-7, "TDL-A"),
    ],
)
def test_bad_fading_arguments(profile, spread, message):
    with pytest.raises(fdopt.InputError, match=message):
        fdopt.faded(LINK, profile, seed=0, delay_spread_s=spread)
