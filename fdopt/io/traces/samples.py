"""From the columns of one trace to its frequencies, gains and phases."""

import re
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces.columns import Column
from fdopt.io.traces.found import Samples, Stated, amplitude_to_db, place, unmeasured
from fdopt.io.traces.groups import Group
from fdopt.io.traces.preamble import unknown_format
from fdopt.io.traces.units import MAX_PASSIVE_AMPLITUDE, Converter


def samples(path: Path, group: Group, stated: Stated) -> Samples:
    if group.refusal:
        raise InputError(f"{path} {group.refusal}")
    columns, axis, name = group.columns, group.axis, group.parameter
    is_complex = {"real", "imaginary"} <= columns.keys()
    if not is_complex and "magnitude" not in columns:
        because = group.first.heading.because
        raise InputError(
            f"{path}: {name or 'the trace'} holds {' and '.join(columns)} only"
            f"{f' ({because})' if because else ''}, and no magnitude. Export it with magnitude and "
            "phase, or with both its real and imaginary parts."
        )
    roles = ("real", "imaginary") if is_complex else ("magnitude", "phase")
    used = {"frequency": axis, **{role: columns[role] for role in roles if role in columns}}
    present = _present_rows(path, list(used.values()))

    convert = Converter(path, stated, axis.comments, list(group.guesses))
    frequencies, *data = (
        convert.scaled(column.heading, role, column.values[present])
        for role, column in used.items()
    )
    frequency_hz = convert.hertz(axis.heading, frequencies)
    if not stated.columns and not group.first.heading.is_understood:
        convert.guesses.append(
            f"does not say what {group.first.heading.text!r} is, and it was read as a response. "
            "Set columns to confirm that."
        )
    if not (stated.columns or group.first.role) and (line := unknown_format(axis.comments)):
        convert.guesses.append(
            f"states {line!r}, which is not understood. Set columns to say what each column holds."
        )
    phase_deg: np.ndarray | None
    if is_complex:
        if not data[1].any() and data[0].min() < -MAX_PASSIVE_AMPLITUDE:
            raise InputError(
                f"{path}: the imaginary part is zero throughout, and the real part looks like dB. "
                f"If so, name it as the magnitude: {group.advice(magnitude=columns['real'])}."
            )
        with np.errstate(over="ignore"):
            gain_db = amplitude_to_db(np.hypot(*data))
        phase_deg = np.degrees(np.arctan2(data[1], data[0]))
        if not name and not stated.columns and data[0].min() > MAX_PASSIVE_AMPLITUDE:
            convert.guesses.append(
                f"names no S-parameter, and {used['real'].heading.text!r} is over 1 throughout, "
                "as a resistance in ohms would be. An impedance is no trace. If this is a "
                "response, set columns to confirm that."
            )
    elif len(data) == 2 and not np.any(data):
        raise unmeasured(path, name)
    else:
        gain_db = convert.decibels(used["magnitude"].heading, data[0])
        phase_deg = convert.degrees(used["phase"].heading, data[1]) if len(data) == 2 else None
    is_offset = bool(re.search("offset|relative|baseband", axis.heading.text.lower()))
    lines = None if axis.lines is None else axis.lines[present]
    return Samples(frequency_hz, gain_db, phase_deg, lines, is_offset, convert.guesses)


def _present_rows(path: Path, columns: list[Column]) -> np.ndarray:
    """The rows in which this trace has any cell. Each of those must have them all."""
    present = ~np.logical_and.reduce([np.isnan(column.values) for column in columns])
    problems = []
    for column in columns:
        if column.word:
            problems.append((column.word[0], f"line {column.word[0]}", column.word[1], column))
        bad = ~np.isfinite(column.values) & present if present.any() else ~present
        for row in np.flatnonzero(bad)[:1]:
            cell = "" if np.isnan(column.values[row]) else str(column.values[row])
            order = row if column.lines is None else column.lines[row]
            problems.append((order, place(column.lines, row), cell, column))
    if problems:
        _, where, cell, column = min(problems, key=lambda problem: (problem[0], not problem[2]))
        cause = f"is {cell[:40]!r}, not a finite number" if cell else "has no number"
        raise InputError(
            f"{path}, {where}: {column.heading.text!r} {cause}. Correct or remove that row, or "
            "export the file again."
        )
    return present
