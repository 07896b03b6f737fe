"""Which columns of a long table hold the sender, the receiver, the channel and the value."""

from dataclasses import dataclass, replace
from itertools import pairwise

from fdopt.errors import InputError, suggest, warn
from fdopt.io.gains import headings, text
from fdopt.io.gains.found import Request
from fdopt.io.traces.dialect import COMMENT, DELIMITERS, Dialect

MAX_PAIR_WIDTH = 4  # a sender, a receiver, a channel and a value
_OWN_NAMES = ("from", "to", "channel", "gain_db")  # each wins over its synonyms
_EXAMPLE = "a first line such as from,to,channel,gain_db"


@dataclass(frozen=True)
class Header:
    line: int  # the rows follow it
    dialect: Dialect
    cells: list[str]
    columns: dict[str, int]  # by role; with no "to", the rows are paths to the BS
    values: list[int]  # one column, or one for each of `channels`
    heading: str  # of the values
    channels: list[float] | None = None
    is_complex: bool = False  # the values are a real and an imaginary part
    tag: str | None = None  # the word that starts each row of a gain, beside rows of "noise"


def named(request: Request, lines: list[str]) -> Header | None:
    """Titles may stand above the header, and its own cells show the dialect."""
    for number, line in enumerate(lines, 1):
        for dialect in map(Dialect, DELIMITERS):
            cells = _joined(text.uncommented(line, dialect), dialect)
            roles = headings.roles(cells)
            if _is_header(line, dialect, cells, roles) and _fits(lines, number, dialect, roles):
                header = _with_units(Header(number, dialect, cells, {}, [], ""), lines)
                return _with_values(request, _with_columns(request, header, roles), roles)
    return None


