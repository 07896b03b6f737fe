"""From a file to the gains between the nodes that were asked for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from fdopt.errors import InputError, suggest
from fdopt.io import files
from fdopt.io.gains import containers, grid, header, levels, matrices, pairs, text
from fdopt.io.gains.found import Gains, Request
from fdopt.io.gains.grid import LabelledGrid
from fdopt.io.gains.text import Text
from fdopt.model import by_name, checks


def read_gains(
    file: files.PathLike,
    *,
    handsets: Iterable[str | int] | None = None,
    unit: str | None = None,
    sent_dbm: float | None = None,
    variable: str | None = None,
    bs: str | int | None = None,
    num_channels: int | None = None,
) -> pd.DataFrame:
    """Read the gains between radios from a list of pairs, a matrix, or handsets by channels.

    Delimited text, gzip, .xlsx, .npy, .npz and .mat are read. Nodes with no labels are named from
    "1". Where no pair is given both ways, the gains are reciprocal, and are mirrored.

    Args:
        file: Its path. It may hold up to 200 MB.
        handsets: The nodes to keep, in this order, beside the BS. By default all.
        unit: "gain_db", "loss_db", "gain" for a power ratio, "amplitude", or "dbm" for received
            powers. Needed where no heading says it. Complex values are amplitudes.
        sent_dbm: The transmit power behind received powers.
        variable: Which array, sheet or column of values, where there are several.
        bs: The BS's name among the nodes. Handsets by channels have paths to a BS of this name,
            by default "bs".
        num_channels: K. The file is checked against it, and it shows which way up handsets by
            channels are.

    Returns:
        The columns `from`, `to`, `channel` and `gain_db`, with a row for each direction and
        channel that the file gives. Names are text. Channels count from 1, and are `pandas.NA`
        if each gain holds on every channel.

    Raises:
        InputError: The file is damaged or ambiguous. The message names the argument that settles
            it, or the line.
    """
    request = checked(file, unit, sent_dbm, variable, bs, num_channels)
    gains = find_gains(request, handsets)
    gains = gains.mirrored() if gains.is_half_a_list else gains
    names, is_flat = pd.Index(gains.names), gains.channels is None
    channels = np.zeros_like(gains.senders) if gains.channels is None else gains.channels
    keys = (gains.senders * len(names) + gains.receivers) * (channels.max(initial=0) + 1) + channels
    order = np.argsort(keys, kind="stable")
    columns = {
        "from": names.take(gains.senders[order]),
        "to": names.take(gains.receivers[order]),
        "channel": pd.arrays.IntegerArray(channels[order] + 1, np.full(order.size, is_flat)),
        "gain_db": gains.db[order],
    }
    return pd.DataFrame(columns, copy=False)


def checked(
    file: files.PathLike,
    unit: str | None,
    sent_dbm: float | None,
    variable: str | None,
    bs: str | int | None,
    num_channels: int | None,
) -> Request:
    return Request(
        files.as_path(file),
        None if unit is None else checks.choice("unit", unit, levels.UNITS),
        None if sent_dbm is None else checks.number("sent_dbm", sent_dbm),
        None if variable is None else checks.instance("variable", variable, str),
        None if bs is None else str(bs),
        None if num_channels is None else checks.channel_count("num_channels", num_channels),
    )


def find_gains(request: Request, handsets: Iterable[str | int] | None) -> Gains:
    """With `bs` set, if the file or the user says which node it is."""
    gains = _read(request)
    bs = gains.bs or request.bs
    if bs is not None and bs not in gains.names:
        raise InputError(
            f"bs is {bs!r}, which is not in {request.path}. {suggest(bs, gains.names)}"
        )
    gains = replace(gains, bs=bs)
    if handsets is None:
        return gains
    if isinstance(handsets, str) or not isinstance(handsets, Iterable):
        raise InputError(f"handsets must be a list of names, such as [{handsets!r}].")
    kept = by_name.positions("handsets", handsets, gains.names, f"node of {request.path}")
    if bs is not None and gains.names.index(bs) not in kept:
        kept.append(gains.names.index(bs))
    if len(kept) < 2:
        raise InputError("handsets leaves no pair of nodes. Name at least one beside bs.")
    return gains.among(kept)


def _read(request: Request) -> Gains:
    contents = containers.opened(request)
    if contents.name:  # `variable` has chosen the sheet or the array, and is no column
        request = replace(request, variable=None)
    if isinstance(contents.data, str):
        return _from_text(request, Text(contents.data), contents.name)
    values = contents.data
    if values.ndim == 2 and values.shape[1] <= header.MAX_PAIR_WIDTH and np.isrealobj(values):
        source = Text(
            "".join(";".join(map(containers.as_cell, row)) + "\n" for row in values.tolist())
        )
        if found := header.unnamed(request, source.head, text.delimited_by(source.head)):
            return pairs.read(request, source, found, [contents.name])
    return matrices.read(request, LabelledGrid(values, contents.labels), [contents.name])


def _from_text(request: Request, source: Text, name: str) -> Gains:
    found = header.named(request, source.head)
    dialect = found.dialect if found else text.delimited_by(source.head)
    if found is None and request.variable is not None:
        raise InputError(f"{request.path} has no named columns of values. Leave variable out.")
    if found := found or header.unnamed(request, source.head, dialect):
        return pairs.read(request, source, found, [*source.head[: found.line], name])
    block = grid.read(request, source, dialect)
    return matrices.read(request, block, [*source.head[: (block.lines or [1])[0] - 1], name])
