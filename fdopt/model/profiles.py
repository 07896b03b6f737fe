"""Models of the self-interference (SI) left at the mobile station."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.band import Band
from fdopt.units import Array, db_to_linear


class SIProfile(ABC):
    """SI power at the MS's receiver per watt sent on channel k, with the notch at c.

    Subclass it, and give `lower_bound` too, to have a profile of your own certified over all c.
    """

    @abstractmethod
    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        """A linear power ratio. k and c may be fractional, and broadcast against each other."""

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        """For each channel, a line in c that is non-negative and under the SI on [low, high].

        The lines must close in on the SI as the interval shrinks.

        Returns:
            The lines' values at `low` and at `high`, each shaped like k.
        """
        raise InputError(
            "ms_si offers no lower bound between values of c, so it can be certified at one c "
            "only. Pass c=, or subclass fdopt.SIProfile and give it a lower_bound method."
        )


@dataclass(frozen=True)
class FlatSI(SIProfile):
    """The same SI on every channel, wherever the notch is.

    Attributes:
        level: SI per watt sent, a linear ratio.
    """

    level: float

    def __post_init__(self) -> None:
        checks.settle(self, level=checks.linear_number("ms_si", self.level))

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        return np.full(np.broadcast(k, c).shape, self.level)

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        return self(k, low), self(k, high)


@dataclass(frozen=True)
class QuadraticSI(SIProfile):
    """The paper's model: g_m·(k − c)².

    Attributes:
        g_m: SI per watt sent one channel from the notch, a linear ratio.
    """

    g_m: float

    def __post_init__(self) -> None:
        checks.settle(self, g_m=checks.linear_number("g_m", self.g_m))

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        return self.g_m * np.subtract(k, c) ** 2

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        at_low, at_high = under_squared_distance(k - low, k - high, stray=0)
        return self.g_m * at_low, self.g_m * at_high


@dataclass(frozen=True)
class CirculatorSI(SIProfile):
    """Leakage of flat magnitude and constant delay: 4·abs(H)²·sin²(πτ(f_k − f_c)) / D.

    A real circulator's magnitude slopes too, which makes this model hopeful by several dB.
    Prefer `IsolationSI` when there is a measurement.

    Attributes:
        band: Gives f_k and f_c.
        isolation_db: −20·log10 abs(H), a positive number.
        group_delay_s: τ, in seconds.
        digital_cancellation_db: 10·log10 D, a positive number.
    """

    band: Band
    _: KW_ONLY
    isolation_db: float
    group_delay_s: float
    digital_cancellation_db: float = 0.0

    def __post_init__(self) -> None:
        checks.instance("band", self.band, Band)
        checks.loss_db("isolation_db", self.isolation_db)
        checks.loss_db("digital_cancellation_db", self.digital_cancellation_db)
        if abs(checks.number("group_delay_s", self.group_delay_s)) > 1e-3:
            raise InputError(
                f"group_delay_s is {self.group_delay_s:g}, over a millisecond. "
                "Give it in seconds: 1 ns is 1e-9."
            )

    @property
    def _leakage(self) -> float:
        return db_to_linear(-self.isolation_db - self.digital_cancellation_db)

    @property
    def _radians_per_channel(self) -> float:
        return 2 * np.pi * self.group_delay_s * self.band.spacing_hz

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        return 4 * self._leakage * np.sin(self._radians_per_channel * np.subtract(k, c) / 2) ** 2

    def lower_bound(self, k: Array, low: float, high: float) -> tuple[Array, Array]:
        turn = self._radians_per_channel
        # H runs along the unit circle, and linear interpolation over θ errs by at most θ²/8.
        at_low, at_high = under_squared_distance(
            np.expm1(1j * turn * (low - k)),
            np.expm1(1j * turn * (high - k)),
            stray=(turn * (high - low)) ** 2 / 8,
        )
        return self._leakage * at_low, self._leakage * at_high


@dataclass(frozen=True)
class FunctionSI(SIProfile):
    """A user's function of an array k and one number c."""

    function: Callable[[Array, float], ArrayLike]

    def __call__(self, k: ArrayLike, c: ArrayLike) -> Array:
        positions, notches = np.broadcast_arrays(np.asarray(k, float), np.asarray(c, float))
        if np.ndim(c) == 0:
            return self._at(positions.ravel(), float(notches.flat[0])).reshape(positions.shape)
        # One call for each run of equal c, which is each row of a sweep's table.
        runs = np.flatnonzero(np.diff(notches.ravel())) + 1
        parts = zip(np.split(positions.ravel(), runs), notches.ravel()[np.r_[0, runs]], strict=True)
        return np.concatenate([self._at(*part) for part in parts]).reshape(positions.shape)

    def _at(self, k: Array, c: float) -> Array:
        try:
            values = np.asarray(self.function(k.copy(), float(c)))
        except Exception as error:
            raise InputError(
                f"ms_si(k, c) raised {error!r} at c = {c:g}. It must take an array k of "
                "fractional channel numbers, from 0 to K + 1, and a number c."
            ) from error
        if values.shape not in ((), k.shape):
            raise InputError(
                f"ms_si(k, c) returned shape {values.shape} for {k.size} values of k. "
                "Compute it from k, which may be fractional and of any length."
            )
        return np.broadcast_to(values, k.shape)


def under_squared_distance(start: Any, end: Any, stray: float) -> tuple[Array, Array]:
    """The ends of a non-negative line under abs(z)², as z moves from `start` to `end`.

    z is real or complex, and stays within `stray` of the straight, steady path. For any w,
    abs(z)² ≥ 2·Re(conj(w)·z) − abs(w)². Take w along the path's midpoint, and let `along` be the
    least that z can reach in that direction: then abs(z)² ≥ abs(w)·(2·along − abs(w)), a line.
    abs(w) makes it touch at the midpoint, or is as much less as keeps both ends non-negative.
    """
    direction = np.exp(-1j * np.angle(start + end))
    along_start, along_end = (start * direction).real - stray, (end * direction).real - stray
    length = np.minimum((along_start + along_end) / 2, 2 * np.minimum(along_start, along_end))
    length = np.maximum(length, 0)
    return (
        length * np.maximum(2 * along_start - length, 0),
        length * np.maximum(2 * along_end - length, 0),
    )
