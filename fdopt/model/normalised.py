"""A link in the units that solvers can handle.

Watts and gains near 1e-11 break every solver, so all searches work on ratios to the noise, with
powers x (MS) and y (BS) in units of the equal share. Each budget is then K.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.band import channels
from fdopt.model.link import Link
from fdopt.model.mimo import stream_gains
from fdopt.model.profiles import CirculatorSI, QuadraticSI
from fdopt.model.rate_law import RateLaw
from fdopt.units import Array

MAX_TRIMS, AT_TOP = 200, 1e-9  # the rounds of `least_powers`, and the excess that it leaves
QUIET = 1.0, 1.0  # the noise at both receivers, with no leakage


class Point(NamedTuple):
    """Powers in units of the equal share, and the notch."""

    x: Array
    y: Array
    c: float


@dataclass(frozen=True, eq=False)
class Normalised:
    """Per channel, at equal power: the rate law of the uplink and of the downlink, and the
    self-interference-to-noise ratios (XINR) t at the BS and s(c) at the MS."""

    link: Link
    law: RateLaw  # (2, K)
    t: Array
    ms_share: float
    bs_share: float

    @classmethod
    def of(cls, link: Link) -> "Normalised":
        checks.instance("link", link, Link)
        ms_share, bs_share = link.ms_budget / link.num_channels, link.bs_budget / link.num_channels
        up = stream_gains(link.uplink_gain) * ms_share / link.bs_noise[:, None]
        down = stream_gains(link.downlink_gain) * bs_share / link.ms_noise[:, None]
        laws = RateLaw.of(up, link.uplink_modem), RateLaw.of(down, link.downlink_modem)
        t = link.bs_si * bs_share / link.bs_noise
        return cls(link, RateLaw.stacked(laws), t, ms_share, bs_share)

    @cached_property
    def a(self) -> Array:
        """The uplink's SNR: its strongest stream's, over the modem's gap."""
        return np.ascontiguousarray(self.law.gains[0, :, 0])

    @cached_property
    def b(self) -> Array:
        """The downlink's."""
        return np.ascontiguousarray(self.law.gains[1, :, 0])

    @cached_property
    def alone(self) -> Array:
        """Each direction's best powers while the other station is silent, shape (2, K)."""
        return np.array([self.law[side].water_fill(self.num_channels) for side in (0, 1)])

    @cached_property
    def tdd_rates(self) -> Array:
        """Their sum rates."""
        return self.law.rate(self.alone).sum(axis=1)

    @cached_property
    def leakage(self) -> Array:
        """What 1 of the MS's total, and of the BS's, puts on each channel."""
        return np.array([self.link.ms_leakage, self.link.bs_leakage]) / self.num_channels

    @cached_property
    def leaks(self) -> bool:
        return bool(self.leakage.any())

    @property
    def is_papers(self) -> bool:
        """Whether the paper's theorems hold."""
        return self.law.is_shannon and not self.leaks

    def require_papers(self, what: str, remedy: str) -> None:
        if not self.is_papers:
            other = "leakage" if self.leaks else "a cap, an efficiency or several streams"
            raise InputError(
                f"{what} holds only for Shannon's rate on one stream, with no leakage, and this "
                f"link has {other}. {remedy}"
            )

    def noise(self, totals: Array, s: Array) -> Array:
        """At the BS and at the MS, with the leakage of the MS's and the BS's totals: (2, K)."""
        ms, bs = self.leakage * totals
        return np.array([1 + self.t * bs, 1 + s * ms])

    @property
    def num_channels(self) -> int:
        return self.t.size

    @property
    def is_symmetric(self) -> bool:
        """Whether it is certain that mirroring the powers and the notch changes no rate."""
        is_even = type(self.link.ms_si) in (QuadraticSI, CirculatorSI)  # a subclass need not be
        ratios = np.vstack([*self.law.gains.swapaxes(1, 2), self.t, self.link.ms_noise])
        return is_even and np.array_equal(ratios, ratios[:, ::-1])

    def s(self, c: Any) -> Array:
        """The MS's XINR: shape (K,) for one c, or (N, K) for a column of N."""
        return self._xinr(self.link.ms_si(channels(self.num_channels), c))

    def s1(self, c: Any) -> Array:
        """The XINR that the larger SI one channel from the notch would cause on each channel."""
        beside = self.link.ms_si(c + np.array([-1.0, 1.0]), c)
        return self._xinr(checks.linear("ms_si", beside).max(axis=-1, keepdims=True))

    def s_under(self, low: float, high: float) -> tuple[Array, Array]:
        """The ends of a line in c that lies under each channel's s on [low, high]."""
        at_low, at_high = self.link.ms_si.lower_bound(channels(self.num_channels), low, high)
        return self._xinr(at_low), self._xinr(at_high)

    def ms_si(self, s: Array) -> Array:
        """The SI per watt sent that makes this XINR."""
        return s * (self.link.ms_noise / self.ms_share)

    def _xinr(self, ms_si: Array) -> Array:
        is_array = type(ms_si) is np.ndarray and ms_si.dtype == float and ms_si.size
        if not (is_array and ms_si.min() >= 0 and ms_si.max() < np.inf):  # the full check is slow
            ms_si = checks.linear("ms_si", ms_si)
        return ms_si * (self.ms_share / self.link.ms_noise)

    def sinr(self, point: Point) -> Array:
        """The z of the rate law in each direction, shape (2, K)."""
        powers, s = np.array(point[:2]), self.s(point.c)
        noise = self.noise(powers.sum(axis=1), s) if self.leaks else QUIET
        return over_interference(powers, self.t, s, noise)

    def rates(self, point: Point) -> Array:
        """The true uplink and downlink rates of each channel, in b/s/Hz."""
        return self.law.rate(self.sinr(point))

    def rate(self, point: Point) -> float:
        return float(self.rates(point).sum())


def over_interference(powers: Array, t: Any, s: Any, noise: Any = QUIET) -> Array:
    """x / (noise + t·y) and y / (noise + s·x), for powers of shape (..., 2, K)."""
    x, y, z = powers[..., 0, :], powers[..., 1, :], np.empty(powers.shape)
    z[..., 0, :], z[..., 1, :] = x / (noise[0] + t * y), y / (noise[1] + s * x)
    return z


def within_budget(power: Array, cap: Array | float = np.inf) -> Array:
    """Mend the small violations that solvers and rounding leave."""
    power = np.clip(power, 0, cap)
    total = power.sum()
    return power * (power.size / total) if total > power.size else power


def violation(power: Array, cap: Array) -> float:
    """How far raw powers are out of bounds: in equal shares, or as a part of the budget."""
    return float(max(0, -power.min(), np.max(power - cap), power.mean() - 1))


def least_powers(
    powers: Array, t: Any, s: Any, tops: Array, noise_at: Callable[[Array], Any]
) -> Array:
    """The least powers (2, K) with the same rates, given the SINRs past which those rise no more.

    Less power leaks less, so that takes rounds.
    """
    for _ in range(MAX_TRIMS):
        sinr = over_interference(powers, t, s, noise := noise_at(powers))
        if not (is_wasteful := (sinr > tops * (1 + AT_TOP)).any(axis=0)).any():
            break
        z, w = np.minimum(sinr, tops)
        with np.errstate(divide="ignore", invalid="ignore"):
            x = z * (noise[0] + t * w * noise[1]) / np.maximum(1 - s * t * z * w, 0)
            needed = np.fmin(powers, [x, w * (noise[1] + s * x)])
        powers = np.where(is_wasteful, needed, powers)
    return powers
