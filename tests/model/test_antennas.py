"""Matrices as they come, drawn antennas, and a modem's arguments."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import fdopt
from fdopt import InputError, MimoChannel, Modem
from tests.cells import small_cell
from tests.radios import with_antennas

H = np.random.default_rng(0).normal(size=(6, 2, 3, 2)) @ [1, 1j]
SIONNA = np.moveaxis(H, 0, 2)[None, None, :, None, :, None, :]
LINK = fdopt.paper_link(6, 10)


@pytest.mark.parametrize(
    "given", [H, H.tolist(), SIONNA, SIONNA[0], SIONNA.repeat(14, 5), H[:, None].repeat(14, 1)]
)
def test_a_simulators_array_is_taken_as_it_comes(given):
    assert np.array_equal(MimoChannel(given).matrices, H)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (H[0], r"shape \(2, 3\).*\(K, receive, send\)"),
        (H[:0], r"shape \(0, 2, 3\)"),
        (np.where(abs(H) > 2, np.nan, H), "nan.*at index"),
        (20 * np.log10(abs(H)) - 80, "looks like dB"),
        (20 * np.log10(abs(H) / abs(H).max()), "looks like dB"),
        (np.ones((1, 17, 17)), "past the limits"),
        ([[[1, 2], [3]]], "array of complex numbers"),
        (SIONNA.repeat(2, 0), "axis 0, batch, has 2"),
        (SIONNA.repeat(4, 1), "axis 1, receivers, has 4"),
        (SIONNA * np.arange(1, 4)[:, None], "changes along axis 5"),
        (np.array([SIONNA[0].real, SIONNA[0].imag]), "real and imaginary parts"),
        (np.stack([H.real, H.imag], -1)[:, :1], "real and imaginary parts"),
        (H[None], "first axis is a batch"),
    ],
)
def test_bad_matrices_are_refused_with_the_cause(given, message):
    with pytest.raises(InputError, match=message):
        MimoChannel(given)


def test_the_largest_array_that_is_promised_is_taken_and_stays_read_only():
    channel = pickle.loads(pickle.dumps(MimoChannel(np.ones((2, 256, 16)))))
    assert not channel.matrices.flags.writeable


@pytest.mark.parametrize("reciprocal", [True, False])
def test_the_first_pair_of_antennas_has_the_seeds_own_draw(reciprocal):
    plain, small, large = (
        fdopt.faded(LINK, "EVA", seed=3, reciprocal=reciprocal, antennas=antennas)
        for antennas in (None, (2, 3), (5, 3))
    )
    up, down = large.uplink_gain.matrices, large.downlink_gain.matrices
    assert up.shape == (6, 5, 3) and down.shape == (6, 3, 5)
    assert abs(up[:, 0, 0]) ** 2 / plain.uplink_gain == pytest.approx(1)
    assert abs(down[:, 0, 0]) ** 2 / plain.downlink_gain == pytest.approx(1)
    assert small.uplink_gain.matrices / up[:, :2] == pytest.approx(1)
    assert np.array_equal(up, down.swapaxes(1, 2)) == reciprocal


def test_pairs_of_antennas_fade_apart_around_the_links_own_gain():
    link = replace(LINK, downlink_gain=LINK.uplink_gain * np.arange(1, 7))
    drawn = fdopt.faded(link, "ETU", seed=0, antennas=(1024, 4)).downlink_gain.matrices
    unit = drawn / np.sqrt(link.downlink_gain)[:, None, None]
    assert abs(unit @ unit.conj().swapaxes(1, 2) / 1024 - np.eye(4)).max() < 4 / 1024**0.5


def test_a_link_with_matrices_is_not_faded_again():
    with pytest.raises(InputError, match="already hold its fading"):
        fdopt.faded(with_antennas(LINK, 2, 2, 0), "EVA", seed=0)


@pytest.mark.parametrize("antennas", [4, (4,), (4, 0), (4, 2.0), "42", (4, (1, 2)), (2000, 2)])
def test_bad_antennas_are_refused(antennas):
    with pytest.raises(InputError, match="antennas"):
        fdopt.faded(LINK, "EVA", seed=0, antennas=antennas)
    with pytest.raises(InputError, match="antennas"):
        small_cell(antennas=antennas)


def test_antennas_move_nothing_else_in_a_random_cell():
    plain, cell = small_cell(), small_cell(antennas=(512, 2))
    assert np.array_equal(plain.positions_m, cell.positions_m)
    assert np.array_equal(plain.cross_gain, cell.cross_gain)
    for one, many in zip(plain.links, cell.links, strict=True):
        up = many.uplink_gain.matrices
        assert abs(up[:, 0, 0]) ** 2 / one.uplink_gain == pytest.approx(1)
        assert np.array_equal(up.swapaxes(1, 2), many.downlink_gain.matrices)
    first, second = (link.uplink_gain.matrices[0].ravel() for link in cell.links[:2])
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 1024**0.5


def test_a_random_cell_takes_one_modem_or_one_for_each_direction():
    low, high = Modem.nr(64), Modem.nr()
    for given in (low, high), {"downlink": high, "uplink": low}:
        link = small_cell(modem=given).links[-1]
        assert (link.uplink_modem, link.downlink_modem) == (low, high)
    link = small_cell(modem=high).links[0]
    assert link.uplink_modem == link.downlink_modem == high
    for wrong in 256, "nr", (high,), (high, None):
        with pytest.raises(InputError, match="modem must be a Modem"):
            small_cell(modem=wrong)


def test_a_cells_handsets_may_differ_but_its_bs_may_not():
    one, other, small = (with_antennas(LINK, *pair, 0) for pair in ((4, 2), (4, 1), (3, 2)))
    assert fdopt.Cell([one, other], cross_gain=0).num_handsets == 2
    for odd, message in (
        (small, "receives on: 4 against 3"),
        (LINK, "receives on: 4 against 1"),
        (replace(one, downlink_gain=small.downlink_gain), "sends on: 4 against 3"),
    ):
        with pytest.raises(InputError, match=f"'0' and '1' disagree.*{message}"):
            fdopt.Cell([one, odd], cross_gain=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"snr_gap_db": -3}, "write 3"),
        ({"max_bits": 256}, "order of a QAM"),
        ({"max_bits": 0}, "positive"),
        ({"max_bits": np.nan}, "NaN"),
        ({"efficiency": 86}, "percentage"),
    ],
)
def test_a_bad_modem_is_refused_with_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Modem(**keys)