def _joined(cells: list[str], dialect: Dialect) -> list[str]:
    """Between spaces, "gain (dB)" is one heading."""
    joined: list[str] = []
    for cell in cells:
        is_unit = headings.tokens(cell) in (["db"], ["dbm"]) or cell.lower() == "loss"
        if dialect.delimiter == " " and joined and is_unit and not headings.role(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _is_header(line: str, dialect: Dialect, cells: list[str], roles: list[str]) -> bool:
    others = [cell for cell, role in zip(cells, roles, strict=True) if cell and not role]
    levels = sum(map(headings.is_level, others))
    is_star = "handset" in roles and ("channel" in roles or (levels and "from" not in roles))
    if not others or not ({"from", "to"} <= {*roles} or is_star):
        return False
    if COMMENT.match(line):  # it may be the header, as numpy writes it, or only speak of it
        return len(others) == 1 or (dialect.delimiter != " " and bool(levels) and bool(roles[0]))
    return dialect.delimiter != " " or (bool(roles[0] or levels) and "," not in line)


def _fits(lines: list[str], number: int, dialect: Dialect, roles: list[str]) -> bool:
    """Between spaces, a title such as "Loss from roof to desk" is no header of the rows."""
    if dialect.delimiter != " ":
        return True
    below = [_joined(cells, dialect) for _, cells in text.rows_of(lines, dialect, number)][:1]
    return all(len(row) == len(roles) and any(map(text.is_value, row)) for row in below)


def _with_units(header: Header, lines: list[str]) -> Header:
    """A row of units may stand under the names."""
    for number, units in list(text.rows_of(lines[: header.line + 1], header.dialect, header.line)):
        has_unit = any(headings.tokens(unit) in (["db"], ["dbm"]) for unit in units)
        if has_unit and not any(map(text.is_value, units)) and len(units) == len(header.cells):
            cells = [
                f"{name} {unit}".strip() for name, unit in zip(header.cells, units, strict=True)
            ]
            return replace(header, line=number, cells=cells)
    return header


def _own_name(cell: str) -> str:
    return "_".join(headings.tokens(cell))


def _with_columns(request: Request, header: Header, roles: list[str]) -> Header:
    names, columns = [_own_name(cell) for cell in header.cells], {}
    keys = {"from": "from", "to": "to"}
    keys = keys if {*keys} <= {*roles} else {"from": "handset", "bs": "bs"}
    keys |= {"channel": "channel" if "channel" in roles else "frequency", "sent": "sent"}
    for key, role in keys.items():
        found = [at for at, own in enumerate(roles) if own == role]
        found = [at for at in found if names[at] == role] or found
        if len(found) > 1 and role not in ("frequency", "bs"):
            raise InputError(
                f"{request.path}, line {header.line}: two columns are {role}. Keep one."
            )
        if found:
            columns[key] = found[0]
    return replace(header, columns=columns)


def _with_values(request: Request, header: Header, roles: list[str]) -> Header:
    cells, where = header.cells, f"{request.path}, line {header.line}"
    others = [at for at, role in enumerate(roles) if cells[at] and not role]
    if (wanted := request.variable) is not None:
        found = [at for at in others if cells[at].lower() == wanted.lower()]
        if not found:
            remedy = suggest(wanted, [cells[at] for at in others])
            raise InputError(f"{where}: there is no column {wanted!r}. {remedy}")
    else:
        found = [at for at in others if headings.is_level(cells[at])]
        found = [
            at for at in found if request.unit and headings.unit(cells[at]) == request.unit
        ] or found
        found = [at for at in found if _own_name(cells[at]) in _OWN_NAMES] or found or others
    if len(found) == 1:
        return replace(header, values=found, heading=cells[found[0]])
    for real, imaginary in pairwise(found):
        if headings.are_parts(cells[real], cells[imaginary]):
            return replace(header, values=[real, imaginary], is_complex=True)
    wide = headings.numbered([cells[at] for at in found])
    if wide and "channel" not in header.columns:
        stem, channels = wide
        if not stem or headings.names_channels(stem):
            return replace(
                header, values=found, heading=headings.without_channel(stem), channels=channels
            )
    listed = list(dict.fromkeys(cells[at] for at in found))
    if len(listed) == 1:
        raise InputError(f"{where}: two columns are {listed[0]}. Keep one.")
    raise InputError(
        f"{where}: several columns could hold the gains. Set variable to one of these: "
        f"{', '.join(listed)}."
    )


def unnamed(request: Request, lines: list[str], dialect: Dialect) -> Header | None:
    """Rows of a sender, a receiver, perhaps a channel, and a value, under no known header."""
    rows = [(number, _trimmed(cells)) for number, cells in text.rows_of(lines, dialect)]
    tagged = [number for number, cells in rows if len(cells) == 4 and cells[0] == "gain"]
    if len(tagged) > 1:
        return Header(
            tagged[0] - 1, dialect, [""] * 4, {"from": 1, "to": 2}, [3], "gain", tag="gain"
        )
    numeric = [cells for _, cells in rows if any(map(text.is_value, cells))]
    margin = min((next(at for at, one in enumerate(row) if one) for row in numeric), default=0)
    rows = [(number, cells[margin:]) for number, cells in rows if cells[margin:]]
    body = [(n, cells) for n, cells in rows if len(cells) > 2 and text.is_value(cells[-1])]
    if not body:
        return None
    width = len(body[len(body) // 2][1])
    body = [(number, cells) for number, cells in body if len(cells) == width]
    table = [[*map(text.as_label, cells)] for _, cells in body]
    if not _holds_pairs(request, table):
        return None
    pairs = [tuple(cells[:2]) for cells in table]
    has_channel = width == 4 and all(cells[2].isdecimal() for cells in table)
    has_channel &= len(set(pairs)) < len(pairs) or len({cells[2] for cells in table}) == 1
    if width != 3 + has_channel:
        raise InputError(
            f"{request.path} looks like a list of pairs, but has no header to say which of its "
            f"{width} columns holds the gains. Give it {_EXAMPLE}."
        )
    roles = ["from", "to", "channel"][: width - 1]
    columns, end = {role: margin + at for at, role in enumerate(roles)}, margin + width
    header = Header(body[0][0] - 1, dialect, [""] * end, columns, [end - 1], "")
    above = [row for row in rows if row[0] <= header.line]
    for number, cells in above[-1:]:
        if text.as_label(cells[0]) in {
            name for pair in pairs for name in pair
        }:  # a damaged row is no title
            return replace(header, line=number - 1)
        if len(cells) == width and dialect.delimiter != " ":
            warn(
                f"{request.path}: {cells[0]!r} was taken as the sender and {cells[1]!r} as the "
                "receiver. Call those columns from and to, to confirm that."
            )
            return replace(header, heading=cells[-1])
    return header


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _holds_pairs(request: Request, table: list[list[str]]) -> bool:
    """Whether the first two columns name nodes, and are no columns of a matrix."""
    senders, receivers = [cells[0] for cells in table], [cells[1] for cells in table]
    worded = [
        bool(name) and not text.is_value(name) and not text.is_empty(name) for name in receivers
    ]
    if 2 * sum(worded) > len(table) or (sum(worded) > 1 and {*senders} & {*receivers}):
        return True
    size, nodes = len(table), {*senders, *receivers}
    if not all(name.isdecimal() for name in receivers) or not all(senders):
        return False
    if not all(name.isdecimal() for name in senders):
        return len({*senders}) < size  # a matrix would name each row once
    if size == len(table[0]) and len({cells[at] for at, cells in enumerate(table)}) == 1:
        return False  # the diagonal of a square matrix
    is_whole = all(cells[-1].isdecimal() for cells in table)
    if len(table[0]) > MAX_PAIR_WIDTH:
        return False
    if request.bs in nodes or not is_whole:
        return senders != receivers
    has_a_hub = size > 1 and any(all(node in cells[:2] for cells in table) for node in nodes)
    if has_a_hub or ({"0", "1"} & {*senders} and len({*senders}) < size):
        raise InputError(
            f"{request.path} holds only whole numbers, which could be pairs of nodes or each "
            f"handset's channels. For pairs, give bs, or {_EXAMPLE}. For channels, start each row "
            "with the handset's name."
        )
    return False
