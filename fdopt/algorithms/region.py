"""The OFDM capacity region, from inside and from outside."""

import numpy as np

from fdopt.algorithms.global_maximum_rate import global_maximum_rate
from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.link import Link
from fdopt.model.region import CapacityRegion
from fdopt.units import Array

__all__ = ["CapacityRegion", "capacity_region"]  # pickles seek the first here

SAME_WEIGHTS = 1e-3  # unit weights that are this near would find the same point again


def capacity_region(
    link: Link, *, points: int = 17, gap: float = 1e-3, c: float | None = None
) -> CapacityRegion:
    """Maximise weighted sums of the two rates: the points lie inside, and the bounds outside.

    Args:
        link: The link.
        points: How many pairs of weights to solve, the two axes included. Each new pair faces the
            edge of `inner` that lies furthest from `outer`.
        gap: The gap of each, as for `global_maximum_rate`.
        c: Fixes the notch. By default each allocation has its own.
    """
    num_points = checks.integer("points", points, 2)
    solved: list[Allocation] = []
    weights, tried = [np.array([1.0, 0.0]), np.array([0.0, 1.0])], []
    while weights and len(solved) < num_points:
        tried.append(weights.pop())
        solved.append(global_maximum_rate(link, gap=gap, c=c, weights=tuple(tried[-1])))
        tdd = np.diag([solved[0].tdd_uplink_rate, solved[0].tdd_downlink_rate])
        inner = _hull(np.array([*tdd, *[(one.uplink_rate, one.downlink_rate) for one in solved]]))
        outer = _cut(
            tdd, tried, [np.inf if one.upper_bound is None else one.upper_bound for one in solved]
        )
        weights = weights or _next_weights(inner, outer, tried)
    return CapacityRegion(inner, outer, tdd, tuple(solved))


def _hull(rates: Array) -> Array:
    """The upper boundary of the convex hull, from the uplink axis to the downlink axis."""
    ends = np.diag(rates.max(axis=0))
    hull = [ends[0]]
    for point in [*rates[np.lexsort((rates[:, 1], -rates[:, 0]))], ends[1]]:
        while len(hull) > 1 and np.linalg.det([hull[-1] - hull[-2], point - hull[-1]]) <= 0:
            hull.pop()
        if (point != hull[-1]).any():
            hull.append(point)
    return np.array(hull)


def _cut(tdd: Array, weights: list[Array], bounds: list[float]) -> Array:
    """The rectangle that no SI at all would give, cut by each weights·rates ≤ bound."""
    corners = [tdd[0], tdd.sum(axis=0), tdd[1]]
    for weight, bound in zip(weights, bounds, strict=True):
        over = [weight @ corner - bound for corner in corners]
        kept = [corners[0]]  # TDD's own corners are feasible, so no bound cuts them off
        for i in range(1, len(corners)):
            if over[i - 1] * over[i] < 0:
                part = over[i - 1] / (over[i - 1] - over[i])
                kept.append(corners[i - 1] + part * (corners[i] - corners[i - 1]))
            if over[i] <= 0 or i == len(corners) - 1:
                kept.append(corners[i])
        corners = kept
    return np.array(corners)


def _next_weights(inner: Array, outer: Array, tried: list[Array]) -> list[Array]:
    edges = np.diff(inner, axis=0)
    normals = np.abs(edges[:, ::-1]) / np.linalg.norm(edges, axis=1, keepdims=True)
    distances = (outer @ normals.T).max(axis=0) - (inner[1:] * normals).sum(axis=1)
    widest_first = normals[np.argsort(-distances)]
    untried = [one for one in widest_first if np.abs(tried - one).max(axis=1).min() > SAME_WEIGHTS]
    return untried[:1]
