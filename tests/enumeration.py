"""The best slot of a tiny cell under terms, by a search of the powers of every assignment.

It shares no code with fdopt's. What it finds is feasible, so no true bound is under it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import fdopt
from fdopt import constraints, objectives
from tests.cells import keeps_the_rules, rough_cell
from tests.radios import eigenvalues, slot_rates, with_antennas, with_modem

CAPPED = fdopt.Modem(snr_gap_db=2, max_bits=2.5, efficiency=0.9)
MISS = 1e6  # what a unit of violation costs, which ranks every feasible point first


@dataclass
class Terms:
    """`options` go to fdopt. `value` and `slacks` say the same in numpy, of a `view`."""

    options: dict = field(default_factory=dict)
    value: Callable = lambda v: v.flows.sum(axis=0)
    slacks: Callable = lambda v: []
    peak: float = np.inf


def real_cell(seed, duplex, size, bs_duplex="full", *, leaks="", law="", layout=None, **options):
    """`leaks` names the stations that leak, by 3% to 50%. `law` may have "cap" and "antennas"."""
    cell, rng = (
        rough_cell(seed, duplex.split(), size, bs_duplex, **options),
        np.random.default_rng(seed),
    )
    bs, *ms = 10 ** rng.uniform(-1.5, -0.3, cell.num_handsets + 1)
    links = [
        replace(
            link,
            ms_leakage=share * ("ms" in leaks),
            bs_leakage=bs * ("bs" in leaks),
            bs_si=link.bs_si * (10 if "bs" in leaks else 1),
        )
        for link, share in zip(cell.links, ms, strict=True)
    ]
    if "antennas" in law:
        links = [with_antennas(link, 2, 2 - n % 2, seed + n) for n, link in enumerate(links)]
    cell = replace(cell, links=links, layout=layout)
    return with_modem(cell, CAPPED) if "cap" in law else cell


def keeps_the_layout(layout, senders, receivers):
    """For a layout with one letter for each channel, or one for all."""
    letters = (layout or "F") * len(senders)
    return all(
        (i < 0 or letter in "UF") and (j < 0 or letter in "DF")
        for letter, i, j in zip(letters, senders, receivers, strict=False)
    )


def view(cell, senders, receivers, p_m, p_b, c):
    """A slot's totals, with any further axes of the powers last."""
    rates, handsets = slot_rates(cell, senders, receivers, p_m, p_b, c), range(cell.num_handsets)
    ms_watts = np.array([p_m[senders == n].sum(axis=0) for n in handsets])
    counts = [[(p_m[senders == n] > 0).sum(0), (p_b[receivers == n] > 0).sum(0)] for n in handsets]
    return SimpleNamespace(
        user_rates=rates,
        flows=rates[cell.has_flow],
        ms_watts=ms_watts,
        bs_watts=p_b.sum(axis=0),
        watts=ms_watts.sum(axis=0) + p_b.sum(axis=0),
        user_channels=np.array(counts),
        p_m=p_m,
        p_b=p_b,
        c=c,
    )


def assignments(cell):
    """All that no further user fits into. A power of zero gives the rest."""
    count, size = cell.num_handsets, cell.num_channels
    valid = {
        users
        for users in product(range(-1, count), repeat=2 * size)
        if keeps_the_rules(cell, users[:size], users[size:])
        and keeps_the_layout(cell.layout, users[:size], users[size:])
    }
    for users in sorted(valid):
        idle = (k for k, user in enumerate(users) if user < 0)
        if not any((*users[:k], n, *users[k + 1 :]) in valid for k in idle for n in range(count)):
            yield np.reshape(users, (2, size))


def merits(cell, terms, users, points):
    """Each column of `points` is a level from 0 to 1 for every power, then for every notch."""
    size, points = cell.num_channels, points.clip(0, 1)
    parts = points[: 2 * size].reshape(2, size, -1) ** 3 * (users >= 0)[..., None]
    p_m, p_b = np.zeros_like(parts)
    for n, link in enumerate(cell.links):
        own = parts[0, users[0] == n]
        p_m[users[0] == n] = link.ms_budget * own / np.maximum(own.sum(axis=0), 1)
    p_b = cell.links[0].bs_budget * parts[1] / np.maximum(parts[1].sum(axis=0), 1)
    powers = np.minimum([p_m, p_b], terms.peak)
    seen = view(cell, *users, *powers, 1 + (size - 1) * points[2 * size :])
    missed = sum(np.maximum(-np.atleast_2d(slack), 0).sum(axis=0) for slack in terms.slacks(seen))
    return np.where(missed > 0, -MISS * (1 + missed), terms.value(seen))


def best_of_all(cell, terms, finalists=4, rounds=25):
    """The cross-entropy method, on the assignments whose random points do best. −inf if none."""
    rng, length = np.random.default_rng(0), 2 * cell.num_channels + cell.num_handsets
    first = rng.uniform(-0.25, 1.25, (length, 600))
    ranked = sorted(assignments(cell), key=lambda users: -merits(cell, terms, users, first).max())
    best = -np.inf
    for users in ranked[:finalists]:
        points = first
        for _ in range(rounds):
            values = merits(cell, terms, users, points)
            elite = points[:, np.argsort(-values)[:30]].clip(-0.1, 1.1)
            steps = (elite - elite[:, :1]) @ rng.normal(size=(30, 270)) / np.sqrt(30)
            points, best = np.c_[elite, elite[:, :1] + steps], max(best, values.max())
    return best if best > -MISS else -np.inf


