"""Gains in an array: from each node to each other, or from each handset to the BS by channel."""

from dataclasses import replace

import numpy as np

from fdopt.errors import InputError, warn
from fdopt.io.gains import headings, levels, nodes
from fdopt.io.gains.found import Gains, Request, in_rising_order, to_the_bs
from fdopt.io.gains.grid import LabelledGrid

_MERE_NUMBERING = ("", "c", "col", "column", "row", "v", "var", "x")  # as programs label an axis


def read(request: Request, grid: LabelledGrid, titles: list[str]) -> Gains:
    if grid.values.ndim > 3:
        raise InputError(
            f"{request.path} holds an array of shape {grid.values.shape}. Give nodes by nodes, "
            "perhaps by channels, or handsets by channels."
        )
    if grid.rows and grid.columns:
        both = list(dict.fromkeys(label for label in (*grid.rows, *grid.columns) if label))
        nodes.check_names(
            request, both, lambda n: "the rows" if both[n] in (grid.rows or ()) else "the columns"
        )
    titles = [grid.corner, *titles]
    if grid.values.ndim == 3:
        return _between_nodes(request, _channels_last(request, grid), titles)
    grid = _with_its_diagonal(request, replace(grid, values=np.atleast_2d(grid.values)))
    return (_between_nodes if _is_of_nodes(request, grid) else _by_channel)(request, grid, titles)


def _from_one(count: int) -> list[str]:
    return [str(n + 1) for n in range(count)]


def _is_constant(values: np.ndarray) -> bool:
    return np.unique(values, equal_nan=True).size == 1


def _with_its_diagonal(request: Request, grid: LabelledGrid) -> LabelledGrid:
    """A bare triangle with an empty diagonal has an empty row, which was passed over as blank."""
    values, (height, width) = grid.values, grid.values.shape
    is_given = ~np.isnan(values)
    if grid.rows or grid.columns or width < 2 or height not in (width, width - 1):
        return grid
    lower, blank = np.tri(height, width, dtype=bool), np.full((1, width), np.nan)
    if height < width and np.array_equal(is_given, lower):
        return replace(grid, values=np.r_[blank, values], lines=grid.lines and [0, *grid.lines])
    if height < width and np.array_equal(is_given, ~lower):
        return replace(grid, values=np.r_[values, blank], lines=grid.lines and [*grid.lines, 0])
    is_a_triangle = height == width and any(np.array_equal(is_given, x) for x in (lower, lower.T))
    if is_a_triangle and grid.lines and not _is_constant(np.diagonal(values)):
        raise InputError(
            f"{request.path} holds a triangle of {height} rows, which could be of {height} nodes "
            f"with their diagonal or of {height + 1} without. Write 0 on the diagonal, or label "
            "the rows and columns."
        )
    return grid


def _stem(labels: list[str] | None) -> str | None:
    """What numbered labels have in common, such as "ch", or "" for bare numbers."""
    found = headings.numbered(labels) if labels else None
    return found and found[0]


def _is_of_nodes(request: Request, grid: LabelledGrid) -> bool:
    (height, width), rows, columns = grid.values.shape, grid.rows, grid.columns
    if any(headings.names_channels(_stem(labels) or "") for labels in (rows, columns)):
        return False
    if _stem(rows) == "" and _is_of_channels(grid.corner):
        return False
    if rows and columns and {*rows} & {*columns}:
        are_numbers = _stem(rows) == _stem(columns) == ""
        return height == width or not are_numbers or request.bs in {*rows, *columns}
    if height != width or height == 1:
        return False
    names = rows if rows and _stem(rows) != "" else columns or rows
    if rows and columns:  # pandas numbers the side that has no names
        has_a_diagonal = _is_constant(np.diagonal(grid.values)) and not _is_constant(grid.values)
        return "" in (_stem(rows), _stem(columns)) and (
            request.bs in (names or ()) or has_a_diagonal
        )
    return True


