"""One channel: a bidirectional link, or two unidirectional links."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError
from fdopt.model import checks, tdd
from fdopt.model.rate_law import shannon
from fdopt.tolerances import SAME_VALUE
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class SingleChannel:
    """One channel at full power, against taking turns. Rates are in b/s/Hz.

    Every attribute and property has the shape that the inputs broadcast to.

    Attributes:
        uplink_snr: At the BS, a linear ratio at full power.
        downlink_snr: At the receiving MS.
        ms_inr: Interference over noise at the receiving MS: its own, or the other MS's.
        bs_xinr: Self-interference over noise at the BS.
        possible: False where the distances break the triangle inequality.
    """

    uplink_snr: Array
    downlink_snr: Array
    ms_inr: Array
    bs_xinr: Array
    possible: Any

    @property
    def full_duplex_rates(self) -> tuple[Any, Any]:
        """The uplink and downlink rates with both senders at full power."""
        return shannon(self.uplink_snr, self.bs_xinr), shannon(self.downlink_snr, self.ms_inr)

    @property
    def tdd_rates(self) -> tuple[Any, Any]:
        """The uplink and downlink rates with the other sender silent."""
        return shannon(self.uplink_snr), shannon(self.downlink_snr)

    @property
    def full_duplex(self) -> Any:
        """Whether full power in both directions beats the better direction alone."""
        return self.possible & (np.add(*self.full_duplex_rates) > np.maximum(*self.tdd_rates))

    @property
    def rate(self) -> Any:
        """The best sum rate over all powers, which is either full power or TDD."""
        both, alone = np.add(*self.full_duplex_rates), np.maximum(*self.tdd_rates)
        return np.where(self.full_duplex, both, alone)[()]

    @property
    def extension(self) -> Any:
        """max(0, uplink / TDD uplink + downlink / TDD downlink − 1), at full power."""
        return self.possible * tdd.extension(*self.full_duplex_rates, *self.tdd_rates)

    @property
    def condition_1(self) -> Any:
        """Whether each interference is at most the SINR of the signal that causes it.

        The sum rate is then biconcave. Where it fails, full duplex gains under 1 b/s/Hz.
        """
        uplink_holds = self.ms_inr <= self.uplink_snr / (1 + self.bs_xinr)
        return uplink_holds & (self.bs_xinr <= self.downlink_snr / (1 + self.ms_inr))

    def boundary(self, points: int = 101) -> tuple[Array, Array]:
        """The edge of the capacity region without time sharing, which need not be convex.

        One sender stays at full power while the other's rate falls in equal steps.

        Args:
            points: How many points to put on each of the two arcs.

        Returns:
            Uplink and downlink rates, with a last axis of 2·points − 1 that runs from the uplink
            alone, through full power, to the downlink alone.
        """
        share = np.linspace(0, 1, checks.integer("points", points, 2))
        a, b, s, t = (
            np.asarray(ratio)[..., None]
            for ratio in (self.uplink_snr, self.downlink_snr, self.ms_inr, self.bs_xinr)
        )

        def power(sinr: Array) -> Array:
            """The part of full power that gives each share of the full rate."""
            return np.expm1(share * np.log1p(sinr)) / np.where(sinr > 0, sinr, np.inf)

        y, x = power(b / (1 + s)), power(a / (1 + t))[..., -2::-1]
        x, y = np.concatenate([np.ones_like(y), x], -1), np.concatenate([y, np.ones_like(x)], -1)
        return shannon(a * x, t * y), shannon(b * y, s * x)


def single_channel(
    *, uplink_snr: ArrayLike, downlink_snr: ArrayLike, ms_xinr: ArrayLike, bs_xinr: ArrayLike
) -> SingleChannel:
    """One MS and the BS on one channel: the paper's use case (i).

        rate = log2(1 + uplink_snr / (1 + bs_xinr)) + log2(1 + downlink_snr / (1 + ms_xinr))

    or the better direction alone, if that is more. All four arguments are linear ratios to the
    noise at full power: numbers, or arrays that broadcast together.
    """
    a, b, s, t = _ratios(
        uplink_snr=uplink_snr, downlink_snr=downlink_snr, ms_xinr=ms_xinr, bs_xinr=bs_xinr
    )
    return SingleChannel(a, b, s, t, possible=np.ones(a.shape, bool)[()])


def two_links(
    *,
    uplink_snr: ArrayLike,
    downlink_snr: ArrayLike,
    bs_xinr: ArrayLike,
    inr: ArrayLike | None = None,
    eta: ArrayLike | None = None,
    rho: ArrayLike | None = None,
) -> SingleChannel:
    """One MS sends to the BS while the BS sends to another: the paper's use case (ii).

    It is `single_channel` with the first MS's interference at the second in place of `ms_xinr`.
    Give that as `inr`, or by the geometry. A distance is then d = SNR^(−1/η), and

        INR = (ρ·(d_uplink + d_downlink))^(−η)

    Where the three distances make no triangle, the extension is 0 and the rate is TDD's.

    Args:
        uplink_snr: A linear ratio at full power. Like the rest, a number or an array.
        downlink_snr: Likewise.
        bs_xinr: The BS's self-interference over its noise.
        inr: The interference between the two MSs over the noise.
        eta: The path-loss exponent η, usually 2 to 4.
        rho: ρ, the distance between the MSs over the sum of their distances from the BS.
    """
    given = {"uplink_snr": uplink_snr, "downlink_snr": downlink_snr, "bs_xinr": bs_xinr}
    if inr is not None and eta is None and rho is None:
        a, b, t, s = _ratios(**given, inr=inr)
        return single_channel(uplink_snr=a, downlink_snr=b, ms_xinr=s, bs_xinr=t)
    if inr is not None or eta is None or rho is None:
        raise InputError("two_links needs either inr, or both eta and rho.")
    geometry = {
        "eta": checks.array("eta", eta, "positive"),
        "rho": checks.array("rho", rho, "positive"),
    }
    a, b, t, exponent, ratio = _ratios(**given, **geometry)
    if not (a.all() and b.all()):
        raise InputError("An SNR of zero has no distance. Give positive SNRs, or give inr.")
    up, down = a ** (-1 / exponent), b ** (-1 / exponent)
    between = ratio * (up + down)
    result = single_channel(uplink_snr=a, downlink_snr=b, ms_xinr=between**-exponent, bs_xinr=t)
    return replace(
        result, possible=(ratio <= 1) & (between >= np.abs(up - down) * (1 - SAME_VALUE))
    )


def _ratios(**given: Any) -> tuple[Array, ...]:
    arrays = {name: checks.linear(name, value) for name, value in given.items()}
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"These shapes do not broadcast together: {shapes}.") from None
