"""Delimited text: which columns make up which trace."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from fdopt.errors import InputError, suggest
from fdopt.io.traces import annotated, headings
from fdopt.io.traces.dialect import sniff
from fdopt.io.traces.found import Found, Samples, Stated, amplitude_to_db, unmeasured
from fdopt.io.traces.headings import Heading
from fdopt.io.traces.table import Table, find_tables
from fdopt.io.traces.units import MAX_PASSIVE_AMPLITUDE, Converter

MAX_COLUMNS = 10_000
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


@dataclass
class _Group:
    """The columns of one trace, by role."""

    parameter: str
    label: str
    columns: dict[str, int]
    guesses: list[str] = field(default_factory=list)


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    lines = (text if text.isascii() else text.translate(_LOOKALIKES)).split("\n")
    lines = annotated.plain_lines(lines)
    dialect, guesses = sniff(path, lines)
    found = []
    for table in find_tables(path, lines, dialect):
        heads = _headings(table, stated)
        groups = [_stated_group(table, heads, stated)] if stated.columns else _groups(table, heads)
        _name_from_comments(groups, table)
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


def _stated_group(table: Table, heads: list[Heading], stated: Stated) -> _Group:
    def index(column: str | int) -> int:
        texts = [head.text.lower() for head in heads]
        if isinstance(column, int) and 1 <= column <= table.width:
            return column - 1
        if isinstance(column, str) and texts.count(column.strip().lower()) == 1:
            return texts.index(column.strip().lower())
        raise InputError(
            f"{table.path} has no single column {column!r}. Give a number from 1 to {table.width}, "
            f"or a heading. {suggest(column, [head.text for head in heads])}"
        )

    columns = {role: index(column) for role, column in (stated.columns or {}).items()}
    for role, column in columns.items():
        if heads[column].role != role:  # then the heading's unit is not this role's either
            heads[column] = replace(heads[column], role=role, unit=None)
    named = [heads[column].parameter for role, column in columns.items() if role != "frequency"]
    return _Group(named[0], "", columns)


def _groups(table: Table, heads: list[Heading]) -> list[_Group]:
    values = table.values
    usable = [
        column
        for column, head in enumerate(heads)
        if head.role or head.parameter or _holds_data(values, column)
    ]
    axes = [column for column in usable if heads[column].role == "frequency"]
    guesses = []
    if not axes:
        axes = [
            column for column in usable if not heads[column].role and not heads[column].parameter
        ][:1]
        if not axes:
            raise InputError(
                f"{table.path} has no frequency column. Export one, or name it, as in "
                "columns={'frequency': 1, 'magnitude': 2}."
            )
        guesses = [f"names no frequency column, so column {axes[0] + 1} was taken. Set columns."]

    groups: list[_Group] = []
    for column in usable:
        head = heads[column]
        if column not in axes and head.role != "other":
            axis = max((one for one in axes if one < column), default=axes[0])
            _place(groups, heads, values, column, axis)
    _pair_unlabelled(groups, heads, values)
    for group in groups:
        group.guesses += guesses
    return groups


def _holds_data(values: np.ndarray, column: int) -> bool:
    """An unlabelled column does not if it is text or zeros, or counts rows before the frequency."""
    own, (rows, width) = values[:, column], values.shape
    counts = own[0] in (0, 1) and np.array_equal(own, own[0] + np.arange(rows))
    if column == 0 and width > 2 and counts and (np.diff(values[:, 1]) > 0).all():
        return False
    return bool(np.nan_to_num(own).any())


def _place(
    groups: list[_Group], heads: list[Heading], values: np.ndarray, column: int, axis: int
) -> None:
    """Add a column to the trace it belongs to, or start another."""
    head = heads[column]
    role = head.role or "magnitude"
    partner = {
        "phase": "magnitude",
        "magnitude": "phase",
        "real": "imaginary",
        "imaginary": "real",
    }[role]
    kin = [
        group
        for group in groups[-200:]
        if group.parameter == head.parameter
        or (not head.parameter and group is groups[-1] and role in ("phase", "imaginary"))
        if np.array_equal(values[:, group.columns["frequency"]], values[:, axis], equal_nan=True)
    ]
    twins = [group for group in kin if group.label == head.label]
    for group in twins:
        if role not in group.columns:
            group.columns[role] = column
            return
        # The same quantity in a second unit: keep the one that needs the least conversion.
        old_unit = heads[group.columns[role]].unit
        if head.unit != old_unit and head.role and heads[group.columns[role]].role:
            if head.unit in ("dB", "deg") or old_unit is None:
                group.columns[role] = column
            return
        if not np.nan_to_num(values[:, column]).any():  # analysers pad a scalar format with zeros
            return
    waiting = [group for group in kin if partner in group.columns and role not in group.columns]
    if len(waiting) == 1 and (
        head.parameter or not head.label or not waiting[0].label or len(groups) == 1
    ):
        waiting[0].columns[role] = column
    else:
        groups.append(_Group(head.parameter, head.label, {"frequency": axis, role: column}))


def _pair_unlabelled(groups: list[_Group], heads: list[Heading], values: np.ndarray) -> None:
    """Two columns with the same heading, or none, are one trace if their values show how."""
    if len(groups) != 2 or any(
        "magnitude" not in group.columns or len(group.columns) > 2 for group in groups
    ):
        return
    first, second = (group.columns["magnitude"] for group in groups)
    if heads[first].role or heads[second].role or len({(g.parameter, g.label) for g in groups}) > 1:
        return
    pair, axis = np.nan_to_num(values[:, [first, second]]), groups[0].columns["frequency"]
    if np.abs(pair).max() <= MAX_PASSIVE_AMPLITUDE and pair[:, 0].min() < 0 < pair[:, 0].max():
        columns, meaning = {"real": first, "imaginary": second}, "real and imaginary parts"
    elif pair[:, 1].max() > 2 * np.pi and np.abs(pair[:, 1]).max() <= 360:
        columns, meaning = {"magnitude": first, "phase": second}, "magnitude and phase"
    else:
        return
    guess = (
        f"does not say what columns {first + 1} and {second + 1} hold, so they were read as "
        f"{meaning}. Set columns to confirm that."
    )
    groups[:] = [
        _Group(groups[0].parameter, groups[0].label, {"frequency": axis, **columns}, [guess])
    ]


def _name_from_comments(groups: list[_Group], table: Table) -> None:
    """Unnamed traces take the parameters that the comments list, if there is one for each."""
    if any(group.parameter for group in groups):
        return
    lists = [
        headings.parameters(text[:100_000]) for _, text in table.above[-headings.SEARCHED_LINES :]
    ]
    candidates = {tuple(names) for names in lists if len(names) == len(groups)}
    if len(groups) > 1 and all(len(names) <= 1 for names in lists):  # one comment for each trace
        candidates = {tuple(name for names in lists for name in names)}
    if len(candidates) == 1 and len(names := candidates.pop()) == len(groups):
        for group, name in zip(groups, names, strict=True):
            group.parameter = name


def _load(table: Table, heads: list[Heading], group: _Group, stated: Stated) -> Samples:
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
    lines, (axis, *data) = _numbers(table, [columns[role] for role in ["frequency", *roles]], heads)

    header = table.names and headings.find([table.above[-1][1]], table.dialect, table.width)
    comments = [text for _, text in table.above[: -1 if header else None]]
    convert = Converter(table.path, stated, comments, list(group.guesses))
    frequency_hz = convert.hertz(heads[columns["frequency"]], axis)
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
