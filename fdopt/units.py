"""Conversions between decibels and linear SI units. Each takes a number or an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

__all__ = ["db_to_linear", "dbm_to_watts", "linear_to_db", "watts_to_dbm"]


def db_to_linear(level_db: ArrayLike) -> Any:
    """The power ratio 10^(dB / 10)."""
    with np.errstate(over="ignore"):
        return 10 ** (np.asarray(level_db, dtype=float) / 10)


def linear_to_db(ratio: ArrayLike) -> Any:
    """10·log10 of a power ratio. Zero gives −inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, dtype=float))


def dbm_to_watts(power_dbm: ArrayLike) -> Any:
    """Watts, from decibels over a milliwatt."""
    return db_to_linear(power_dbm) / 1000


def watts_to_dbm(watts: ArrayLike) -> Any:
    """Decibels over a milliwatt, from watts. Zero gives −inf."""
    return linear_to_db(watts) + 30


def format_hz(frequency_hz: float) -> str:
    """A frequency with the prefix that suits it, such as '2.45 GHz'."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.7g} {prefix}Hz"
    return f"{frequency_hz:.7g} Hz"
