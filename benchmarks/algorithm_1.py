"""Algorithm 1 against a plain cvxpy loop.

The paper's link with K = 33 and Δc = 0.01, which is 3,201 values of c. The loop builds a new
`cvxpy.Problem` from constants for every block, in fdopt's own well-scaled form, and solves it with
the default solver. **The loop is timed on a sample** of 17 values of c, and its time per block is
multiplied by the number of blocks in the whole sweep. "Default" is `maximum_rate(link)`, in which
the kernel screens and cvxpy solves the best c. "Kernel" is `solver="waterfill"`.
"""

import warnings
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

import fdopt
from benchmarks.measure import duration, figure, table, target, timed, typical
from fdopt.algorithms.paper.local_optimum import LEAST_GAIN, MAX_ROUNDS
from fdopt.convex.solvers import resolve
from fdopt.model.conditions import caps, equal_start
from fdopt.model.normalised import Normalised, Point, within_budget
from fdopt.units import Array

SAMPLE_STEP = 2


def rebuilt_block(A: Array, B: Array, s: Array, cap: Array) -> Array:
    """The block of `fdopt.convex.block`, with constants in place of parameters."""
    unit = np.minimum(cap, 1)
    A, s = A * unit, s * unit
    omega, theta = 1 / (1 + s), s / (1 + s)
    terms = np.array([1 + B, A, B * np.maximum(A - s, 0) * omega])
    constant, linear, saturating = terms / terms.sum(axis=0)
    x, u = cp.Variable(A.size), cp.Variable(A.size)
    left, right = x - cp.multiply(omega, u), 1 - cp.multiply(theta, u)
    cone = cp.vstack([cp.multiply(2 * np.sqrt(omega * theta), u), left - right])
    rate = cp.sum(cp.log(constant + cp.multiply(linear, x) + cp.multiply(saturating, u)))
    limits = [x >= 0, x <= np.maximum(cap, 1), unit @ x <= A.size, cp.SOC(left + right, cone)]
    problem = cp.Problem(cp.Maximize(rate), limits)
    with warnings.catch_warnings(action="ignore"):  # the loop accepts an inaccurate solve
        try:
            problem.solve(solver=resolve(None))
        except cp.SolverError:
            problem.solve(solver="SCS")
    return within_budget(unit * x.value, cap)


def rebuilt_loop(link: Normalised, notches: Array) -> tuple[float, int]:
    """The best rate, and the number of blocks solved."""
    best, solves = 0.0, 0
    for c in notches:
        limits, s = caps(link, c), link.s(c)
        point = equal_start(limits, c)
        for _ in range(MAX_ROUNDS):
            x = rebuilt_block(link.a / (1 + link.t * point.y), link.b * point.y, s, limits[0])
            y = rebuilt_block(link.b / (1 + s * x), link.a * x, link.t, limits[1])
            before, point, solves = link.rate(point), Point(x, y, c), solves + 2
            if link.rate(point) - before <= LEAST_GAIN * link.rate(point):
                break
        best = max(best, link.rate(point))
    return best, solves


def run() -> Iterator[str]:
    sweeps, blocks, speed_ups, block_ratios = [], [], [], []
    for snr_db in (0, 10, 20, 30):
        link, name = fdopt.paper_link(33, snr_db), f"{snr_db} dB"
        sample = np.arange(1.0, 34, SAMPLE_STEP)
        (loop_rate, solves), seconds = timed(rebuilt_loop, Normalised.of(link), sample)
        full, full_seconds = typical(fdopt.maximum_rate, link, sweep="full", delta_c=SAMPLE_STEP)
        np.testing.assert_allclose(loop_rate, full.rate, rtol=1e-5)
        kernel, kernel_seconds = typical(fdopt.maximum_rate, link, solver="waterfill")
        _, default_seconds = typical(fdopt.maximum_rate, link)

        rebuilt, compiled = seconds / solves, full_seconds / full.stats.block_solves
        loop_seconds = rebuilt * kernel.stats.block_solves
        speed_ups.append(loop_seconds / default_seconds)
        block_ratios.append(rebuilt / compiled)
        sweeps.append(
            {
                "SNR": name,
                "blocks": f"{kernel.stats.block_solves:,}",
                "loop, scaled": duration(loop_seconds),
                "default": duration(default_seconds),
                "loop / default": figure(speed_ups[-1]),
                "kernel": duration(kernel_seconds),
                "loop / kernel": figure(loop_seconds / kernel_seconds),
            }
        )
        blocks.append(
            {
                "SNR": name,
                "rebuilt block": duration(rebuilt),
                "compiled block": duration(compiled),
                "rebuilt / compiled": figure(block_ratios[-1]),
            }
        )
    yield table(sweeps)
    yield target("the default is at least 500 times as fast as the loop", min(speed_ups) >= 500)
    yield 'One block, from `sweep="full"` on the same sample, with its fallbacks and checks:'
    yield table(blocks)
    yield target("a compiled block is at least twice as fast", min(block_ratios) >= 2)
