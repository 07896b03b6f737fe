"""One base station and one mobile station on K channels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.band import Band, channels, middle
from fdopt.model.mimo import Gain, MimoChannel, antennas_of, pair_gain
from fdopt.model.modem import SHANNON, Modem
from fdopt.model.profiles import FlatSI, FunctionSI, QuadraticSI, SIProfile
from fdopt.model.trace import Trace
from fdopt.units import Array, db_to_linear, linear_to_db

MAX_RATIO = 1e20


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Link:
    """A base station (BS) and a mobile station (MS) that both send on the same K channels.

    With powers p_m and p_b in watts and the notch at c, channel k carries, in b/s/Hz,

        uplink   = log2(1 + uplink_gain·p_m   / (bs_noise + bs_si·p_b))
        downlink = log2(1 + downlink_gain·p_b / (ms_noise + ms_si(k, c)·p_m))

    That is Shannon's rate. A `Modem` gives a real one's, and a `MimoChannel` adds antennas. The
    powers are then totals over the antennas, and noise and SI are per receive antenna.

    Everything is in linear units, never dB. The arrays are stored as read-only copies.

    Args:
        uplink_gain: Power gain from the MS to the BS, shape (K,), or a `MimoChannel`.
        downlink_gain: Power gain from the BS to the MS, shape (K,), or a `MimoChannel`.
        ms_si: Self-interference (SI) left at the MS per watt that it sends: a profile, a number
            (flat), or a function `(k, c)` of an array of possibly fractional k and a number c.
        bs_si: SI left at the BS per watt that it sends; one number or K.
        ms_noise: Noise at the MS in watts per channel; one number or K.
        bs_noise: Noise at the BS in watts per channel; one number or K.
        ms_budget: The most that the MS sends on all channels together, in watts.
        bs_budget: The same for the BS.
        band: Gives results their frequencies and bit/s. By default the profile's, if it has one.
        uplink_modem: The uplink's `Modem`. By default Shannon's rate.
        downlink_modem: The downlink's.
        ms_leakage: The share of the MS's total power that spreads evenly over all K channels,
            such as 1e-3. It reaches the downlink as SI: p_m becomes p_m + ms_leakage·Σ p_m / K.
        bs_leakage: The same for the BS, whose leakage reaches the uplink.
    """

    uplink_gain: Gain
    downlink_gain: Gain
    ms_si: SIProfile
    bs_si: Array
    ms_noise: Array
    bs_noise: Array
    ms_budget: float
    bs_budget: float
    band: Band | None
    uplink_modem: Modem = SHANNON
    downlink_modem: Modem = SHANNON
    ms_leakage: float = 0.0
    bs_leakage: float = 0.0

    def __init__(
        self,
        *,
        uplink_gain: ArrayLike | MimoChannel,
        downlink_gain: ArrayLike | MimoChannel,
        ms_si: SIProfile | Callable[[Array, float], ArrayLike] | float,
        bs_si: ArrayLike,
        ms_noise: ArrayLike,
        bs_noise: ArrayLike,
        ms_budget: float,
        bs_budget: float,
        band: Band | None = None,
        uplink_modem: Modem = SHANNON,
        downlink_modem: Modem = SHANNON,
        ms_leakage: float = 0.0,
        bs_leakage: float = 0.0,
    ) -> None:
        up, down = _gain("uplink_gain", uplink_gain), _gain("downlink_gain", downlink_gain)
        count = _count_channels(up, down)

        def each(name: str, value: ArrayLike, sign: checks.Sign = "non-negative") -> Array:
            return checks.per_channel(name, checks.linear(name, value, sign), count)

        profile = _as_profile(ms_si)
        checks.settle(
            self,
            uplink_gain=up,
            downlink_gain=down,
            ms_si=profile,
            bs_si=each("bs_si", bs_si),
            ms_noise=each("ms_noise", ms_noise, "positive"),
            bs_noise=each("bs_noise", bs_noise, "positive"),
            ms_budget=checks.linear_number("ms_budget", ms_budget, "positive"),
            bs_budget=checks.linear_number("bs_budget", bs_budget, "positive"),
            band=_agreed_band(band, profile, count),
        )
        checks.settle_changes(
            self,
            uplink_modem=checks.instance("uplink_modem", uplink_modem, Modem),
            downlink_modem=checks.instance("downlink_modem", downlink_modem, Modem),
            ms_leakage=_leakage("ms_leakage", ms_leakage),
            bs_leakage=_leakage("bs_leakage", bs_leakage),
        )
        checks.warn_of_dbm(self.ms_budget, self.bs_budget, self.ms_noise)
        ms_leak = checks.linear("ms_si", profile(channels(count), middle(count)))
        check_plausible("uplink_gain", pair_gain(up), self.ms_budget, self.bs_noise)
        check_plausible("downlink_gain", pair_gain(down), self.bs_budget, self.ms_noise)
        check_plausible("ms_si", ms_leak, self.ms_budget, self.ms_noise)
        check_plausible("bs_si", self.bs_si, self.bs_budget, self.bs_noise)

    @property
    def num_channels(self) -> int:
        """K."""
        return self.bs_noise.size

    def __repr__(self) -> str:
        uplink = (
            np.mean(pair_gain(self.uplink_gain) / self.bs_noise)
            * self.ms_budget
            / self.num_channels
        )
        downlink = (
            np.mean(pair_gain(self.downlink_gain) / self.ms_noise)
            * self.bs_budget
            / self.num_channels
        )
        bs, ms = antennas_of(self.uplink_gain)
        radio = f", {bs} by {ms} antennas" * (bs * ms > 1)
        radio += ", real modems" * ({self.uplink_modem, self.downlink_modem} != {SHANNON})
        radio += ", leakage" * bool(self.ms_leakage or self.bs_leakage)
        return (
            f"<Link: {self.num_channels} channels, mean SNR {linear_to_db(uplink):.1f} dB up and "
            f"{linear_to_db(downlink):.1f} dB down, {type(self.ms_si).__name__}{radio}>"
        )


def paper_link(num_channels: int = 33, snr_db: float = 20) -> Link:
    """The paper's evaluation set-up, with its modelled SI.

    Channels are flat and 600 kHz wide, around 2.14 GHz. Each station has 1 W, and the noise is
    110 dB under its equal share. The BS cancels down to the noise. The MS has 20 dB of isolation
    with 1 ns of delay and 50 dB of digital cancellation, so its SI-to-noise ratio at equal power
    is 0.1421·(k − c)².

    Args:
        num_channels: K. The paper uses 9, 17 and 33, for 5, 10 and 20 MHz.
        snr_db: The SNR of every channel, both ways, at equal power.
    """
    count = checks.channel_count("num_channels", num_channels)
    gain = np.full(count, db_to_linear(checks.number("snr_db", snr_db)) * 1e-11)
    return Link(
        uplink_gain=gain,
        downlink_gain=gain,
        ms_si=QuadraticSI(0.01 * (2 * np.pi * 1e-9 * 600e3) ** 2 * 1e-5),
        bs_si=1e-11,
        ms_noise=1e-11 / count,
        bs_noise=1e-11 / count,
        ms_budget=1.0,
        bs_budget=1.0,
        band=Band(count, 2.14e9, count * 600e3),
    )


def _gain(name: str, gain: ArrayLike | MimoChannel) -> Gain:
    if isinstance(gain, MimoChannel):
        return gain
    if getattr(gain, "ndim", 0) == 3:
        raise InputError(f"{name} has three axes. For antennas, give fdopt.MimoChannel(matrices).")
    return checks.linear(name, gain)


def _leakage(name: str, value: Any) -> float:
    if not 0 <= (share := checks.number(name, value)) <= 1:
        raise InputError(
            f"{name} is {share:g}, so it looks like dB. Give a share of the power, from 0 to 1: "
            f"{abs(share):g} dB under the signal is {db_to_linear(-abs(share)):.3g}."
        )
    return share


def _count_channels(up: Gain, down: Gain) -> int:
    shapes = [x.matrices.shape[:1] if isinstance(x, MimoChannel) else x.shape for x in (up, down)]
    if shapes[0] != shapes[1] or len(shapes[0]) != 1:
        raise InputError(
            f"uplink_gain has shape {shapes[0]} and downlink_gain {shapes[1]}. Give both the same "
            "length K, one gain for each channel; numpy.full(K, gain) makes a flat one."
        )
    (bs, ms), (ms_too, bs_too) = antennas_of(up), antennas_of(down)
    if bs == ms_too != ms == bs_too:  # a station may send and receive on arrays of other sizes
        raise InputError(
            f"The uplink gives the BS {bs} antennas and the MS {ms}, but the downlink gives them "
            f"{bs_too} and {ms_too}. Each is (K, receive, send), so a reciprocal uplink is the "
            "downlink's matrices.swapaxes(1, 2)."
        )
    return checks.channel_count("The length of uplink_gain", shapes[0][0])


def _as_profile(ms_si: object) -> SIProfile:
    if isinstance(ms_si, SIProfile):
        return ms_si
    if callable(ms_si):
        return FunctionSI(ms_si)
    if isinstance(ms_si, Trace):
        raise InputError(
            "ms_si is a Trace. Make a profile of it: IsolationSI(trace, band) if it was measured "
            "before the analogue canceller, or ResidualSI(trace, band) if after."
        )
    level = checks.array("ms_si", ms_si)
    if level.ndim:
        raise InputError(
            "ms_si depends on where the notch is, so it cannot be an array. Give a profile such "
            "as ResidualSI, a function (k, c), or one number."
        )
    return FlatSI(float(level))


def _agreed_band(band: Band | None, profile: SIProfile, count: int) -> Band | None:
    profile_band = getattr(profile, "band", None)
    if band is None and profile_band is None:
        return None
    band = checks.instance("band", profile_band if band is None else band, Band)
    if profile_band not in (None, band):
        raise InputError(f"ms_si was built for {profile_band}, but band is {band}. Use one band.")
    if band.num_channels != count:
        raise InputError(
            f"band has {band.num_channels} channels, but the gains have length {count}. "
            "Make them agree."
        )
    return band


def check_plausible(name: str, gain: Array, budget: float, noise: Array) -> None:
    with np.errstate(over="ignore"):
        ratio = (gain * budget / gain.size / noise).max()
    # Gains over 1 are welcome in normalised units, where the noise is near 1 too.
    if gain.max() > 1 and noise.max() < 1e-8:
        raise InputError(
            f"{name} reaches {gain.max():g}, more power received than sent, so it looks like dB. "
            "Give a linear power ratio: a loss of 85 dB is fdopt.units.db_to_linear(-85). A "
            "MimoChannel's amplitudes must include that loss, as its square root."
        )
    if ratio > MAX_RATIO:
        raise InputError(
            f"{name} arrives {linear_to_db(ratio):.0f} dB over the noise, past the limit of "
            f"{linear_to_db(MAX_RATIO):.0f} dB. Check its units, and those of the noise and budget."
        )
