"""From a file to the one trace that was asked for."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdopt.errors import InputError, warn
from fdopt.io import files
from fdopt.io.traces import delimited, headings, touchstone
from fdopt.io.traces.found import HERTZ, MAGNITUDE_UNITS, PHASE_UNITS, ROLES, Found, Samples, Stated
from fdopt.model import checks
from fdopt.model.trace import Trace
from fdopt.units import format_hz

MAX_LISTED = 36
MAX_LEVEL_DB = 1000


def read_trace(
    path: files.PathLike,
    parameter: str | None = None,
    *,
    frequency_unit: str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    carrier_hz: float | None = None,
) -> Trace:
    """Read one trace from a Touchstone file, or from delimited text as an instrument saved it.

    Units and columns come from the header and the comments above it. Whatever has to be inferred
    from the values raises an `FdoptWarning`, and the arguments here settle it.

    Args:
        path: The file, of up to 200 MB.
        parameter: Which trace, such as "S21", or a column's heading. Needed if there are several.
        frequency_unit: "Hz", "kHz", "MHz", "GHz" or "THz".
        magnitude_unit: "dB", "linear" for an amplitude ratio, or "power" for a power ratio.
        phase_unit: "deg" or "rad".
        columns: The column of "frequency", and of "magnitude" with an optional "phase", or of
            "real" and "imaginary". Each is a heading, or a number counted from 1.
        carrier_hz: Added to every frequency, for a file of offsets. Without it, offsets are laid
            on the centre of whatever band the trace is used with.

    Raises:
        InputError: The file is damaged or ambiguous. The message gives the line and the remedy.
    """
    path = files.as_path(path)
    found = find_traces(path, checked(frequency_unit, magnitude_unit, phase_unit, columns))
    trace, guesses = load(path, choose(path, found, parameter))
    if parameter is not None and not found[0].name and not _matches(found[0], parameter):
        guesses.append(f"does not name its one trace, which was taken to be {parameter}.")
    for guess in guesses:
        warn(f"{path} {guess}")
    if carrier_hz is None:
        return trace
    carrier_hz = checks.number("carrier_hz", carrier_hz, "positive")
    if not trace.is_offset and trace.frequency_hz[-1] > carrier_hz / 2:
        raise InputError(
            f"{path} reaches {format_hz(trace.frequency_hz[-1])}, so its frequencies are not "
            f"offsets from {format_hz(carrier_hz)}. Leave out carrier_hz."
        )
    return replace(trace, frequency_hz=trace.frequency_hz + carrier_hz, is_offset=False)


def checked(
    frequency_unit: str | None,
    magnitude_unit: str | None,
    phase_unit: str | None,
    columns: Mapping[str, str | int] | None,
) -> Stated:
    if columns is not None:
        given = checks.instance("columns", columns, Mapping)  # type: ignore[type-abstract]
        columns = {checks.choice("role in columns", role, ROLES): given[role] for role in given}
        allowed = [{"magnitude"}, {"magnitude", "phase"}, {"real", "imaginary"}]
        if columns.keys() not in [roles | {"frequency"} for roles in allowed]:
            raise InputError(
                "columns must give 'frequency', and either 'magnitude' with an optional 'phase', "
                "or 'real' and 'imaginary'."
            )
        if len(set(map(str, columns.values()))) < len(columns):
            raise InputError(f"columns uses one column twice: {columns}. Give each its own.")
    return Stated(
        frequency_unit and checks.choice("frequency_unit", frequency_unit, HERTZ),
        magnitude_unit and checks.choice("magnitude_unit", magnitude_unit, MAGNITUDE_UNITS),
        phase_unit and checks.choice("phase_unit", phase_unit, PHASE_UNITS),
        columns,
    )


def find_traces(path: Path, stated: Stated) -> list[Found]:
    """Every trace in the file. One that appears twice with equal values counts once."""
    text = files.read_text(path)
    reader = touchstone if touchstone.is_touchstone(path, text) else delimited
    distinct: dict[str, list[Found]] = {}
    for one in reader.read(path, text, stated):
        namesakes = distinct.setdefault(one.name, [])
        if namesakes and _are_equal(namesakes[0], one):
            namesakes[0] = replace(namesakes[0], aliases=(*namesakes[0].aliases, *one.aliases))
        else:
            namesakes.append(one)
    return [
        one
        if len(namesakes) == 1
        else Found(f"{name or 'trace'}#{place}", one.load, (name, *one.aliases))
        for name, namesakes in distinct.items()
        for place, one in enumerate(namesakes, 1)
    ]


def _are_equal(one: Found, other: Found) -> bool:
    try:
        first, second = one.load(), other.load()
    except InputError:
        return False
    return all(
        np.array_equal(getattr(first, name), getattr(second, name))
        for name in ("frequency_hz", "gain_db", "phase_deg")
    )


def choose(path: Path, found: list[Found], parameter: str | None) -> Found:
    if len(found) == 1 and (parameter is None or not found[0].name):
        return found[0]
    matches = found if parameter is None else [one for one in found if _matches(one, parameter)]
    if len(matches) == 1:
        return matches[0]
    if not matches:
        cause = f"has no trace {parameter!r}"
    else:
        cause = "holds several traces" + ("" if parameter is None else f" called {parameter!r}")
    listed = matches or found
    rows = "".join(f"\n  {one.name}: {_describe(path, one)}" for one in listed[:MAX_LISTED])
    more = f"\n  and {len(listed) - MAX_LISTED} more" if len(listed) > MAX_LISTED else ""
    raise InputError(f"{path} {cause}. Set parameter to one of these:{rows}{more}")


def _matches(one: Found, parameter: str) -> bool:
    wanted = str(parameter).strip().lower()
    names = {name.lower() for name in (one.name, *one.aliases) if name}
    if wanted in names:
        return True
    heading = headings.parse(wanted)  # so that S(2,1) finds S21
    return not heading.words and heading.parameter.lower() in names


def _describe(path: Path, one: Found) -> str:
    try:
        return levels(load(path, one)[0])
    except InputError as error:
        return why_unusable(path, error)


def why_unusable(path: Path, error: InputError) -> str:
    return "unusable: " + str(error).removeprefix(str(path)).lstrip(":, ").split(". ")[0]


def levels(trace: Trace) -> str:
    level = trace.gain_db
    phase = ", no phase" if trace.phase_deg is None else ""
    return (
        f"median {np.median(level):.1f} dB, from {level.min():.1f} to {level.max():.1f} dB{phase}"
    )


def load(path: Path, one: Found) -> tuple[Trace, list[str]]:
    """The trace in rising order of frequency, and what was guessed about it."""
    samples = one.load()
    phase_deg = np.zeros_like(samples.gain_db) if samples.phase_deg is None else samples.phase_deg
    table = np.array([samples.frequency_hz, samples.gain_db, phase_deg])
    absurd = ~(np.abs(table) <= [[1e16], [MAX_LEVEL_DB], [1e12]]).all(axis=0)
    if absurd.any():
        raise InputError(
            f"{path}, line {samples.lines[absurd.argmax()]}: a value is out of all range, which is "
            "how instruments mark an overload. Measure again, or remove that row."
        )
    frequency_hz, gain_db, phase_deg = _sorted(path, samples, table)
    if frequency_hz.size < 2:
        raise InputError(
            f"{path} holds one frequency only. It may be truncated; a trace needs two or more."
        )
    name = f"{one.name} of {path.name}" if one.name else path.name
    phase = None if samples.phase_deg is None else phase_deg
    return Trace(frequency_hz, gain_db, phase, name, samples.is_offset), list(samples.guesses)


def _sorted(path: Path, samples: Samples, table: np.ndarray) -> np.ndarray:
    order = np.argsort(table[0], kind="stable")
    table, lines = table[:, order], samples.lines[order]
    steps = np.diff(table)
    steps[2] = (steps[2] + 180) % 360 - 180
    repeated = steps[0] == 0
    conflicts = np.flatnonzero(repeated & (np.abs(steps[1:]) > 1e-6).any(axis=0))
    if conflicts.size:
        at = conflicts[0]
        raise InputError(
            f"{path}, line {lines[at + 1]}: the frequency {format_hz(table[0, at])} is a duplicate "
            f"of line {lines[at]}, with another value. Keep one sweep in the file, or export it "
            "with more digits."
        )
    return table[:, np.r_[True, ~repeated]]
