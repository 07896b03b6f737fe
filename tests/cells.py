"""Reference cells, random cells, and truth about cells that shares no code with fdopt's."""

import json
from itertools import product

import numpy as np
import pytest

import fdopt
from tests.support import MEASURED, reference

# This row holds other people's measurements, so it is read where they are.
_OUTSIDE = MEASURED.parent / "reference" / "cells.json"
_MEASURED_ROWS = json.loads(_OUTSIDE.read_text())[10:] if _OUTSIDE.exists() else []
ROWS = [pytest.param(row, id=row["name"]) for row in (*reference("cells"), *_MEASURED_ROWS)]
BAND = fdopt.Band(12, 4e9, 12 * 360e3)


def cell_of(row):
    arguments, links = dict(row["cell"]), []
    for link in map(dict, arguments.pop("links")):
        links.append(fdopt.Link(ms_si=fdopt.QuadraticSI(link.pop("g_m")), **link))
    return fdopt.Cell(links, **arguments)


def small_cell(duplex=("full", "half", "half"), **options):
    options = {"ms_si": fdopt.QuadraticSI(1e-12), "seed": 1, **options}
    return fdopt.random_cell("street", len(duplex), BAND, duplex=duplex, **options)


def rough_cell(seed, duplex, size, bs_duplex="full", snr_db=(0, 20), profile=fdopt.QuadraticSI):
    """Faded, with unequal budgets and noise, and SI and cross gains from slight to crushing."""
    rng, count = np.random.default_rng(seed), len(duplex)

    def level(low, high):
        return 10 ** (rng.uniform(low, high) / 10)

    bs = {"bs_si": level(-10, 10), "bs_noise": 1, "bs_budget": size}
    links = [
        fdopt.Link(
            uplink_gain=level(*snr_db) * rng.exponential(size=size),
            downlink_gain=level(*snr_db) * rng.exponential(size=size),
            ms_si=profile(level(-5, 20)),
            ms_noise=level(-3, 3),
            ms_budget=size * level(-3, 3),
            **bs,
        )
        for _ in duplex
    ]
    cross_gain = level(-10, 25) * rng.exponential(size=(count, count, size))
    return fdopt.Cell(links, cross_gain=cross_gain, duplex=duplex, bs_duplex=bs_duplex)


def true_rates(cell, senders, receivers, p_m, p_b, c):
    """Each handset's rates from watts, shape (N, 2, ...) for powers of shape (K, ...)."""
    rates = np.zeros((len(cell.links), 2, *np.shape(p_m)[1:]))
    for k, (i, j) in enumerate(zip(senders, receivers, strict=True)):
        leak, loud = 0, p_b[k] * (j >= 0)
        if i >= 0:
            link = cell.links[i]
            noise = link.bs_noise[k] + link.bs_si[k] * loud
            rates[i, 0] += np.log2(1 + link.uplink_gain[k] * p_m[k] / noise)
            leak = p_m[k] * (link.ms_si(k + 1.0, c[i]) if i == j else cell.cross_gain[i, j, k])
        if j >= 0:
            link = cell.links[j]
            rates[j, 1] += np.log2(1 + link.downlink_gain[k] * loud / (link.ms_noise[k] + leak))
    return rates


def keeps_the_rules(cell, senders, receivers):
    up, down = set(senders) - {-1}, set(receivers) - {-1}
    barred = {"full": set(), "half": up & down, "uplink": down, "downlink": up}
    if any(n in barred[duplex] for n, duplex in enumerate(cell.duplex)):
        return False
    if cell.bs_duplex == "subband":
        return all(min(pair) < 0 for pair in zip(senders, receivers, strict=True))
    return cell.bs_duplex == "full" or not (up and down)


def assert_sound(cell, slot):
    """The slot keeps the budgets and the rules, and the rates are its own."""
    senders, receivers = slot.uplink_user, slot.downlink_user
    assert keeps_the_rules(cell, senders, receivers)
    assert np.array_equal(slot.p_m > 0, senders >= 0) and slot.p_m.min() >= 0
    assert np.array_equal(slot.p_b > 0, receivers >= 0) and slot.p_b.min() >= 0
    for n, link in enumerate(cell.links):
        assert slot.p_m[senders == n].sum() <= link.ms_budget and slot.p_b.sum() <= link.bs_budget
        assert 1 <= slot.c[n] <= link.num_channels
    rates = true_rates(cell, senders, receivers, slot.p_m, slot.p_b, slot.c)
    assert slot.user_rates == pytest.approx(rates, rel=1e-9, abs=1e-11)
    assert slot.objective_value == pytest.approx((slot.weights * rates).sum(), rel=1e-9, abs=1e-11)


def assert_sound_schedule(cell, plan):
    """Each slot is sound, and the means are those of the slots and their shares."""
    assert plan.shares.min() > 0 and plan.shares.sum() == pytest.approx(1, abs=1e-12)
    rates, watts = 0, 0
    for share, slot in zip(plan.shares, plan.slots, strict=True):
        assert_sound(cell, slot)
        users = slot.uplink_user, slot.downlink_user
        rates += share * true_rates(cell, *users, slot.p_m, slot.p_b, slot.c)
        sent = [slot.p_m[users[0] == n].sum() for n in range(len(cell.links))]
        watts += share * np.array([*sent, slot.p_b.sum()])
    assert plan.user_rates == pytest.approx(rates, rel=1e-9, abs=1e-11)
    assert [*plan.ms_watts, plan.bs_watts] == pytest.approx(watts, rel=1e-9, abs=0)


def every_slot(cell, rates=true_rates):
    """For two channels: the rates (N, 2, M) and watts (N + 1, M) of each assignment, over a grid
    of powers and notches."""
    count, budgets = len(cell.links), np.array([link.ms_budget for link in cell.links] + [0])
    parts = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    shared = np.array([[*parts, 0.1, 0.3, 0, 0], [*(1 - parts), 0, 0, 0.1, 0.3]])
    apart = np.array([[1, 1, 1, 0.3, 0.1, 0.3], [1, 0.3, 0.1, 1, 1, 0.3]])
    for users in product(range(-1, count), repeat=4):
        senders, receivers = np.reshape(users, (2, 2))
        if keeps_the_rules(cell, senders, receivers):
            x = shared if senders[0] == senders[1] else apart
            first, second, c = np.mgrid[: x.shape[1], : shared.shape[1], 1:2:5j].reshape(3, -1)
            p_m = x[:, first.astype(int)] * budgets[senders, None]
            p_b = (
                shared[:, second.astype(int)] * cell.links[0].bs_budget * (receivers[:, None] >= 0)
            )
            notches = [
                c if senders[0] == senders[1] else 1.0 + (n != senders[0]) for n in range(count)
            ]
            watts = [p_m[senders == n].sum(axis=0) for n in range(count)] + [p_b.sum(axis=0)]
            yield rates(cell, senders, receivers, p_m, p_b, notches), np.array(watts)
