"""Random cells against the formulas of 3GPP TR 38.901."""

from math import exp, hypot, log10

import numpy as np
import pytest

import fdopt
from fdopt.model.cell.scenarios import SCENARIOS
from tests.cells import BAND, small_cell


def table_loss_db(scenario, ground, height, ghz, in_sight):
    d = hypot(ground, height - 1.5)
    if scenario == "indoor":
        clear = 32.4 + 17.3 * log10(d) + 20 * log10(ghz)
        blocked = 17.3 + 38.3 * log10(d) + 24.9 * log10(ghz)
    elif scenario == "macro":
        knee = 4 * (height - 1) * 0.5 * ghz * 1e9 / 3e8
        clear = 28 + 22 * log10(d) + 20 * log10(ghz)
        if ground > knee:
            clear = 28 + 40 * log10(d) + 20 * log10(ghz) - 9 * log10(knee**2 + (height - 1.5) ** 2)
        blocked = 13.54 + 39.08 * log10(d) + 20 * log10(ghz)
    else:
        knee = 4 * (height - 1) * 0.5 * ghz * 1e9 / 3e8
        clear = 32.4 + 21 * log10(d) + 20 * log10(ghz)
        if ground > knee:
            clear = (
                32.4 + 40 * log10(d) + 20 * log10(ghz) - 9.5 * log10(knee**2 + (height - 1.5) ** 2)
            )
        blocked = 22.4 + 35.3 * log10(d) + 21.3 * log10(ghz)
    return clear if in_sight else max(clear, blocked)


@pytest.mark.parametrize(
    ("scenario", "height"), [("indoor", 3), ("street", 10), ("street", 1.5), ("macro", 25)]
)
@pytest.mark.parametrize("in_sight", [True, False])
def test_path_loss_follows_the_table(scenario, height, in_sight):
    ground = np.array([1, 3, 12, 14, 60, 239, 241, 639, 641, 900])
    loss = SCENARIOS[scenario].path_loss_db(ground, height, 4.0, in_sight)
    assert loss == pytest.approx([table_loss_db(scenario, r, height, 4, in_sight) for r in ground])


def test_the_chance_of_line_of_sight_follows_the_table():
    indoor = SCENARIOS["indoor"].chance_of_sight(np.array([0, 5, 20, 49, 100]))
    assert indoor == pytest.approx(
        [1, 1, exp(-15 / 70.8), exp(-44 / 70.8), 0.54 * exp(-51 / 211.7)]
    )
    street = SCENARIOS["street"].chance_of_sight(np.array([0, 18, 72]))
    assert street == pytest.approx([1, 1, 0.25 + 0.75 * exp(-2)])
    macro = SCENARIOS["macro"].chance_of_sight(np.array([0, 18, 126]))
    assert macro == pytest.approx([1, 1, 1 / 7 + 6 / 7 * exp(-2)])


@pytest.mark.parametrize(
    ("scenario", "height", "sigmas"),
    [("indoor", 3, (3, 8.03)), ("street", 10, (4, 7.82)), ("macro", 25, (4, 6))],
)
@pytest.mark.parametrize("ground", [4.0, 70.0])
def test_drawn_losses_mix_the_two_shadowed_laws(scenario, height, sigmas, ground):
    place = SCENARIOS[scenario]
    draws = place.draw_loss_db(np.full(200_000, ground), height, 4.0, np.random.default_rng(0))
    chance = place.chance_of_sight(np.array(ground))
    parts = np.array([chance, 1 - chance])
    means = np.array([table_loss_db(scenario, ground, height, 4, sight) for sight in (True, False)])
    variance = parts @ (np.square(sigmas) + (means - parts @ means) ** 2)
    assert (draws.mean(), draws.std()) == pytest.approx((parts @ means, variance**0.5), abs=0.07)


