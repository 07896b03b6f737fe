"""A measured frequency response."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.band import Band, channels
from fdopt.units import Array, db_to_linear, format_hz


@dataclass(frozen=True, eq=False)
class Trace:
    """A response H(f) at N frequencies.

    Attributes:
        frequency_hz: Strictly rising frequencies, shape (N,).
        gain_db: 20·log10 abs(H), shape (N,).
        phase_deg: The angle of H, shape (N,), or None if it was not measured.
        name: What to call the trace in messages.
        is_offset: Whether the frequencies are offsets from a carrier. Such a trace is laid on
            the centre of the band it is used with. Negative frequencies imply it.
    """

    frequency_hz: Array
    gain_db: Array
    phase_deg: Array | None = None
    name: str = "the trace"
    is_offset: bool = False

    def __post_init__(self) -> None:
        frequency_hz = checks.array("frequency_hz", self.frequency_hz)
        if frequency_hz.ndim != 1 or frequency_hz.size < 2:
            raise InputError(f"frequency_hz of {self.name} must list two or more frequencies.")
        if (np.diff(frequency_hz) <= 0).any():
            raise InputError(f"frequency_hz of {self.name} must rise. Sort it and drop repeats.")
        checks.settle(
            self, frequency_hz=frequency_hz, is_offset=bool(self.is_offset or frequency_hz[0] < 0)
        )
        for field in ("gain_db",) if self.phase_deg is None else ("gain_db", "phase_deg"):
            values = checks.array(field, getattr(self, field))
            if values.shape != frequency_hz.shape:
                raise InputError(
                    f"{field} of {self.name} has shape {values.shape}. "
                    f"Give one value for each of the {frequency_hz.size} frequencies."
                )
            checks.settle(self, **{field: values})

    def __repr__(self) -> str:
        return (
            f"<Trace {self.name}: {self.frequency_hz.size} points, "
            f"{format_hz(self.frequency_hz[0])} to {format_hz(self.frequency_hz[-1])}, "
            f"{'no' if self.phase_deg is None else 'with'} phase>"
        )

    def channel_gains(self, band: Band) -> Array:
        """The trace as the shape of a channel: linear gains with mean 1, shape (K,).

        It is interpolated in dB at the channel centres, which it must cover.
        """
        level_db = channel_levels_db(self, band)
        gains = db_to_linear(level_db - level_db.max())
        return gains / gains.mean()


def channel_levels_db(trace: Trace, band: Band) -> Array:
    """The trace interpolated in dB at the channel centres, which it must cover."""
    where = positions(trace, band, 1, band.num_channels, "every channel centre")
    return np.interp(channels(band.num_channels), where, trace.gain_db)


def response(trace: Trace) -> NDArray[Any]:
    """The complex H at each sample."""
    if trace.phase_deg is None:
        raise InputError(
            f"{trace.name} has magnitude only, and the isolation model needs phase too. Export "
            "the trace with its phase, or name its phase in `columns` if the file has one. Use the "
            "residual model if it was measured after the analogue canceller."
        )
    return np.exp(trace.gain_db * np.log(10) / 20 + 1j * np.radians(trace.phase_deg))


def positions(trace: Trace, band: Band, first: float, last: float, needed: str) -> Array:
    """Where the samples lie, in channels. They must reach from `first` to `last`."""
    frequency_hz = trace.frequency_hz + (band.center_hz if trace.is_offset else 0)
    where = band.channel(frequency_hz)
    rounding = 1e-6
    if where[0] > first + rounding or where[-1] < last - rounding:
        raise InputError(
            f"{trace.name} spans {format_hz(frequency_hz[0])} to {format_hz(frequency_hz[-1])}, "
            f"and does not cover {needed}: {format_hz(band.frequency_hz(first))} to "
            f"{format_hz(band.frequency_hz(last))}. Move or narrow the band, check the file's "
            "frequency unit, or measure a wider span."
        )
    return where


def spanning(where: Array, first: float, last: float) -> slice:
    """The samples that interpolation needs between two positions."""
    start = max(int(np.searchsorted(where, first, side="right")) - 1, 0)
    return slice(start, int(np.searchsorted(where, last, side="left")) + 1)
