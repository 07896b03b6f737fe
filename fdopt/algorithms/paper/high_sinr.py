"""The paper's Algorithm 2, and the equal-power baseline."""

import time

import numpy as np
import scipy.optimize

from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.band import middle
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised, Point, within_budget
from fdopt.model.rates import allocate
from fdopt.model.result import Stats
from fdopt.units import Array

ROOT_ERROR = 1e-14  # in log q, so that the powers sum to the budget up to rounding


def hsinr_maximum_rate(link: Link, *, c: float | None = None) -> Allocation:
    """The paper's Algorithm 2, which maximises the high-SINR approximation of the sum rate.

    The BS spreads its power equally. The MS's powers x, in equal shares, are those with
    x·(1 + s·x) = q on every channel, for the one q at which they sum to K; s is the channel's
    SI-to-noise ratio at equal power. The time is linear in K, and the rates are the true ones.

    Args:
        link: The link.
        c: The notch. By default the middle of the band, (K + 1)/2, as in the paper.
    """
    started, normalised = time.perf_counter(), Normalised.of(link)
    normalised.require_papers("Algorithm 2", "Use global_maximum_rate, or equal_power.")
    c = _notch(normalised, c)
    s = normalised.s(c)

    def powers(log_q: float) -> Array:
        q = np.exp(log_q)
        return 2 * q / (1 + np.sqrt(1 + 4 * q * s))

    # Every x is under 1 at q = 1/2, and over 1 at q = 2·(1 + max s).
    bracket = np.log(0.5), np.log(2 * (1 + s.max()))
    log_q = scipy.optimize.brentq(lambda log_q: powers(log_q).mean() - 1, *bracket, xtol=ROOT_ERROR)
    point = Point(within_budget(powers(log_q)), np.ones(normalised.num_channels), c)
    stats = Stats(seconds=time.perf_counter() - started)
    return allocate(normalised, point, "high-sinr", "converged", stats=stats)


def equal_power(link: Link, *, c: float | None = None) -> Allocation:
    """The baseline: each station spreads its budget equally over the channels.

    Args:
        link: The link.
        c: The notch. By default the middle of the band, (K + 1)/2.
    """
    normalised = Normalised.of(link)
    equal = np.ones(normalised.num_channels)
    return allocate(normalised, Point(equal, equal, _notch(normalised, c)), "equal", "evaluated")


def _notch(link: Normalised, c: float | None) -> float:
    return middle(link.num_channels) if c is None else checks.notch(c, link.num_channels)
