"""Self-interference profiles built from a measurement."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError, warn
from fdopt.model import checks
from fdopt.model.band import Band
from fdopt.model.profiles import SIProfile, under_squared_distance
from fdopt.model.trace import Trace, positions, response, spanning
from fdopt.units import Array, db_to_linear, format_hz, linear_to_db

# At this turn between samples, a straight line between them sags by 0.3 dB.
MAX_PHASE_STEP_DEG = 30
# A passive path cannot gain. The margin allows for an imperfect calibration.
MAX_PASSIVE_GAIN_DB = 3


@dataclass(frozen=True, eq=False)
class IsolationSI(SIProfile):
    """Measured leakage under a flat canceller tuned to f_c: abs(H(f_k) − H(f_c))² / D.

    H is interpolated linearly in its real and imaginary parts.

    Attributes:
        trace: H, the leakage of the antenna interface before any cancellation. It needs phase,
            and must cover the band and one channel more on each side.
        band: Gives f_k and f_c.
        digital_cancellation_db: 10·log10 D, a positive number.
    """

    trace: Trace
    band: Band
    _: KW_ONLY
    digital_cancellation_db: float = 0.0
    _where: Array = field(init=False, repr=False)
    _samples: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        cancellation = _cancellation(self)
        samples = response(self.trace)
        last = self.band.num_channels + 1
        where = positions(self.trace, self.band, 0, last, "the band and one channel on each side")
        used = spanning(where, 0, last)
        where, samples = where[used], samples[used]
        _check_passive(self.trace, self.trace.gain_db[used])
        turn_deg = np.abs(np.angle(samples[1:] * samples[:-1].conj(), deg=True)).max()
        if turn_deg > MAX_PHASE_STEP_DEG:
            warn(
                f"The phase of {self.trace.name} turns by up to {turn_deg:.0f}° between samples "
                "in the band, so interpolation cannot be trusted. Measure with more points."
            )
        checks.settle(self, _where=where, _samples=samples / np.sqrt(cancellation))

    def _leakage(self, k: ArrayLike) -> Any:
        return np.interp(np.asarray(k, float), self._where, self._samples)

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        left = self._leakage(k) - self._leakage(c)
        return left.real**2 + left.imag**2

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        ends, leakage = self._leakage([low, high]), self._leakage(k)
        # H is straight between samples, so it strays furthest from its chord at one of them.
        inside = (self._where > low) & (self._where < high)
        chord = np.interp(self._where[inside], [low, high], ends)
        stray = np.abs(self._samples[inside] - chord).max(initial=0)
        return under_squared_distance(leakage - ends[0], leakage - ends[1], stray)


@dataclass(frozen=True, eq=False)
class ResidualSI(SIProfile):
    """The paper's measured case: R(f_notch + f_k − f_c) / D.

    R is the power left after analogue cancellation, interpolated in linear power, and its shape
    moves with the notch. Past an end of the trace, that end's value is multiplied by
    (offset / the end's offset)², with a warning.

    Attributes:
        trace: R. Its phase is not used.
        band: Gives f_k and f_c.
        digital_cancellation_db: 10·log10 D, a positive number.
        notch_hz: f_notch, on the trace's own frequency axis. By default its lowest sample.
    """

    trace: Trace
    band: Band
    _: KW_ONLY
    digital_cancellation_db: float = 0.0
    notch_hz: float | None = None
    _offsets: Array = field(init=False, repr=False)
    _power: Array = field(init=False, repr=False)

    @classmethod
    def from_arrays(
        cls,
        frequency_hz: ArrayLike,
        residual: ArrayLike,
        band: Band,
        *,
        digital_cancellation_db: float = 0.0,
        notch_hz: float | None = None,
    ) -> "ResidualSI":
        """The profile from rising frequencies and the linear power ratio R at each."""
        level_db = linear_to_db(np.maximum(checks.linear("residual", residual), 1e-300))
        trace = Trace(checks.array("frequency_hz", frequency_hz), level_db, name="residual")
        return cls(trace, band, digital_cancellation_db=digital_cancellation_db, notch_hz=notch_hz)

    def __post_init__(self) -> None:
        cancellation = _cancellation(self)
        notch_hz = self._find_notch()
        offsets = (self.trace.frequency_hz - notch_hz) / self.band.spacing_hz
        reach = max(self.band.num_channels - 1, 1)
        _check_passive(self.trace, self.trace.gain_db[spanning(offsets, -reach, reach)])
        covered = min(-offsets[0], offsets[-1])
        if covered < reach - 1e-6:
            warn(
                f"{self.trace.name} reaches {format_hz(covered * self.band.spacing_hz)} from its "
                f"notch, but a channel can be {format_hz(reach * self.band.spacing_hz)} away. "
                "Past its ends the SI is extrapolated as the offset squared; measure a wider "
                "span to avoid that."
            )
        power = db_to_linear(self.trace.gain_db) / cancellation
        checks.settle(self, notch_hz=notch_hz, _offsets=offsets, _power=power)

    def _find_notch(self) -> float:
        frequency_hz = self.trace.frequency_hz
        if self.notch_hz is None:
            notch_hz = float(frequency_hz[np.argmin(self.trace.gain_db)])
            cause = f"The lowest sample of {self.trace.name} is at an end, so it shows no notch"
        else:
            notch_hz = checks.number("notch_hz", self.notch_hz)
            cause = f"notch_hz, {format_hz(notch_hz)}, is not inside {self.trace.name}"
        if not frequency_hz[0] < notch_hz < frequency_hz[-1]:
            raise InputError(
                f"{cause}. Give a notch_hz strictly between {format_hz(frequency_hz[0])} and "
                f"{format_hz(frequency_hz[-1])}."
            )
        return notch_hz

    def _at(self, offset: Any) -> Array:
        beyond = np.maximum(offset / self._offsets[0], offset / self._offsets[-1])
        return np.interp(offset, self._offsets, self._power) * np.maximum(beyond, 1) ** 2

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        return self._at(np.subtract(k, c))

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        offsets, power = self._offsets, self._power
        near, far = k - high, k - low
        at_high, at_low = self._at(near), self._at(far)
        if high == low:
            return at_low, at_high
        slope = (at_low - at_high) / (high - low)

        # R is straight between samples, so its least value, and its deepest dip under the chord,
        # are at a sample. Walk through the samples of every channel's window in step.
        least, dip = np.minimum(at_low, at_high), np.zeros(k.shape)
        first, stop = np.searchsorted(offsets, near), np.searchsorted(offsets, far)
        for step in range(int((stop - first).max())):
            inside = np.flatnonzero(first + step < stop)
            sample = first[inside] + step
            chord = at_high[inside] + slope[inside] * (offsets[sample] - near[inside])
            least[inside] = np.minimum(least[inside], power[sample])
            dip[inside] = np.maximum(dip[inside], chord - power[sample])

        # Past an end R is a parabola, which sags under a chord of length h by q·h²/4.
        curvature = np.maximum(
            (near < offsets[0]) * power[0] / offsets[0] ** 2,
            (far > offsets[-1]) * power[-1] / offsets[-1] ** 2,
        )
        dip += curvature * (high - low) ** 2 / 4
        sloped = (np.minimum(at_low, at_high) >= dip) & ((at_low + at_high) / 2 - dip > least)
        return np.where(sloped, at_low - dip, least), np.where(sloped, at_high - dip, least)


def _cancellation(profile: IsolationSI | ResidualSI) -> float:
    checks.instance("trace", profile.trace, Trace)
    checks.instance("band", profile.band, Band)
    return db_to_linear(checks.loss_db("digital_cancellation_db", profile.digital_cancellation_db))


def _check_passive(trace: Trace, gain_db: Array) -> None:
    if gain_db.max() > MAX_PASSIVE_GAIN_DB:
        warn(
            f"{trace.name} rises to {gain_db.max():+.1f} dB where it is used, but leakage is a "
            "loss and should be negative in dB. Check its sign and its unit. A positive loss is "
            "turned if its heading says so, as in isolation_dB."
        )
