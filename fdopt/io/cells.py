"""The `[cell]` table of a problem file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError, suggest, warn
from fdopt.io.gains import Gains, read_gains
from fdopt.io.schema import CellTable
from fdopt.model.cell.cell import Cell
from fdopt.model.cell.random_cell import random_cell
from fdopt.model.link import Link
from fdopt.units import Array, db_to_linear

# The keys that each kind of cell needs, and those that it may have too.
_KEYS = {
    "scenario": (("num_handsets", "seed"), ("radius_m", "profile", "delay_spread_s")),
    "file": (("bs",), ("unheard_gain_db",)),
}


def build_cell(table: CellTable, radios: dict[str, Any], locate: Callable[[str], Path]) -> Cell:
    """`radios` are the arguments of each `Link`, all but its gains."""
    given = table.model_dump(exclude_none=True)
    if ("scenario" in given) == ("file" in given):
        raise InputError("needs exactly one of scenario, for a random cell, and file, for gains.")
    for kind, (needed, optional) in _KEYS.items():
        for key in (key for key in needed if kind in given and key not in given):
            raise InputError(f"has a {kind} but no {key}. Add it.")
        for key in (key for key in (*needed, *optional) if key in given and kind not in given):
            raise InputError(f"has {key}, which goes only with a {kind}. Remove {key}.")
    if table.file is None:
        return _drawn(given, radios)
    return _measured(table, locate(table.file), radios)


def _drawn(given: dict[str, Any], radios: dict[str, Any]) -> Cell:
    duplex, fading = given.pop("duplex"), given.pop("profile", None)
    if isinstance(duplex, dict):  # it names the handsets too
        cell = random_cell(**given, **radios, fading=fading, duplex=list(duplex.values()))
        return replace(cell, names=tuple(duplex))
    return random_cell(**given, **radios, fading=fading, duplex=duplex)


def _measured(table: CellTable, path: Path, radios: dict[str, Any]) -> Cell:
    gains, bs = read_gains(path, radios["band"].num_channels), str(table.bs)
    if bs not in gains.names:
        raise InputError(f"bs is {bs!r}, which is not in {path}. {suggest(bs, gains.names)}")
    handsets = _handsets(table.duplex, [name for name in gains.names if name != bs], path)
    order = [gains.names.index(name) for name in (*handsets, bs)]
    linear = db_to_linear(_filled(gains, table.unheard_gain_db, path)[np.ix_(order, order)])
    links = {}
    for n, name in enumerate(handsets):
        try:
            links[name] = Link(uplink_gain=linear[n, -1], downlink_gain=linear[-1, n], **radios)
        except InputError as error:
            raise InputError(f"Handset {name!r}: {error}") from None
    return Cell(links, cross_gain=linear[:-1, :-1], duplex=table.duplex, bs_duplex=table.bs_duplex)


def _handsets(duplex: Any, others: list[str], path: Path) -> list[str]:
    if isinstance(duplex, list):
        raise InputError(
            "duplex is a list, but a table of gains has no order. Give one word, or a "
            f'[cell.duplex] table with lines such as {others[0]} = "half".'
        )
    if not isinstance(duplex, dict):
        return others
    for name in (name for name in duplex if name not in others):
        raise InputError(
            f"duplex names {name!r}, which is no handset in {path}. {suggest(name, others)}"
        )
    return list(dict.fromkeys([*duplex, *others]))  # `Cell` names any that it leaves out


def _filled(gains: Gains, unheard_db: float | None, path: Path) -> Array:
    is_heard = ~np.isnan(gains.db)
    is_missing = ~is_heard & ~np.eye(len(gains.names), dtype=bool)[..., None]
    if unheard_db is None:
        for i, j, k in np.argwhere(is_missing)[:1]:
            channel = f" on channel {k + 1}" if is_heard[i, j].any() else ""
            raise InputError(
                f"{path} has no row from {gains.names[i]!r} to {gains.names[j]!r}{channel}. Add "
                "it, or give unheard_gain_db, the gain of every pair with no row."
            )
    elif unheard_db >= 0:
        raise InputError(f"unheard_gain_db is {unheard_db:g}, but a path's gain is negative.")
    elif not np.any(is_heard & is_heard.swapaxes(0, 1)):
        warn(
            f"{path} gives each pair in one direction only, so the other gets unheard_gain_db. "
            "If the gains are the same both ways, give both rows."
        )
    return np.where(is_heard, gains.db, -np.inf if unheard_db is None else unheard_db)
