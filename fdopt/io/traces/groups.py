"""Which columns of a table make up which trace."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from fdopt.errors import InputError, suggest
from fdopt.io.traces import headings
from fdopt.io.traces.found import SECOND_HALVES, Stated
from fdopt.io.traces.headings import Heading
from fdopt.io.traces.table import Table
from fdopt.io.traces.units import MAX_PASSIVE_AMPLITUDE


@dataclass
class Group:
    """The columns of one trace, by role."""

    parameter: str
    label: str
    columns: dict[str, int]
    guesses: list[str] = field(default_factory=list)


def find_groups(table: Table, heads: list[Heading], stated: Stated) -> list[Group]:
    groups = [_stated_group(table, heads, stated)] if stated.columns else _groups(table, heads)
    _name_from_comments(groups, table)
    return groups


def _stated_group(table: Table, heads: list[Heading], stated: Stated) -> Group:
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
    return Group(named[0], "", columns)


def _groups(table: Table, heads: list[Heading]) -> list[Group]:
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

    groups: list[Group] = []
    data = [column for column in usable if column not in axes and heads[column].role != "other"]
    _name_leading_halves(heads, data)
    for column in data:
        axis = max((one for one in axes if one < column), default=axes[0])
        _place(groups, heads, values, column, axis)
    _pair_unlabelled(groups, heads, values)
    for group in groups:
        group.guesses += guesses
    return groups


def _name_leading_halves(heads: list[Heading], data: list[int]) -> None:
    """An unnamed phase belongs to the trace before it, unless the first column is one."""

    def is_unnamed_half(column: int) -> bool:
        return heads[column].role in SECOND_HALVES and not heads[column].parameter

    if data and is_unnamed_half(data[0]):
        for column, following in pairwise(data):
            if is_unnamed_half(column):
                heads[column] = replace(heads[column], parameter=heads[following].parameter)


def _holds_data(values: np.ndarray, column: int) -> bool:
    """An unlabelled column does not if it is text or zeros, or counts rows before the frequency."""
    own, (rows, width) = values[:, column], values.shape
    counts = own[0] in (0, 1) and np.array_equal(own, own[0] + np.arange(rows))
    if column == 0 and width > 2 and counts and (np.diff(values[:, 1]) > 0).all():
        return False
    return bool(np.nan_to_num(own).any())


def _place(
    groups: list[Group], heads: list[Heading], values: np.ndarray, column: int, axis: int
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
        or (not head.parameter and group is groups[-1] and role in SECOND_HALVES)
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
        groups.append(Group(head.parameter, head.label, {"frequency": axis, role: column}))


def _pair_unlabelled(groups: list[Group], heads: list[Heading], values: np.ndarray) -> None:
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
        Group(groups[0].parameter, groups[0].label, {"frequency": axis, **columns}, [guess])
    ]


def _name_from_comments(groups: list[Group], table: Table) -> None:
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
