"""Labelled values reach the handset that they name, and doubtful ones get a warning."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fdopt
from fdopt.model.cell.cell import flow_weights
from fdopt.units import dbm_to_watts

NAMES = ["a", "b", "c"]
LINKS = {name: fdopt.paper_link(4, snr) for name, snr in zip(NAMES, (30, 25, 20), strict=True)}
CROSS = np.array([[0, 1e-7, 1e-13], [1e-7, 0, 1e-8], [1e-13, 1e-8, 0]])
CELL = fdopt.Cell(LINKS, cross_gain=CROSS, duplex="half")
BAND = fdopt.Band(4, 3.5e9, 20e6)


def test_a_labelled_matrix_in_another_order_gives_the_same_slot():
    table = pd.DataFrame(CROSS, NAMES, NAMES).loc[["c", "a", "b"], ["c", "a", "b"]]
    best = fdopt.cell_maximum_rate(replace(CELL, cross_gain=table))
    assert best.rate == pytest.approx(62.50, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_every_labelled_input_may_be_shuffled(seed):
    rng = np.random.default_rng(seed)

    def shuffled(values, columns=None):
        if columns is None:
            return pd.Series(values, NAMES).sample(frac=1, random_state=rng)
        table = pd.DataFrame(values, NAMES, columns).sample(frac=1, random_state=rng)
        return table.sample(frac=1, axis=1, random_state=rng)

    cross, (places, weights) = rng.random((3, 3)) * 1e-9 * (1 - np.eye(3)), rng.random((2, 3, 2))
    table = shuffled(cross + np.diag([np.nan] * 3), NAMES)
    pairs = table.stack().dropna()
    unlabelled_rows = table.loc[table.columns].reset_index(drop=True)
    for given in table, table.to_dict("index"), pairs, dict(pairs), unlabelled_rows:
        assert np.array_equal(replace(CELL, cross_gain=given).cross_gain[..., 0], cross)
    by_channel = {pair: np.full(4, gain) for pair, gain in pairs.items()}
    assert np.array_equal(replace(CELL, cross_gain=by_channel).cross_gain[..., 3], cross)

    words = ("full", "uplink", "half")
    for given in shuffled(words), dict(shuffled(words)), shuffled(words).to_frame():
        assert replace(CELL, duplex=given).duplex == words
    for given in shuffled(places, ["x", "y"]), shuffled(places, ["x", "y"]).to_dict("index"):
        assert np.array_equal(replace(CELL, positions_m=given).positions_m, places)
    links = shuffled(CELL.links)
    for given in links, dict(links):
        assert replace(CELL, links=given).links == CELL.links
        assert fdopt.Cell(given, cross_gain=0).names == tuple(links.index)

    flows, each = shuffled(weights, ["uplink", "downlink"]), shuffled(weights[:, 0])
    for given in flows, flows.to_dict("index"), dict(shuffled(weights.tolist())):
        assert np.array_equal(flow_weights(CELL, given), weights)
    for given in each, dict(each), each.to_frame("weight"):
        assert np.array_equal(flow_weights(CELL, given), weights[:, [0, 0]])
    slot = [0] * 4, [0, 1, 2, 2], [0.25] * 4, [0.25] * 4
    full = replace(CELL, duplex="full")
    named = fdopt.evaluate_cell(full, *slot, c=shuffled([1, 2, 3]), weights=flows)
    listed = fdopt.evaluate_cell(full, *slot, c=[1, 2, 3], weights=weights)
    assert named.objective_value == listed.objective_value


def test_names_settle_the_weights_of_two_handsets_and_of_a_link():
    cell = fdopt.Cell([LINKS["a"], LINKS["b"]], cross_gain=0)
    assert flow_weights(cell, {1: 3, 0: (1, 2)}).tolist() == [[1, 2], [3, 3]]
    weights = pd.Series({"downlink": 0, "uplink": 1})
    assert fdopt.global_maximum_rate(LINKS["a"], weights=weights).downlink_rate == 0


def test_pandas_default_index_labels_nothing():
    assert flow_weights(CELL, pd.Series([1, 2, 3]))[:, 0].tolist() == [1, 2, 3]
    assert np.array_equal(replace(CELL, cross_gain=pd.DataFrame(CROSS)).cross_gain, CELL.cross_gain)
    numbered = replace(CELL, names=["2", "0", "1"])
    assert flow_weights(numbered, pd.Series([1, 2, 3]))[:, 0].tolist() == [3, 1, 2]


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        ("weights", pd.Series(1, ["a", "b", "x"]), "'x', which is no handset"),
        ("weights", pd.Series(1, ["a", "b", "c", "a"]), "'a' twice"),
        ("weights", {"a": 1, "b": 1}, "leaves out handset 'c'"),
        ("weights", pd.DataFrame(1, NAMES, ["down", "up"]), "'down', which is no direction"),
        ("weights", pd.DataFrame(1, NAMES, ["uplink"]), "leaves out direction 'downlink'"),
        ("duplex", pd.Series("half", [1, 2, 3]), "'1', which is no handset"),
        ("cross_gain", pd.DataFrame(CROSS, NAMES, ["a", "b", "C"]), "Did you mean 'c'"),
        ("cross_gain", {("a", "b"): 1e-9}, "nothing from 'a' to 'c'"),
        ("cross_gain", dict(zip(NAMES, CROSS, strict=True)), "not its receivers"),
        ("positions_m", {"a": (0, 1)}, "leaves out handset 'b'"),
    ],
)
def test_labels_that_do_not_match_are_refused(key, given, words):
    with pytest.raises(fdopt.InputError, match=words):
        flow_weights(CELL, given) if key == "weights" else replace(CELL, **{key: given})


@pytest.mark.parametrize("half", [np.triu(CROSS), np.tril(CROSS)])
def test_a_triangle_gets_a_warning_whose_remedies_work(half):
    with pytest.warns(fdopt.FdoptWarning, match=r"one direction only.*g \+ g\.T"):
        replace(CELL, cross_gain=half)
    assert np.array_equal(replace(CELL, cross_gain=half + half.T).cross_gain, CELL.cross_gain)
    assert replace(CELL, cross_gain=half + 1e-30).cross_gain.max() == pytest.approx(1e-7)


def test_a_triangle_that_holds_every_path_in_use_gets_none():
    cell = replace(CELL, cross_gain=np.triu(CROSS), duplex=["uplink", "downlink", "downlink"])
    assert cell.cross_gain[0, 1, 0] == 1e-7


def test_budgets_in_dbm_and_a_radius_past_the_model_get_warnings():
    def draw(scenario="indoor", **keys):
        return fdopt.random_cell(scenario, 2, BAND, ms_si=0, seed=1, **keys)

    with pytest.warns(fdopt.FdoptWarning, match=r"23 W and bs_budget is 46 W.*dbm_to_watts\(23\)"):
        draw(ms_budget=23, bs_budget=46)
    with pytest.warns(fdopt.FdoptWarning, match="^bs_budget is 43 W"):
        replace(LINKS["a"], bs_budget=43)
    with pytest.warns(fdopt.FdoptWarning, match="radius_m is 900.*150 m"):
        draw(radius_m=900)
    for watts in dbm_to_watts(46), 40:
        cell = draw("street", ms_budget=dbm_to_watts(23), bs_budget=watts, radius_m=900)
        assert cell.links[0].bs_budget == watts


def test_a_slot_may_name_its_users_and_needs_only_the_notches_in_use():
    cell = replace(CELL, duplex="full")
    best, watts = fdopt.cell_maximum_rate(CELL), [0.25] * 4
    table = best.to_frame()[["uplink_user", "downlink_user", "p_m", "p_b"]]
    assert fdopt.evaluate_cell(CELL, *(table[x] for x in table)).rate == pytest.approx(best.rate)
    with pytest.raises(fdopt.InputError, match="'a' hears itself, so give its notch"):
        fdopt.evaluate_cell(cell, ["a"] * 4, ["a"] * 4, watts, watts)
    with pytest.raises(fdopt.InputError, match="'z'"):
        fdopt.evaluate_cell(cell, ["z"] * 4, ["a"] * 4, watts, watts)