def test_a_cell_has_the_tables_gains_where_its_handsets_stand():
    """Within 2.5 m every path is in sight. Rayleigh fading costs 2.51 dB, give or take 5.57."""
    cell = fdopt.random_cell("indoor", 200, fdopt.Band(1, 4e9, 1e6), ms_si=0, seed=0, radius_m=2.5)
    places, pairs = cell.positions_m, list(zip(*np.triu_indices(200, 1), strict=True))
    to_bs = [
        10 * log10(link.uplink_gain[0]) + table_loss_db("indoor", hypot(*place), 3, 4, True)
        for link, place in zip(cell.links, places, strict=True)
    ]
    across = [
        10 * log10(cell.cross_gain[i, j, 0])
        + table_loss_db("indoor", max(hypot(*places[i] - places[j]), 1), 1.5, 4, True)
        for i, j in pairs
    ]
    assert np.mean(to_bs) == pytest.approx(-2.51, abs=1.3)
    assert (np.mean(across), np.std(across)) == pytest.approx((-2.51, hypot(3, 5.57)), abs=0.15)
    assert np.mean(np.hypot(*places.T) ** 2) == pytest.approx(2.5**2 / 2, rel=0.15)


def test_a_macro_cell_follows_the_mast_to_the_bs_and_the_street_between_handsets():
    cell = fdopt.random_cell("macro", 250, fdopt.Band(1, 4e9, 1e6), ms_si=0, seed=0)
    places, pairs = cell.positions_m, list(zip(*np.triu_indices(250, 1), strict=True))

    def over_the_mean_db(gain, scenario, ground, height, decay):
        chance = 1 if ground <= 18 else 18 / ground + exp(-ground / decay) * (1 - 18 / ground)
        clear, blocked = (table_loss_db(scenario, ground, height, 4, x) for x in (True, False))
        return 10 * log10(gain) + chance * clear + (1 - chance) * blocked

    to_bs = [
        over_the_mean_db(link.uplink_gain[0], "macro", hypot(*place), 25, 63)
        for link, place in zip(cell.links, places, strict=True)
    ]
    across = [
        over_the_mean_db(
            cell.cross_gain[i, j, 0], "street", max(hypot(*places[i] - places[j]), 1), 1.5, 36
        )
        for i, j in pairs
    ]
    assert np.mean(to_bs) == pytest.approx(-2.51, abs=2)  # three standard errors
    assert np.mean(across) == pytest.approx(-2.51, abs=0.2)
    distances = np.hypot(*places.T)
    assert 35 <= distances.min() < 50 and 285 < distances.max() <= 289
    assert fdopt.units.watts_to_dbm(cell.links[0].bs_budget) == pytest.approx(53)


def test_leakage_reaches_every_link_and_moves_no_gain():
    cell, leaky = small_cell(), small_cell(ms_leakage=1e-3, bs_leakage=3e-5)
    assert {(link.ms_leakage, link.bs_leakage) for link in leaky.links} == {(1e-3, 3e-5)}
    assert np.array_equal(cell.cross_gain, leaky.cross_gain)


def test_a_seed_fixes_reciprocal_gains_whatever_the_radios():
    cell, again = small_cell(), small_cell(["half"] * 3, ms_si=0, bs_si=1e-9, ms_budget=1)
    assert np.array_equal(cell.cross_gain, again.cross_gain.transpose(1, 0, 2))
    assert np.array_equal(cell.links[2].uplink_gain, again.links[2].downlink_gain)
    assert not np.array_equal(cell.cross_gain, small_cell(seed=2).cross_gain)
    link = cell.links[0]
    assert fdopt.units.watts_to_dbm(link.ms_noise) == pytest.approx(-174 + 10 * log10(360e3) + 9)
    assert link.bs_si * link.bs_budget / 12 == pytest.approx(link.bs_noise, abs=0)
    assert np.ptp(small_cell(delay_spread_s=0).links[0].uplink_gain) == 0 < np.ptp(link.uplink_gain)


@pytest.mark.parametrize(
    ("scenario", "count", "band", "options", "words"),
    [
        ("office", 2, BAND, {}, "indoor, street"),
        ("street", 0, BAND, {}, "num_handsets"),
        ("street", 10**6, BAND, {}, "past the limits"),
        ("street", 2, BAND, {"radius_m": 5}, "10 m from the BS"),
        ("macro", 2, BAND, {"radius_m": 30}, "35 m from the BS"),
        ("macro", 2, BAND, {"bs_leakage": 45}, "bs_leakage"),
        ("street", 2, fdopt.Band(4, 1e8, 1e6), {}, "0.5 to 100 GHz"),
        ("street", 2, BAND, {"bs_budget": -3}, "looks like dB"),
    ],
)
def test_a_wrong_random_cell_is_refused(scenario, count, band, options, words):
    with pytest.raises(fdopt.InputError, match=words):
        fdopt.random_cell(scenario, count, band, ms_si=0, seed=0, **options)