def assert_obeys(cell, terms, slot):
    """The slot keeps the rules, the layout and the terms, and its figures are its own."""
    users = slot.uplink_user, slot.downlink_user
    seen = view(cell, *users, slot.p_m, slot.p_b, slot.c)
    assert keeps_the_rules(cell, *users) and keeps_the_layout(cell.layout, *users)
    assert np.array_equal(np.array([slot.p_m, slot.p_b]) > 0, np.array(users) >= 0)
    assert np.all(seen.ms_watts <= [link.ms_budget for link in cell.links])
    assert seen.bs_watts <= cell.links[0].bs_budget
    assert max(slot.p_m.max(), slot.p_b.max()) <= terms.peak * (1 + 1e-9)
    np.testing.assert_allclose(slot.user_rates, seen.user_rates, 1e-8, 1e-9)
    np.testing.assert_allclose(slot.objective_value, terms.value(seen), 1e-7, 1e-8)
    assert all(np.min(slack) >= -1e-5 for slack in terms.slacks(seen))


def _floored(rate, objective=None, **more):
    options = {"constraints": [constraints.MinFlow(rate)], "objective": objective}
    return Terms(options, slacks=lambda v: [v.flows - rate], **more)


CELL_TERMS = {
    "plain": Terms(),
    "floors": _floored(0.6),
    "least flow": Terms({"objective": objectives.MaxMin()}, lambda v: v.flows.min(axis=0)),
    "geometric mean": Terms(
        {"objective": lambda v: cp.geo_mean(v.flows)},
        lambda v: v.flows.prod(axis=0) ** (1 / len(v.flows)),
    ),
    "queues": Terms(
        {"objective": objectives.ServedDemand(2.2)}, lambda v: np.minimum(v.flows, 2.2).sum(axis=0)
    ),
    "peak": Terms({"constraints": [constraints.PeakPower(0.4)]}, peak=0.4),
    "cap on blocks": Terms(
        {"constraints": [lambda v: cp.sum(v.user_channels, axis=1) <= 1]},
        slacks=lambda v: [1 - v.user_channels.sum(axis=1)],
    ),
    "charge on blocks": Terms(
        {"objective": lambda v: cp.sum(v.flows) - 1.3 * cp.sum(v.user_channels)},
        lambda v: v.flows.sum(axis=0) - 1.3 * v.user_channels.sum(axis=(0, 1)),
    ),
    "energy efficiency": Terms(
        {"objective": objectives.EnergyEfficiency(1)}, lambda v: v.flows.sum(axis=0) / (1 + v.watts)
    ),
    "efficiency over floors": _floored(
        0.4, objectives.EnergyEfficiency(0.5), value=lambda v: v.flows.sum(axis=0) / (0.5 + v.watts)
    ),
    "least power": _floored(0.5, objectives.LeastPower(), value=lambda v: -v.watts),
    "busy stations": Terms(
        {"constraints": [lambda v: v.bs_watts >= 1.5, lambda v: v.ms_watts[0] >= 0.5]},
        slacks=lambda v: [v.bs_watts - 1.5, v.ms_watts[0] - 0.5],
    ),
}


def link_terms(link):
    """Terms on a link, whose `view` is that of its cell of one handset."""
    k = np.arange(1.0, link.num_channels + 1)

    def column(values, like):
        return np.reshape(values, (-1, *[1] * (like.ndim - 1)))

    def ms_residual(v):
        si = link.ms_si(column(k, v.p_m), v.c[0])
        return si * (v.p_m + link.ms_leakage * v.p_m.mean(axis=0))

    def bs_residual(v):
        return column(link.bs_si, v.p_b) * (v.p_b + link.bs_leakage * v.p_b.mean(axis=0))

    def sinr_over(level):
        up, down = (eigenvalues(x)[0].max() for x in (link.uplink_gain, link.downlink_gain))
        return lambda v: [
            up * v.p_m[0] - level * (link.bs_noise[0] + bs_residual(v)[0]),
            down * v.p_b[0] - level * (link.ms_noise[0] + ms_residual(v)[0]),
        ]

    def radiated(v):
        return 0.2 * (1 + link.ms_leakage) * v.ms_watts[0] + (1 + link.bs_leakage) * v.bs_watts

    shared = "plain", "floors", "least flow", "queues", "peak", "energy efficiency", "least power"
    return {name: CELL_TERMS[name] for name in shared} | {
        "SINR": Terms(
            {"constraints": [constraints.MinSINR(-6, "both", [1])]}, slacks=sinr_over(10**-0.6)
        ),
        "SI at the MS": Terms(
            {"constraints": [constraints.ResidualSICap(0.3)]},
            slacks=lambda v: [0.3 - ms_residual(v).sum(axis=0)],
        ),
        "SI at the BS": Terms(
            {"constraints": [constraints.ResidualSICap(1, "bs", per_channel=True)]},
            slacks=lambda v: [1 - bs_residual(v)],
        ),
        "third party": Terms(
            {"constraints": [constraints.InterferenceCap(0.5, 0.2, 1)]},
            slacks=lambda v: [0.5 - radiated(v)],
        ),
    }


def assert_agrees(cell, terms, gap=1e-2):
    """fdopt's slot is true and proven, and its bound is over the best of all assignments."""
    found, best = best_of_all(cell, terms), fdopt.cell_maximum_rate(cell, **terms.options, gap=gap)
    assert_obeys(cell, terms, best)
    assert best.status == "optimal" and best.gap <= gap
    assert best.upper_bound >= found >= best.objective_value - gap * abs(found)
    return best
