"""Leakage between channels, against references, enumeration and a budget worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

import fdopt
from tests.enumeration import CELL_TERMS, assert_agrees, best_of_all, link_terms, real_cell, view
from tests.radios import assert_reaches, assert_true, rows


def leaking(cell, share):
    links = [replace(link, ms_leakage=share, bs_leakage=share) for link in cell.links]
    return replace(cell, links=links)


def best_link(cell, **options):
    return fdopt.global_maximum_rate(cell.links[0], **options)


@pytest.mark.parametrize("row", rows("leakage"))
def test_the_reference_rows_are_reached_and_bounded(row):
    only_the_bs = not any(link.get("ms_leakage") for link in row["cell"]["links"])
    assert_reaches(row, gap=0.005 if row["kind"] == "link" else 0.02 if only_the_bs else 0.05)


@pytest.mark.parametrize(
    ("name", "seed", "law"),
    [
        ("plain", 0, "cap"),
        ("floors", 3, "cap"),
        ("SINR", 2, ""),
        ("SI at the MS", 8, ""),
        ("SI at the BS", 9, "cap"),
        ("plain", 2, "antennas"),
        ("energy efficiency", 16, ""),
    ],
)
def test_tiny_links_agree_with_a_search_from_many_starts(name, seed, law):
    cell = real_cell(seed, "full", 2, leaks="ms bs", law=law, snr_db=(5, 15))
    link, users = cell.links[0], np.zeros((2, 2), int)
    terms = link_terms(link)[name]
    found = best_of_all(cell, terms)
    best = fdopt.global_maximum_rate(link, **terms.options, gap=1e-2)
    assert best.status == "optimal" and best.upper_bound >= found >= 0.99 * best.objective_value
    for result in best, fdopt.maximum_rate(link, **terms.options, c=best.c):
        assert_true(link, result)
        seen = view(cell, *users, result.p_m, result.p_b, [result.c])
        assert result.objective_value == pytest.approx(terms.value(seen))
        assert result.objective_value <= best.upper_bound
        assert all(np.min(slack) >= -1e-5 for slack in terms.slacks(seen))


@pytest.mark.parametrize(
    ("name", "seed", "duplex", "options"),
    [
        ("plain", 0, "full half", {}),
        ("plain", 1, "full full", {"law": "cap", "leaks": "bs"}),
        ("plain", 2, "uplink downlink", {"law": "cap antennas"}),
        ("plain", 3, "half half half", {"bs_duplex": "subband", "layout": "UD"}),
        ("energy efficiency", 5, "uplink downlink", {"bs_duplex": "subband"}),
        # Its rounded mix is over the BS's budget.
        ("queues", 208, "uplink downlink", {"law": "cap", "snr_db": (0, 10), "layout": "FD"}),
        # Their mixes keep a station's mean power low by splitting a channel.
        (
            "queues",
            256,
            "uplink downlink downlink",
            {"leaks": "bs", "law": "cap", "snr_db": (0, 10)},
        ),
        (
            "least flow",
            254,
            "uplink downlink",
            {"size": 3, "bs_duplex": "subband", "leaks": "bs", "snr_db": (10, 30), "layout": "FU."},
        ),
        ("peak", 257, "full downlink", {"leaks": "ms", "law": "cap", "snr_db": (0, 10)}),
    ],
)
def test_tiny_cells_agree_with_enumeration(name, seed, duplex, options):
    cell = real_cell(seed, duplex, **{"size": 2, "leaks": "ms bs", **options})
    assert_agrees(cell, CELL_TERMS[name])


@pytest.mark.parametrize("search", [best_link, fdopt.cell_maximum_rate, fdopt.schedule])
def test_more_leakage_never_raises_the_optimum(search):
    cell = real_cell(3, "full" if search is best_link else "uplink downlink", 3, snr_db=(15, 25))
    none, *results = (search(leaking(cell, share), gap=1e-2) for share in (0, 1e-12, 0.03, 1))
    assert none.objective_value == search(cell, gap=1e-2).objective_value
    assert none.objective_value <= results[0].upper_bound
    for less, more in zip([none, *results], results, strict=False):
        assert more.status == "optimal" and more.objective_value <= less.upper_bound
    assert results[-1].upper_bound < none.objective_value


@pytest.mark.parametrize("change", [{"bs_duplex": "half"}, {"layout": {"D": 0.8, "U": 0.2}}])
def test_tdd_does_not_depend_on_leakage(change):
    cell = replace(real_cell(1, "full half", 3), **change)
    clean, leaky = (fdopt.schedule(leaking(cell, share)) for share in (0, 0.5))
    assert_true(leaking(cell, 0.5), leaky)
    assert leaky.status == "optimal"
    assert leaky.objective_value <= clean.upper_bound and clean.objective_value <= leaky.upper_bound
    assert np.all(leaky.interference()["total_db"] == 0)


def test_the_isolation_at_which_the_uplinks_noise_rises_by_one_decibel():
    """A BS sends 49 dBm, and leaks 45 dB less over 10 blocks: −6 dBm on each. A rise of 1 dB over
    noise of −113 dBm is a leak 5.868 dB under it, at −118.868 dBm. That takes 112.868 dB."""

    def slot(isolation_db):
        link = fdopt.Link(
            uplink_gain=[1e-11] * 10,
            downlink_gain=[1e-11] * 10,
            ms_si=0,
            bs_si=10 ** (-isolation_db / 10),
            ms_noise=10**-14.3,
            bs_noise=10**-14.3,
            ms_budget=0.2,
            bs_budget=10**1.9,
            bs_leakage=10**-4.5,
        )
        cell = fdopt.Cell(
            [link] * 2,
            cross_gain=0,
            duplex=["uplink", "downlink"],
            bs_duplex="subband",
            layout="4D 2U 4D",
        )
        return fdopt.cell_maximum_rate(cell)

    def rise_db(isolation_db):
        return slot(isolation_db).interference()["total_db"]["0", "uplink"]

    needed = scipy.optimize.brentq(lambda x: rise_db(x) - 1, 110, 116, xtol=1e-4)
    assert needed == pytest.approx(112.868, abs=1e-3)
    sinr_db = 20 - 110 + 113 - 1  # 0.1 W on each of two blocks
    assert slot(needed).uplink_rate == pytest.approx(
        2 * np.log2(1 + 10 ** (sinr_db / 10)), rel=1e-4
    )
