"""Delimited text, from its lines to its traces."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import annotated, headings
from fdopt.io.traces.dialect import sniff
from fdopt.io.traces.found import Found, Samples, Stated, amplitude_to_db, unmeasured
from fdopt.io.traces.groups import Group, find_groups
from fdopt.io.traces.headings import Heading
from fdopt.io.traces.table import Table, find_tables, with_phases_joined
from fdopt.io.traces.units import MAX_PASSIVE_AMPLITUDE, Converter

MAX_COLUMNS = 10_000
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    lines = (text if text.isascii() else text.translate(_LOOKALIKES)).split("\n")
    lines = annotated.plain_lines(lines)
    dialect, guesses = sniff(path, lines)
    found = []
    for table in with_phases_joined(find_tables(path, lines, dialect)):
        heads = _headings(table, stated)
        groups = find_groups(table, heads, stated)
        for group in groups:
            group.guesses += guesses
            texts = [
                heads[column].text for role, column in group.columns.items() if role != "frequency"
            ]
            name = group.parameter or (texts[0] if len(groups) > 1 else "")
            found.append(
                Found(name, partial(_load, table, heads, group, stated), (group.label, *texts))
            )
    if not found:
        raise InputError(
            f"{path} has no column that holds a magnitude. Export one, or name the columns, "
            "as in columns={'frequency': 1, 'magnitude': 2}."
        )
    return found


def _headings(table: Table, stated: Stated) -> list[Heading]:
    if table.width > MAX_COLUMNS:
        raise InputError(
            f"{table.path} has {table.width:,} columns. Put one frequency on each row."
        )
    misfit = headings.find_misfit([text for _, text in table.above], table.dialect)
    if table.names is None and misfit and not stated.columns:
        raise InputError(
            f"{table.path}, line {table.lines[0]}: this row has {table.width} values, but the "
            f"header names {len(misfit)} columns. The file may be truncated, or use commas both "
            "between and inside numbers. Export it again, or give the columns by number, as in "
            "columns={'frequency': 1, 'magnitude': 2}."
        )
    names = table.names or [""] * table.width
    return [
        headings.parse(name) if name else Heading(f"column {index + 1}")
        for index, name in enumerate(names)
    ]


def _load(table: Table, heads: list[Heading], group: Group, stated: Stated) -> Samples:
    columns, name = dict(group.columns), group.parameter
    is_complex = {"real", "imaginary"} <= columns.keys()
    if not is_complex and "magnitude" not in columns:
        held = " and ".join(role for role in columns if role != "frequency")
        raise InputError(
            f"{table.path}: {name or 'the trace'} holds {held} only, and no magnitude. Export it "
            "with magnitude and phase, or with both its real and imaginary parts."
        )
    roles = (
        ["real", "imaginary"] if is_complex else [r for r in ("magnitude", "phase") if r in columns]
    )
    used = {role: columns[role] for role in ["frequency", *roles]}
    lines, cells = _numbers(table, list(used.values()), heads)

    header = table.names and headings.find([table.above[-1][1]], table.dialect, table.width)
    comments = [text for _, text in table.above[: -1 if header else None]]
    convert = Converter(table.path, stated, comments, list(group.guesses))
    axis, *data = map(convert.scaled, [heads[column] for column in used.values()], used, cells)
    frequency_hz = convert.hertz(heads[columns["frequency"]], axis)
    phase_deg: np.ndarray | None
    if is_complex:
        if not data[1].any() and data[0].min() < -MAX_PASSIVE_AMPLITUDE:
            raise InputError(
                f"{table.path}: the imaginary part is zero throughout, and the real part looks "
                "like dB. If so, name it as the magnitude: "
                "columns={'frequency': 1, 'magnitude': 2}."
            )
        with np.errstate(over="ignore"):
            gain_db = amplitude_to_db(np.hypot(*data), table.path, name)
        phase_deg = np.degrees(np.arctan2(data[1], data[0]))
    elif len(data) == 2 and not np.any(data):
        raise unmeasured(table.path, name)
    else:
        gain_db = convert.decibels(heads[columns["magnitude"]], data[0], name)
        phase_deg = convert.degrees(heads[columns["phase"]], data[1]) if len(data) == 2 else None
    is_offset = bool(
        re.search("offset|relative|baseband", heads[columns["frequency"]].text.lower())
    )
    return Samples(frequency_hz, gain_db, phase_deg, lines, is_offset, convert.guesses)


def _numbers(
    table: Table, columns: list[int], heads: list[Heading]
) -> tuple[np.ndarray, np.ndarray]:
    """The line numbers and the columns. Rows where this trace has no cell are left out."""
    values, lines = table.values[:, columns], np.array(table.lines)
    present = np.asarray(~np.isnan(values).all(axis=1))
    problems = [(*table.words[column], column) for column in columns if column in table.words]
    for row, place in np.argwhere(~np.isfinite(values) & present[:, None])[:1]:
        value = values[row, place]
        problems.append((int(lines[row]), "" if np.isnan(value) else str(value), columns[place]))
    if problems or not present.any():
        line, cell, column = min(problems, key=lambda p: p[0], default=(lines[0], "", columns[-1]))
        cause = f"is {cell[:40]!r}, not a finite number" if cell else "has no number"
        raise InputError(
            f"{table.path}, line {line}: {heads[column].text!r} {cause}. Correct or remove that "
            "row, or export the file again."
        )
    return lines[present], values[present].T
