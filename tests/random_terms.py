"""Random terms, each written twice: in cvxpy as a user would, and in plain numpy."""

import functools
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import fdopt
from tests.support import power_grid


def state(link, p_m, p_b, c):
    """A view's names as numbers, over any leading axes, by the paper's formula."""
    si = link.ms_si(np.arange(1.0, link.num_channels + 1), c)
    p_m, p_b = np.broadcast_arrays(p_m, p_b)
    up = np.log2(1 + link.uplink_gain * p_m / (link.bs_noise + link.bs_si * p_b))
    down = np.log2(1 + link.downlink_gain * p_b / (link.ms_noise + si * p_m))
    sums = {"U": up.sum(-1), "D": down.sum(-1), "watts": (p_m + p_b).sum(-1)}
    return SimpleNamespace(p_m=p_m, p_b=p_b, up=up, down=down, c=c + 0 * sums["U"], si=si, **sums)


def quantities(link, rng):
    """Name: (in cvxpy, in numpy, +1 if it may have a ceiling or −1 a floor)."""
    size = link.num_channels
    w, k = rng.exponential(size=size), int(rng.integers(size))
    ms, bs = link.ms_budget, link.bs_budget
    return {
        "uplink": (lambda v: v.uplink_rate, lambda s: s.U, -1),
        "downlink": (lambda v: v.downlink_rate, lambda s: s.D, -1),
        "one rate": (lambda v: v.downlink_rates[k], lambda s: s.down[..., k], -1),
        "each rate": (lambda v: v.uplink_rates, lambda s: s.up, -1),
        "capped": (
            lambda v: cp.sum(cp.minimum(v.uplink_rates, 2)),
            lambda s: np.minimum(s.up, 2).sum(-1),
            -1,
        ),
        "each downlink": (lambda v: v.downlink_rates, lambda s: s.down, -1),
        "SINR": (
            lambda v: cp.multiply(link.downlink_gain, v.p_b) - cp.multiply(v.ms_si, v.p_m) / 100,
            lambda s: link.downlink_gain * s.p_b - s.si * s.p_m / 100,
            -1,
        ),
        "battery": (lambda v: cp.sum(v.p_m), lambda s: s.p_m.sum(-1), 1),
        "total": (lambda v: v.watts, lambda s: s.watts, 1),
        "power floor": (lambda v: w @ v.p_m, lambda s: s.p_m @ w, -1),
        "floor on one": (lambda v: v.p_b[k], lambda s: s.p_b[..., k], -1),
        "mask on one": (lambda v: v.p_m[k], lambda s: s.p_m[..., k], 1),
        "mask": (lambda v: v.p_b, lambda s: s.p_b, 1),
        "norm": (lambda v: cp.norm(v.p_m), lambda s: np.linalg.norm(s.p_m, axis=-1), 1),
        "squares": (lambda v: cp.sum_squares(v.p_b), lambda s: (s.p_b**2).sum(-1), 1),
        "roots": (lambda v: cp.sum(cp.sqrt(v.p_m)), lambda s: np.sqrt(s.p_m).sum(-1), -1),
        "balance": (
            lambda v: cp.norm1(v.p_m / ms - v.p_b / bs),
            lambda s: np.abs(s.p_m / ms - s.p_b / bs).sum(-1),
            1,
        ),
        "SI": (lambda v: v.ms_si @ v.p_m, lambda s: s.p_m @ s.si, 1),
        "c from above": (lambda v: v.c, lambda s: s.c, 1),
        "c from below": (lambda v: v.c, lambda s: s.c, -1),
        "c and power": (lambda v: v.c * cp.sum(v.p_m), lambda s: s.c * s.p_m.sum(-1), 1),
        "c plus power": (
            lambda v: v.c - cp.sum(v.p_b) / bs,
            lambda s: s.c - s.p_b.sum(-1) / bs,
            -1,
        ),
        "equality": (lambda v: v.p_m[k], lambda s: s.p_m[..., k], 0),
    }


def limits_met_by(link, rng, point, count, room=0.0):
    """Constraints that the point meets with this relative room, and a check of them in numpy."""
    every = quantities(link, rng)
    chosen = {name: every[name] for name in rng.choice(list(every), count, replace=False).tolist()}
    limits = {
        name: plain(point) + sign * room * np.abs(plain(point))
        for name, (_, plain, sign) in chosen.items()
    }

    def constraint(name, v):
        x, limit = chosen[name][0](v), limits[name]
        return {1: x <= limit, 0: x == limit, -1: x >= limit}[chosen[name][2]]

    def meets(s, tolerance=0.0):
        met = np.ones(s.U.shape, bool)
        for name, (_, plain, sign) in chosen.items():
            excess = plain(s) - limits[name]
            excess = sign * excess if sign else np.abs(excess)
            size = np.abs(limits[name]) + (name in ("balance", "c plus power")) * link.num_channels
            met &= (excess <= tolerance * size).reshape(*met.shape, -1).all(-1)
        return met

    return {name: functools.partial(constraint, name) for name in chosen}, meets


def objectives(link):
    """Name: (in cvxpy, in numpy)."""
    watts = link.ms_budget + link.bs_budget
    return {
        "sum": (None, lambda s: s.U + s.D),
        "max-min": (lambda v: cp.min(v.flows), lambda s: np.minimum(s.U, s.D)),
        "logs": (
            lambda v: cp.sum(cp.log(0.1 + v.flows)),
            lambda s: np.log(0.1 + s.U) + np.log(0.1 + s.D),
        ),
        "capped": (
            fdopt.objectives.CappedRate(2),
            lambda s: (np.minimum(s.up, 2) + np.minimum(s.down, 2)).sum(-1),
        ),
        "least power": (lambda v: -v.watts, lambda s: -s.watts),
        "priced power": (
            lambda v: v.downlink_rate - 3 * v.watts / watts,
            lambda s: s.D - 3 * s.watts / watts,
        ),
        "efficiency": (
            lambda v: cp.sum(v.flows) / (v.watts + watts / 10),
            lambda s: (s.U + s.D) / (s.watts + watts / 10),
        ),
    }


def brute_force(link, value, meets=lambda s: True, *, steps, notches):
    """The best value over a grid of powers and notches, or −inf."""
    size = link.num_channels
    p_m, p_b = power_grid(size, link.ms_budget, steps), power_grid(size, link.bs_budget, steps)
    states = (state(link, p_m[:, None], p_b, c) for c in notches)
    return max(np.where(meets(s), value(s), -np.inf).max() for s in states)
