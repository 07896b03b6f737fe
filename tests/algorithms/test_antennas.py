"""Antennas, against determinants over whole covariances."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import unitary_group

import fdopt
from benchmarks.covariances import CovarianceSearch
from fdopt import MimoChannel, Modem
from tests.cells import rough_cell
from tests.radios import assert_true, with_antennas, with_modem


def rough_link(seed, size, bs=3, ms=2):
    return with_antennas(rough_cell(seed, ["full"], size, snr_db=(0, 10)).links[0], bs, ms, seed)


def log_det(h, precoder, noise):
    heard = h @ precoder[: h.shape[1]]
    return np.linalg.slogdet(np.eye(len(h)) + heard @ heard.conj().T / noise)[1] / np.log(2)


def assert_precoded(link, result):
    up, down = fdopt.precoders(link, result)
    assert (abs(up) ** 2).sum(axis=(1, 2)) == pytest.approx(result.p_m)
    assert (abs(down) ** 2).sum(axis=(1, 2)) == pytest.approx(result.p_b)
    si = link.ms_si(np.arange(1.0, link.num_channels + 1), result.c)
    at_bs, at_ms = link.bs_noise + link.bs_si * result.p_b, link.ms_noise + si * result.p_m
    uplinks = [*map(log_det, link.uplink_gain.matrices, up, at_bs)]
    downlinks = [*map(log_det, link.downlink_gain.matrices, down, at_ms)]
    assert uplinks == pytest.approx(result.uplink_rates)
    assert downlinks == pytest.approx(result.downlink_rates)


@pytest.mark.parametrize("antennas", [(4, 2), (1, 3), (3, 3)])
def test_the_precoders_carry_the_rates_with_the_powers(antennas):
    link = rough_link(1, 5, *antennas)
    assert_precoded(link, fdopt.global_maximum_rate(link))


def test_low_rank_and_dead_channels_are_ordinary():
    link = rough_link(2, 4)
    h = link.uplink_gain.matrices.copy()
    h[0], h[1, :, 1] = 0, 2j * h[1, :, 0]
    link = replace(link, uplink_gain=MimoChannel(h))
    for result in fdopt.global_maximum_rate(link), fdopt.equal_power(link):
        assert_precoded(link, result)
        assert result.streams[0, 0] == 0 and result.streams[0, 1] <= 1
    silent = fdopt.global_maximum_rate(replace(link, uplink_gain=MimoChannel(0 * h)))
    assert silent.rate == pytest.approx(silent.tdd_downlink_rate) and not silent.p_m.any()


def test_a_cells_precoders_carry_its_rates_with_unlike_handsets():
    cell = rough_cell(4, ["full", "uplink", "downlink"], 5, snr_db=(5, 10))
    cell = replace(cell, links=[with_antennas(x, 4, n + 1, n) for n, x in enumerate(cell.links)])
    users = [0, 1, 0, 1, -1], [0, 2, 2, -1, 0]
    p_m, p_b = 0.3 * (np.array(users) >= 0)
    slot = fdopt.evaluate_cell(cell, *users, p_m, p_b, [2.0, 1.0, 1.0])
    up, down = fdopt.precoders(cell, slot)
    assert (abs(up) ** 2).sum(axis=(1, 2)) == pytest.approx(p_m)
    assert (abs(down) ** 2).sum(axis=(1, 2)) == pytest.approx(p_b)
    for k, (i, j) in enumerate(zip(*users, strict=True)):
        sender, receiver = cell.links[i], cell.links[j]
        path = receiver.ms_si(k + 1.0, 2.0) if i == j else cell.cross_gain[i, j, k]
        at_bs = sender.bs_noise[k] + sender.bs_si[k] * p_b[k]
        at_ms = receiver.ms_noise[k] + path * p_m[k]
        uplink = log_det(sender.uplink_gain.matrices[k], up[k], at_bs)
        downlink = log_det(receiver.downlink_gain.matrices[k], down[k], at_ms)
        assert (uplink, downlink) == pytest.approx((slot.uplink_rates[k], slot.downlink_rates[k]))


def test_with_no_si_the_answer_is_that_of_log_det():
    link = replace(rough_link(3, 2), ms_si=0, bs_si=0)

    def capacity(gain, noise, budget):
        """A complex matrix acts as a real one of twice the size, which counts all things twice."""
        whitened = gain.matrices / np.sqrt(noise)[:, None, None]
        real = [np.block([[h.real, -h.imag], [h.imag, h.real]]) for h in whitened]
        sent = [cp.Variable((h.shape[1],) * 2, PSD=True) for h in real]
        nats = sum(
            cp.log_det(np.eye(len(h)) + h @ q @ h.T) for h, q in zip(real, sent, strict=True)
        )
        problem = cp.Problem(cp.Maximize(nats), [sum(map(cp.trace, sent)) <= 2 * budget])
        return problem.solve(cp.CLARABEL) / np.log(4)

    result = fdopt.global_maximum_rate(link, gap=1e-6)
    up = capacity(link.uplink_gain, link.bs_noise, link.ms_budget)
    down = capacity(link.downlink_gain, link.ms_noise, link.bs_budget)
    assert (result.uplink_rate, result.downlink_rate) == pytest.approx((up, down), rel=1e-5)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_search_over_covariances_reaches_the_answer_and_never_passes_the_bound(seed):
    link = rough_link(seed, 3)
    result, search = fdopt.global_maximum_rate(link), CovarianceSearch(link)
    best = max(search.maximise(start, "TNC") for start in search.starts(12))  # it starts no threads
    assert 0.99 * result.rate <= best <= result.upper_bound


@pytest.mark.parametrize("modem", [Modem(), Modem.nr(64)])
@pytest.mark.slow
def test_one_antenna_at_each_end_is_a_plain_link(modem):
    link = with_modem(fdopt.paper_link(9, 15), modem)
    plain, single = (
        fdopt.global_maximum_rate(fdopt.faded(link, "EVA", seed=1, antennas=antennas), gap=1e-7)
        for antennas in (None, (1, 1))
    )
    assert (single.rate, single.upper_bound) == pytest.approx((plain.rate, plain.upper_bound))
    assert single.p_m == pytest.approx(plain.p_m, abs=1e-6) and single.stream_rates is None


@pytest.mark.parametrize("modem", [Modem(), Modem(1, 2)])
def test_rotating_either_array_changes_nothing(modem):
    link = with_modem(rough_link(5, 4), modem)
    bs, ms = (unitary_group.rvs(size, random_state=size) for size in (3, 2))
    rotated = replace(
        link,
        uplink_gain=MimoChannel(bs @ link.uplink_gain.matrices @ ms),
        downlink_gain=MimoChannel(ms.T @ link.downlink_gain.matrices @ bs.T),
    )
    before, after = (fdopt.global_maximum_rate(one, gap=1e-6) for one in (link, rotated))
    assert after.rate == pytest.approx(before.rate, rel=1e-6)
    assert_true(rotated, before)