def _channels_last(request: Request, grid: LabelledGrid) -> LabelledGrid:
    shape = grid.values.shape
    stacks = [
        stack
        for stack in (grid.values, np.moveaxis(grid.values, 0, -1))
        if stack.shape[0] == stack.shape[1] and request.num_channels in (None, stack.shape[2])
    ]
    if len(stacks) > 1:
        stacks = [stack for stack in stacks if _is_constant(np.diagonal(stack))]
    if len(stacks) != 1:
        raise InputError(
            f"{request.path} holds an array of shape {shape}. Give nodes by nodes by "
            f"{request.num_channels or 'the'} channels, with 0 from each node to itself."
        )
    return replace(grid, values=stacks[0])


def _between_nodes(request: Request, grid: LabelledGrid, titles: list[str]) -> Gains:
    """Senders are rows. Where no pair is given both ways, the gains are reciprocal."""
    rows, columns = grid.rows, grid.columns
    if rows and columns and not {*rows} & {*columns}:
        rows, columns = (None, columns) if _stem(rows) == "" else (rows, None)
    rows = rows or columns or _from_one(len(grid.values))
    columns = columns or rows
    if len(rows) != len(grid.values):
        raise InputError(
            f"{request.path} names {len(rows)} nodes, but its matrix has {len(grid.values)}. Give "
            "one name for each."
        )
    sides = [role for role in map(headings.role, headings.tokens(grid.corner)) if role]
    if sides[:1] == ["to"] and not headings.is_level(grid.corner):  # as in rx\tx
        grid, rows, columns = LabelledGrid(grid.values.swapaxes(0, 1)), columns, rows
    nodes.check_names(request, rows, lambda n: _row(grid, n))
    nodes.check_names(request, columns, lambda n: f"column {n + 1}")
    names = list(dict.fromkeys([*rows, *columns]))
    is_a_trimmed_triangle = rows[1:] == columns[:-1] or rows[:-1] == columns[1:]
    if len(names) > max(len(rows), len(columns)) and not is_a_trimmed_triangle:
        raise InputError(
            f"{request.path} has a row {min({*rows} - {*columns})!r} with no column, and a column "
            f"{min({*columns} - {*rows})!r} with no row. Name the same nodes on both."
        )
    for name in sorted({*rows} ^ {*columns})[: not is_a_trimmed_triangle]:
        has, lacks = ("row", "column") if name in rows else ("column", "row")
        warn(
            f"{request.path} has a {has} {name!r} with no {lacks}, which was taken as a radio. If "
            f"it is one, give it a {lacks}, which may be empty. If not, delete it."
        )
    places = {name: n for n, name in enumerate(names)}
    senders, receivers = (np.array([places[name] for name in side]) for side in (rows, columns))

    values = np.atleast_3d(grid.values)
    is_given = (senders[:, None] != receivers)[..., None] & ~np.isnan(values)
    unit = levels.unit_of(request, titles, values[is_given])

    def entries(kept: np.ndarray) -> Gains:
        i, j, k = np.nonzero(kept)
        db = levels.gains_db(
            request, unit, values[kept], lambda at: f"{_row(grid, i[at])}, to {columns[j[at]]!r}"
        )
        return Gains(names, senders[i], receivers[j], k if grid.values.ndim == 3 else None, db)

    gains = entries(is_given & (values != 0))
    if not gains.db.size:
        raise InputError(f"{request.path} holds no gains. Give it a number for each pair.")
    if gains.is_one_way:
        return gains.mirrored()
    # In decibels a zero is an empty cell, and as a ratio it is perfect isolation.
    return entries(is_given) if unit in levels.LINEAR_UNITS else gains


def _row(grid: LabelledGrid, row: int) -> str:
    return f"line {grid.lines[row]}" if grid.lines else f"row {row + 1}"


