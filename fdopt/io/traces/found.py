"""What the readers hand over: traces by name, each turned into numbers only when it is wanted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fdopt.errors import InputError
from fdopt.units import Array

HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
LOWER_CASE_HERTZ = {name.lower(): scale for name, scale in HERTZ.items()}
MAGNITUDE_UNITS = ("dB", "linear", "power")
PHASE_UNITS = ("deg", "rad")
ROLES = ("frequency", "magnitude", "phase", "real", "imaginary")
SECOND_HALVES = ("phase", "imaginary")  # the roles that are no trace on their own
FLOOR_DB = -400.0  # stands for a sample of exactly zero


@dataclass(frozen=True)
class Stated:
    """What the user says about the file. It wins over what the file says."""

    frequency_unit: str | None = None
    magnitude_unit: str | None = None
    phase_unit: str | None = None
    columns: Mapping[str, str | int] | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """One trace in the file's order. `guesses` tell the user what had to be inferred."""

    frequency_hz: Array
    gain_db: Array
    phase_deg: Array | None
    lines: NDArray[np.int64]
    is_offset: bool = False
    guesses: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Found:
    """A trace in a file. `name` is empty if the file does not give one."""

    name: str
    load: Callable[[], Samples]
    aliases: tuple[str, ...] = ()


def amplitude_to_db(amplitude: Array, path: Path, name: str) -> Array:
    if not amplitude.any():
        raise unmeasured(path, name)
    with np.errstate(divide="ignore"):
        return np.maximum(20 * np.log10(amplitude), FLOOR_DB)


def unmeasured(path: Path, name: str) -> InputError:
    return InputError(
        f"{path}: {name or 'the trace'} is zero throughout, so the instrument did not measure it. "
        "Choose another parameter, or measure again with the ports swapped."
    )


def parameter_name(out_port: int, in_port: int, modes: str = "") -> str:
    separator = "_" if max(out_port, in_port) > 9 else ""
    return f"S{modes.upper()}{out_port}{separator}{in_port}"
