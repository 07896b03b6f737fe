"""A table of the gains between radios, with a row for each pair, or for each pair and channel."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdopt.errors import InputError, warn
from fdopt.io import files
from fdopt.io.traces.dialect import COMMENT, DELIMITERS, Dialect, with_decimal_mark
from fdopt.io.traces.found import truncated
from fdopt.model.cell.cell import check_size
from fdopt.units import Array

NEEDED = ("from", "to", "gain_db")
_GAIN = re.compile(r"gain[ _/-]{0,3}[(\[]?db[)\]]?")
_RULES = ' \t,;"-=_|:'  # all that a blank row or a rule under the header holds

Rows = dict[int, list[str]]  # by line: from, to, gain_db and, if the table has it, channel


@dataclass(frozen=True, eq=False)
class Gains:
    names: list[str]  # in the order in which the table first names them
    db: Array  # (M, M, K): from a sender to a receiver, and NaN where there is no row


def read_gains(path: Path, num_channels: int) -> Gains:
    lines = files.read_text(path).split("\n")
    first, dialect, header = _header(path, lines)
    rows = dict(_rows(path, lines, first, dialect, header))
    _check_end(path, lines, rows)
    written = sorted({_bare(row[2]) for row in rows.values()})
    dialect, guesses = with_decimal_mark(path, dialect.delimiter, written)
    for guess in guesses:
        warn(f"{path} {guess}")

    places = _places(path, rows)
    check_size(len(places) - 1, num_channels)
    shape = len(places), len(places), num_channels if "channel" in header else 1
    db, read_at = np.full(shape, np.nan), np.zeros(shape, int)
    for number, (sender, receiver, gain, *channel) in rows.items():
        try:
            k = _channel(dialect, channel[0], num_channels) if channel else 0
            entry = places[sender], places[receiver], k
            if read_at[entry]:
                where = f" on channel {k + 1}" if channel else ""
                raise InputError(
                    f"the gain from {sender!r} to {receiver!r}{where} is on line {read_at[entry]} "
                    "too. Keep one row for each pair, or for each pair and channel."
                )
            db[entry], read_at[entry] = _gain_db(dialect, gain), number
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    for k in np.flatnonzero(~read_at.any(axis=(0, 1))).tolist():
        raise InputError(
            f"{path} has no row at all for channel {k + 1} of the band's {num_channels}. Number "
            "the channels from 1, and give [band] as many as were measured."
        )
    return Gains(list(places), np.broadcast_to(db, (*shape[:2], num_channels)))


def _headings(line: str, dialect: Dialect) -> list[str]:
    plain = _GAIN.sub("gain_db", re.sub(r"^\s*[!#%*/]+", "", line.lower()))
    return [cell.strip(" \t'") for cell in dialect.cells(plain)]


def _header(path: Path, lines: list[str]) -> tuple[int, Dialect, list[str]]:
    """The header's line, from 1. Titles may stand above it, and its own cells show the dialect."""
    for number, line in enumerate(lines[:200], 1):
        for dialect in map(Dialect, DELIMITERS):
            header = _headings(line, dialect)
            if set(NEEDED) <= set(header) and not _is_prose(line, header):
                for name in (name for name in (*NEEDED, "channel") if header.count(name) > 1):
                    raise InputError(f"{path}, line {number}: two columns are {name}. Keep one.")
                return number, dialect, header
    raise InputError(
        f"{path} has no header with the columns from, to and gain_db, and starts with "
        f"{lines[0][:60]!r}. Give it a first line such as from,to,channel,gain_db."
    )


def _is_prose(line: str, header: list[str]) -> bool:
    """A comment may be the header, as numpy writes it, or only speak of the columns."""
    return bool(COMMENT.match(line)) and not set(header) <= {*NEEDED, "channel", ""}


def _rows(
    path: Path, lines: list[str], first: int, dialect: Dialect, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    columns = [header.index(name) for name in (*NEEDED, "channel") if name in header]
    width = max(index for index, name in enumerate(header) if name) + 1
    for number, line in enumerate(lines[first:], first + 1):
        if COMMENT.match(line) or not line.strip(_RULES):
            continue
        cells = [cell.strip() for cell in dialect.cells(line)]
        if len(cells) <= max(columns) or any(cells[width:]):
            raise InputError(
                f"{path}, line {number}: this row has {len(cells)} values, but the header names "
                f"{width} columns. Correct or remove it. A value that holds the separator, as a "
                "decimal comma may, needs quotes."
            )
        row = [cells[column] for column in columns]
        if row[0].lower() == "from" and _headings(line, dialect) == header:
            continue  # as where files were joined
        if row[0] == row[1] != "":
            warn(f"{path} has rows from a radio to itself, which are passed over.")
        else:
            yield number, row


def _check_end(path: Path, lines: list[str], rows: Rows) -> None:
    """A missing pair is noticed later. A number that has lost its last digits would not be."""
    if not rows:
        raise InputError(f"{path} has a header and no gains. Give it a row for each pair.")
    *others, last = (row[2] for row in rows.values())
    is_short = len(others) >= 7 and len(last) < min(map(len, others))
    if len(lines) in rows and is_short and lines[-1].endswith(last):
        raise truncated(path, len(lines))


def _places(path: Path, rows: Rows) -> dict[str, int]:
    """A name that is spelled two ways would pass for two radios, each with gaps in its rows."""
    lines: dict[str, list[int]] = {}
    for number, row in rows.items():
        for name in row[:2]:
            lines.setdefault(name, []).append(number)
    spellings: dict[str, str] = {}
    for name, (number, *_) in lines.items():
        if not name or COMMENT.match(name):
            fault = f"{name!r} starts as a comment does" if name else "a name is empty"
            raise InputError(f"{path}, line {number}: {fault}. Give each radio a plain name.")
        plain = re.sub(r"\s|\.0*$", "", unicodedata.normalize("NFKC", name).casefold())
        if (known := spellings.setdefault(plain, name)) != name:
            raise InputError(
                f"{path}, line {number}: {name!a} is {known!a} on line {lines[known][0]}. Spell "
                "each radio's name one way."
            )
    for name, (number, *others) in lines.items():
        if not others and len(rows) > len(lines):
            warn(f"{path}: only line {number} names the radio {name!r}. Check its spelling.")
    return {name: place for place, name in enumerate(lines)}


def _channel(dialect: Dialect, cell: str, num_channels: int) -> int:
    channel = dialect.number(cell)
    if channel is None or not (1 <= channel <= num_channels and channel % 1 == 0):
        raise InputError(
            f"the channel is {cell[:40]!r}. Number the band's channels from 1 to {num_channels}."
        )
    return int(channel) - 1


def _bare(gain: str) -> str:
    return gain.replace("−", "-").removesuffix("dB").strip()


def _gain_db(dialect: Dialect, cell: str) -> float:
    gain = dialect.number(_bare(cell))
    if gain is None or math.isnan(gain):
        raise InputError(
            f"gain_db is {cell[:40]!r}, which is no number. For a pair that heard nothing, leave "
            "the row out and give unheard_gain_db."
        )
    if gain >= 0:
        raise InputError(
            f"gain_db is {gain:g}, but a path loses power. Give a negative number of decibels, "
            "not a loss or a linear ratio, and leave out a pair that heard nothing."
        )
    return gain