def _by_channel(request: Request, grid: LabelledGrid, titles: list[str]) -> Gains:
    is_turned = _has_channels_as_rows(request, grid)
    values = grid.values.T if is_turned else grid.values
    is_text = grid.lines is not None  # an array has one list of names, whichever way up it is
    names, labels = (
        (grid.columns, grid.rows) if is_turned and is_text else (grid.rows, grid.columns)
    )
    if names and len(names) != len(values):
        raise InputError(
            f"{request.path} names {len(names)} handsets, but has gains for {len(values)}. Give "
            "one name for each."
        )
    names = names or _from_one(len(values))
    nodes.check_names(request, names, lambda n: f"column {n + 1}" if is_turned else _row(grid, n))
    is_flat = values.shape[1] == 1
    numbered = headings.numbered(labels) if labels and not is_flat else None
    channels = (
        in_rising_order(request, np.array(numbered[1])) if numbered else np.arange(values.shape[1])
    )
    own = (labels or [""])[0] if is_flat else headings.without_channel(_stem(labels) or "")
    unit = levels.unit_of(request, [own, *titles], values)
    is_given = ~np.isnan(values) & ((values != 0) | (unit in levels.LINEAR_UNITS))
    n, k = np.nonzero(is_given)
    for empty in np.flatnonzero(~is_given.any(axis=0))[:1]:
        raise InputError(
            f"{request.path} has no gain at all on channel {empty + 1}. Fill it in, or give [band] "
            "as many channels as were measured."
        )

    def place(at: int) -> str:
        return f"{_row(grid, (k if is_turned else n)[at])}, handset {names[n[at]]!r}"

    db = levels.gains_db(request, unit, values[is_given], place)
    return to_the_bs(request, Gains(names, n, n, None if is_flat else channels[k], db))


def _has_channels_as_rows(request: Request, grid: LabelledGrid) -> bool:
    """By the labels, else by the band. One named value for each handset holds on every channel."""
    shape, count = grid.values.shape, request.num_channels
    labels = (grid.rows, grid.columns) if grid.lines else (None, None)

    def rank(axis: int) -> int:
        """How much its labels look like channels: 0 for names, and 2 for such as "ch1"."""
        stem, corner = _stem(labels[axis]), grid.corner if axis == 0 else ""
        if headings.role(corner) == "handset":
            return 0
        if headings.names_channels(stem or "") or (stem == "" and _is_of_channels(corner)):
            return 2
        is_of_names = stem is None or not (stem in _MERE_NUMBERING or headings.is_level(stem))
        return int(shape[axis] == 1 or labels[axis] is None or not is_of_names)

    ranks = [rank(0), rank(1)]
    axes = [axis for axis in (1, 0) if ranks[axis] == max(ranks) > 0]
    is_named = [bool(labels[axis]) and _stem(labels[axis]) != "" for axis in (0, 1)]
    fitting = [a for a in axes if count in (None, shape[a]) or (shape[a] == 1 and is_named[1 - a])]
    if grid.lines is None and grid.rows and len(grid.rows) in shape:  # an array beside its names
        axis = int(len(grid.rows) == shape[0])
        fitting = [axis] if count in (None, shape[axis]) or shape[axis] == 1 else []
    if not axes:
        raise InputError(
            f"{request.path} has rows and columns that are neither the same nodes nor numbered "
            f"channels: {', '.join((grid.columns or [])[:6])}. Name the nodes on both, or "
            "label channels as ch1, ch2 and so on. Call the columns of pairs from and to."
        )
    if not fitting:
        raise InputError(
            f"{request.path} holds {shape[0]} rows of {shape[1]} values, which is neither a square "
            f"matrix nor handsets by the band's {count} channels. Give [band] as many channels as "
            "were measured. For one gain on all channels, start each row with the handset's name."
        )
    if len(fitting) > 1:
        warn(
            f"{request.path} does not say which way its channels run, so its {shape[0]} rows were "
            "taken as handsets. Label the channels as ch1, ch2 and so on"
            + (", or give num_channels." if count is None else ".")
        )
    return fitting[0] == 0


def _is_of_channels(corner: str) -> bool:
    """As "RB" is, but not "channel gain" or "handset/channel"."""
    is_of_handsets = "handset" in map(headings.role, headings.tokens(corner))
    return headings.names_channels(corner) and not (headings.is_level(corner) or is_of_handsets)
