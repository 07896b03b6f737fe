"""Reference links, random links, and independent truth for the tests."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import fdopt
from fdopt.convex.solvers import is_installed

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
LAYOUTS = sorted((DATA / "traces").iterdir())
PROBLEMS = ROOT / "problems"
MEASURED = ROOT.parent / "shared" / "measured"

needs_measurements = pytest.mark.skipif(not MEASURED.is_dir(), reason="no real measurements here")
needs_ecos = pytest.mark.skipif(not is_installed("ECOS"), reason="ECOS is not installed")
CVXPY_SOLVERS = [pytest.param("ECOS", marks=needs_ecos), "SCS", "CLARABEL"]

# A Dask cluster on the loopback address, with no dashboard.
LOCAL_ONLY = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def reference_rows(*names):
    return [
        pytest.param(row, id=f"{name}-{index}", marks=[needs_measurements] if "file" in row else [])
        for name in names
        for index, row in enumerate(reference(name))
    ]


def link_of(row):
    if "file" in row:
        return fdopt.load_link(MEASURED / row["file"])
    if "link" not in row:
        return fdopt.paper_link(row["num_channels"], row["snr_db"])
    arguments = dict(row["link"])
    return fdopt.Link(ms_si=fdopt.QuadraticSI(arguments.pop("g_m")), **arguments)


def unit_link(a, b, ms_si, t):
    """A link in normalised units: watts are equal shares, and gains are ratios to the noise."""
    size = len(a)
    return fdopt.Link(
        uplink_gain=a,
        downlink_gain=b,
        ms_si=ms_si,
        bs_si=t,
        ms_noise=1,
        bs_noise=1,
        ms_budget=size,
        bs_budget=size,
    )


PROFILES = ("flat", "quadratic", "circulator", "isolation", "residual")


def random_profile(rng, kind, size, level):
    """A rough profile whose SI is of the order of `level`."""
    band = fdopt.Band(size, 1e9, size * 1e6)
    if kind == "flat":
        return fdopt.FlatSI(level)
    if kind == "quadratic":
        return fdopt.QuadraticSI(level)
    if kind == "circulator":
        return fdopt.CirculatorSI(band, isolation_db=0, group_delay_s=rng.uniform(1, 400) * 1e-9)
    count = int(rng.integers(3, 8 * size + 4))
    steps = np.cumsum(rng.uniform(0.2, 1, count))
    reach = size + 1 if kind == "isolation" else rng.uniform(0.5, size + 1)
    frequency_hz = 1e9 + 1e6 * np.interp(steps, steps[[0, -1]], [-reach, reach])
    gain_db = -rng.uniform(0, 20, count)
    if kind == "isolation":
        trace = fdopt.Trace(frequency_hz, gain_db, np.cumsum(rng.uniform(-60, 20, count)))
        return fdopt.IsolationSI(trace, band)
    notch_hz = frequency_hz[int(rng.integers(1, count - 1))]
    return fdopt.ResidualSI(fdopt.Trace(frequency_hz, gain_db), band, notch_hz=notch_hz)


def random_link(seed, size, kind="quadratic", snr_db=(-20, 70), xinr_db=(-20, 60)):
    """Dead channels, zero SI and very unequal budgets all turn up."""
    rng = np.random.default_rng(seed)

    def level(limits):
        return 10 ** (rng.uniform(*limits) / 10)

    def gains():
        shape = rng.exponential(size=size) * (rng.random(size) > 0.1)
        return level(snr_db) * (shape if seed % 3 else np.ones(size))

    ms_xinr, bs_xinr = level(xinr_db), level(xinr_db) * (rng.random() > 0.1)
    profile = random_profile(rng, kind, size, level=float(rng.random() > 0.1))
    ms_budget, bs_budget = size * ms_xinr, size * level((-30, 30))
    return fdopt.Link(
        uplink_gain=gains() * size / ms_budget,
        downlink_gain=gains() * size / bs_budget,
        ms_si=profile,
        bs_si=bs_xinr * size / bs_budget,
        ms_noise=1,
        bs_noise=1,
        ms_budget=ms_budget,
        bs_budget=bs_budget,
    )


def true_rates(link, p_m, p_b, c):
    """The paper's formula in watts, over any leading axes, sharing no code with fdopt's."""
    si = link.ms_si(np.arange(1.0, link.num_channels + 1), c)
    uplink = np.log2(1 + link.uplink_gain * p_m / (link.bs_noise + link.bs_si * p_b))
    downlink = np.log2(1 + link.downlink_gain * p_b / (link.ms_noise + si * p_m))
    return uplink.sum(axis=-1), downlink.sum(axis=-1)


def power_grid(size, budget, steps):
    """Every way to spend at most the budget, with levels both even and logarithmic."""
    even = np.linspace(0, 1, steps + 1)
    levels = np.unique(np.r_[even, np.geomspace(1e-6, 1 / steps, steps // 3)])
    free = np.stack(np.meshgrid(*[levels] * size), axis=-1).reshape(-1, size)
    free = free[free.sum(axis=1) <= 1 + 1e-12]
    filled = free[free.sum(axis=1) > 0]
    return budget * np.unique(
        np.r_[free, filled / filled.sum(axis=1, keepdims=True)].round(12), axis=0
    )


def local_search(link, rng, weights=(1, 1), c=None):
    """The weighted rate that SLSQP reaches from a random start, made feasible."""
    size, budgets = link.num_channels, np.array([[link.ms_budget], [link.bs_budget]])

    def value(z):
        shares = z[:-1].reshape(2, size).clip(0)
        powers = budgets * shares / np.maximum(shares.sum(axis=1, keepdims=True), size)
        return np.dot(weights, true_rates(link, *powers, c or np.clip(z[-1], 1, size)))

    start = np.r_[size * rng.dirichlet(np.full(size, 0.5), 2).ravel(), rng.uniform(1, size)]
    bounds = [(0, size)] * (2 * size) + [(1, size)]
    found = scipy.optimize.minimize(lambda z: -value(z), start, method="SLSQP", bounds=bounds)
    return value(found.x)


def assert_sound(link, result):
    """The powers are feasible, and the rates are theirs."""
    assert result.p_m.min() >= 0 and result.p_m.sum() <= link.ms_budget
    assert result.p_b.min() >= 0 and result.p_b.sum() <= link.bs_budget
    assert 1 <= result.c <= link.num_channels
    expected = true_rates(link, result.p_m, result.p_b, result.c)
    assert (result.uplink_rate, result.downlink_rate) == pytest.approx(
        expected, rel=1e-9, abs=1e-11
    )


def terms_row(row):
    """The link of a row of terms.json, and its terms as a user would write them."""
    link = link_of({"link": reference("terms")["links"][row["link"]]})
    limits = {
        "ms_watts": lambda v, x: cp.sum(v.p_m) <= x,
        "total_watts": lambda v, x: cp.sum(v.p_m + v.p_b) <= x,
        "min_uplink_rate": lambda v, x: v.uplink_rate >= x,
        "min_downlink_rate": lambda v, x: v.downlink_rate >= x,
        "ms_peak_watts": lambda v, x: v.p_m <= np.array(x),
        "bs_peak_watts": lambda v, x: v.p_b <= np.array(x),
        "leakage": lambda v, x: np.array(x["gain"]) @ v.p_m <= x["watts"],
    }
    objective = {
        "sum": None,
        "max_min": lambda v: cp.minimum(v.uplink_rate, v.downlink_rate),
        "proportional_fairness": lambda v: cp.log(v.uplink_rate) + cp.log(v.downlink_rate),
        "least_power": lambda v: -cp.sum(v.p_m + v.p_b),
        "energy_efficiency": lambda v: (
            (v.uplink_rate + v.downlink_rate) / (cp.sum(v.p_m + v.p_b) + row["circuit_watts"])
        ),
    }[row["objective"]]
    constraints = {
        name: lambda v, name=name, x=x: limits[name](v, x) for name, x in row["constraints"].items()
    }
    return link, {"constraints": constraints, "objective": objective}
