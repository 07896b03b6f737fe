"""A link in the units that solvers can handle.

Watts and gains near 1e-11 break every solver, so all searches work on ratios to the noise, with
powers x (MS) and y (BS) in units of the equal share. Each budget is then K.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdopt.model import checks
from fdopt.model.band import channels
from fdopt.model.link import Link
from fdopt.model.profiles import CirculatorSI, QuadraticSI
from fdopt.units import Array


class Point(NamedTuple):
    """Powers in units of the equal share, and the notch."""

    x: Array
    y: Array
    c: float


@dataclass(frozen=True, eq=False)
class Normalised:
    """Per channel, at equal power: the SNRs a (uplink) and b (downlink), and the
    self-interference-to-noise ratios (XINR) t at the BS and s(c) at the MS."""

    link: Link
    a: Array
    b: Array
    t: Array
    ms_share: float
    bs_share: float

    @classmethod
    def of(cls, link: Link) -> "Normalised":
        checks.instance("link", link, Link)
        ms_share, bs_share = link.ms_budget / link.num_channels, link.bs_budget / link.num_channels
        return cls(
            link,
            a=link.uplink_gain * ms_share / link.bs_noise,
            b=link.downlink_gain * bs_share / link.ms_noise,
            t=link.bs_si * bs_share / link.bs_noise,
            ms_share=ms_share,
            bs_share=bs_share,
        )

    @property
    def size(self) -> int:
        return self.a.size

    @property
    def is_symmetric(self) -> bool:
        """Whether it is certain that mirroring the powers and the notch changes no rate."""
        is_even = type(self.link.ms_si) in (QuadraticSI, CirculatorSI)  # a subclass need not be
        ratios = np.array([self.a, self.b, self.t, self.link.ms_noise])
        return is_even and np.array_equal(ratios, ratios[:, ::-1])

    def s(self, c: Any) -> Array:
        """The MS's XINR: shape (K,) for one c, or (N, K) for a column of N."""
        return self._xinr(self.link.ms_si(channels(self.size), c))

    def s1(self, c: Any) -> Array:
        """The XINR that the larger SI one channel from the notch would cause on each channel."""
        beside = self.link.ms_si(c + np.array([-1.0, 1.0]), c)
        return self._xinr(checks.linear("ms_si", beside).max(axis=-1, keepdims=True))

    def s_under(self, low: float, high: float) -> tuple[Array, Array]:
        """The ends of a line in c that lies under each channel's s on [low, high]."""
        at_low, at_high = self.link.ms_si.lower_bound(channels(self.size), low, high)
        return self._xinr(at_low), self._xinr(at_high)

    def ms_si(self, s: Array) -> Array:
        """The SI per watt sent that makes this XINR."""
        return s * (self.link.ms_noise / self.ms_share)

    def _xinr(self, ms_si: Array) -> Array:
        return checks.linear("ms_si", ms_si) * (self.ms_share / self.link.ms_noise)

    def rates(self, point: Point) -> tuple[Array, Array]:
        """The true uplink and downlink rates of each channel, in b/s/Hz."""
        x, y, c = point
        return shannon(self.a * x, self.t * y), shannon(self.b * y, self.s(c) * x)

    def rate(self, point: Point) -> float:
        uplink, downlink = self.rates(point)
        return float(uplink.sum() + downlink.sum())


def shannon(snr: Any, inr: Any = 0.0) -> Any:
    """log2(1 + SNR / (1 + INR)), in b/s/Hz."""
    return np.log1p(snr / (1 + inr)) / np.log(2)


def within_budget(power: Array, cap: Array | float = np.inf) -> Array:
    """Mend the small violations that solvers and rounding leave."""
    power = np.clip(power, 0, cap)
    total = power.sum()
    return power * (power.size / total) if total > power.size else power


def violation(power: Array, cap: Array) -> float:
    """How far raw powers are out of bounds: in equal shares, or as a part of the budget."""
    return float(max(0, -power.min(), np.max(power - cap), power.mean() - 1))
