"""Real radios: reference rows, random ones, and rates that share no code with fdopt's."""

from dataclasses import replace

import numpy as np
import pytest

import fdopt
from tests.support import reference


def rows(*needs, kinds=("link", "slot", "schedule")):
    chosen = (row for row in reference("radios") if row["needs"] in needs and row["kind"] in kinds)
    return [pytest.param(row, id=f"{row['kind']}: {row['name']}") for row in chosen]


def cell_of(row):
    arguments, links = dict(row["cell"]), []
    for link in map(dict, arguments.pop("links")):
        for name, value in link.items():
            if name.endswith("modem"):
                link[name] = fdopt.Modem(**value)
            elif isinstance(value, dict):
                link[name] = fdopt.MimoChannel(
                    np.array(value["real"]) + 1j * np.array(value["imag"])
                )
        links.append(fdopt.Link(ms_si=fdopt.QuadraticSI(link.pop("g_m")), **link))
    return fdopt.Cell(links, **arguments)


def with_modem(radio, modem):
    if isinstance(radio, fdopt.Cell):
        return replace(radio, links=[with_modem(link, modem) for link in radio.links])
    return replace(radio, uplink_modem=modem, downlink_modem=modem)


def with_antennas(link, bs, ms, seed):
    rng, shape = np.random.default_rng(seed), (link.num_channels, bs, ms)
    up, down = (rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))) / np.sqrt(2)
    return replace(
        link,
        uplink_gain=fdopt.MimoChannel(up * np.sqrt(link.uplink_gain)[:, None, None]),
        downlink_gain=fdopt.MimoChannel(down.mT * np.sqrt(link.downlink_gain)[:, None, None]),
    )


def carried(gains, modem, z):
    """The rate of streams with these gains (..., S) at the power z, by bisection on the water."""
    gains, z = np.asarray(gains) / 10 ** (modem.snr_gap_db / 10), np.asarray(z, float)[..., None]
    if gains.shape[-1] > 1:
        floors = 1 / np.maximum(gains, 1e-100)
        depths = (2.0**modem.max_bits - 1) * floors
        low, high = 0 * (z + floors[..., :1]), z + floors.max(axis=-1, keepdims=True) + 0 * z
        low, high = low + floors.min(axis=-1, keepdims=True), 2 * high
        for _ in range(70):
            level = np.sqrt(low * high)
            is_over = np.clip(level - floors, 0, depths).sum(axis=-1, keepdims=True) > z
            low, high = np.where(is_over, low, level), np.where(is_over, level, high)
        z = np.clip(low - floors, 0, depths)
    return modem.efficiency * np.minimum(np.log2(1 + gains * z), modem.max_bits).sum(axis=-1)


def eigenvalues(gain):
    if not isinstance(gain, fdopt.MimoChannel):
        return gain[:, None]
    h = gain.matrices if gain.matrices.shape[1] < gain.matrices.shape[2] else gain.matrices.mT
    return np.linalg.eigvalsh(h @ h.conj().mT).clip(0)


def link_rates(link, p_m, p_b, c):
    """Each channel's uplink and downlink rates, over any leading axes of the powers."""
    si = link.ms_si(np.arange(1.0, link.num_channels + 1), c)
    from_ms = p_m + link.ms_leakage * np.mean(p_m, axis=-1, keepdims=True)
    from_bs = p_b + link.bs_leakage * np.mean(p_b, axis=-1, keepdims=True)
    up, down = p_m / (link.bs_noise + link.bs_si * from_bs), p_b / (link.ms_noise + si * from_ms)
    return np.array(
        [
            carried(eigenvalues(link.uplink_gain), link.uplink_modem, up),
            carried(eigenvalues(link.downlink_gain), link.downlink_modem, down),
        ]
    )


def slot_rates(cell, senders, receivers, p_m, p_b, c):
    """Each handset's rates, shape (N, 2, ...) for powers of shape (K, ...)."""
    rates, bs = np.zeros((len(cell.links), 2, *np.shape(p_m)[1:])), cell.links[0]
    senders, receivers, count = np.asarray(senders), np.asarray(receivers), len(senders)
    spread = [
        link.ms_leakage * p_m[senders == n].sum(0) / count for n, link in enumerate(cell.links)
    ]
    from_bs = bs.bs_leakage * p_b[receivers >= 0].sum(0) / count
    for k, (i, j) in enumerate(zip(senders, receivers, strict=True)):
        if i >= 0:
            link, noise = (
                cell.links[i],
                bs.bs_noise[k] + bs.bs_si[k] * (p_b[k] * (j >= 0) + from_bs),
            )
            rates[i, 0] += carried(
                eigenvalues(link.uplink_gain)[k], link.uplink_modem, p_m[k] / noise
            )
        if j >= 0:
            link = cell.links[j]
            paths = [
                link.ms_si(k + 1.0, c[j]) if n == j else g[j, k]
                for n, g in enumerate(cell.cross_gain)
            ]
            leaked = sum(path * watts for path, watts in zip(paths, spread, strict=True))
            z = p_b[k] / (link.ms_noise[k] + paths[i] * p_m[k] * (i >= 0) + leaked)
            rates[j, 1] += carried(eigenvalues(link.downlink_gain)[k], link.downlink_modem, z)
    return rates


def assert_true(radio, result):
    """The result keeps the budgets, and its rates are those of its powers."""
    if isinstance(result, fdopt.Schedule):
        for slot in result.slots:
            assert_true(radio, slot)
    elif isinstance(radio, fdopt.Cell):
        point = result.uplink_user, result.downlink_user, result.p_m, result.p_b, result.c
        assert fdopt.evaluate_cell(radio, *point).rate == pytest.approx(result.rate)
        assert result.user_rates == pytest.approx(slot_rates(radio, *point), rel=1e-8, abs=1e-9)
    else:
        assert result.p_m.sum() <= radio.ms_budget and result.p_b.sum() <= radio.bs_budget
        rates = link_rates(radio, result.p_m, result.p_b, result.c)
        assert [result.uplink_rates, result.downlink_rates] == pytest.approx(rates, 1e-8, 1e-9)


def assert_reaches(row, gap):
    """The row's best known value is reached to 1%, and lies under a bound that is within `gap`."""
    cell, known, options = cell_of(row), row["best_known"]["value"], {}
    if "weights" in row:
        options["weights"] = row["weights"]
    if "floor" in row:
        options["constraints"] = [fdopt.constraints.MinFlow(row["floor"])]
    if row.get("objective") == "least_flow":
        options["objective"] = fdopt.objectives.MaxMin()
    if row.get("objective") == "served":
        options["objective"] = fdopt.objectives.ServedDemand(row["demand"])
    radio = cell.links[0] if row["kind"] == "link" else cell
    search = {"link": fdopt.global_maximum_rate, "slot": fdopt.cell_maximum_rate}
    best = search.get(row["kind"], fdopt.schedule)(radio, **options, gap=gap)
    assert_true(radio, best)
    assert best.gap <= gap and best.objective_value >= 0.99 * known and best.upper_bound >= known
    if "floor" in row:
        assert best.user_rates[cell.has_flow].min() >= row["floor"] * (1 - 1e-6)
