"""Finding the line that names a block's columns, and parting it into headings."""

import re
from collections.abc import Iterator

from fdopt.io.traces import vocabulary
from fdopt.io.traces.dialect import COMMENT, DELIMITERS, Dialect
from fdopt.io.traces.headings import SEARCHED_LINES, parse

_LISTED = re.compile(r"\W*(?:col(?:umn)?\W{0,3})?([0-9]{1,4}) ?[:=)-] *([^\W\d].*)", re.IGNORECASE)


def find(above: list[str], dialect: Dialect, width: int) -> list[str] | None:
    """The columns' headings: the lowest line that names a frequency and has a cell for each.

    A line of units under it, or of names right over it, is joined to it. Comments may instead
    list the columns, one to a line.
    """
    recent = above[-SEARCHED_LINES:]
    listed = {int(match[1]): match[2] for match in map(_LISTED.fullmatch, recent) if match}
    if list(listed) == list(range(1, width + 1)) and _is_header([*listed.values()], dialect):
        return [name.strip(' \t,;"') for name in listed.values()]
    rows = [next((c for c in _splits(text, dialect) if len(c) == width), None) for text in recent]
    for index in reversed(range(len(rows))):
        cells, over = rows[index], rows[index - 1] if index else None
        if cells and _is_header(cells, dialect):
            if over and sum(map(_is_unit, cells)) > width / 2 and _is_header(over, dialect):
                return [f"{name} {unit}" for name, unit in zip(over, cells, strict=True)]
            return cells
    # A header that calls the frequency something else, or nothing, stands right over the rows.
    last = rows[-1] if rows else None
    return last if last and _is_header(last, dialect, needs_frequency=False) else None


def find_misfit(above: list[str], dialect: Dialect) -> list[str] | None:
    """A header right over the rows that `find` passed over for its number of cells."""
    for cells in _splits(above[-1], dialect) if above and not COMMENT.match(above[-1]) else ():
        if (
            len(cells) > 1
            and _is_header(cells, dialect)
            and parse(cells[1]).role + parse(cells[1]).parameter
        ):
            return cells
    return None


def _is_header(cells: list[str], dialect: Dialect, *, needs_frequency: bool = True) -> bool:
    if any(dialect.number(cell.rstrip(":=")) is not None for cell in cells):
        return False
    first, *others = parsed = [parse(cell) for cell in cells[:200]]
    if first.words & {"unit", "units", "start", "stop", "center", "span", "format", "type"}:
        return False  # a setting, such as "Frequency unit, MHz"
    axes = sum(one.role == "frequency" for one in parsed)
    if needs_frequency:
        return 0 < axes < len(parsed)
    return not axes and any(one.role or one.parameter for one in others)


def _is_unit(cell: str) -> bool:
    heading = parse(cell)
    return (
        not heading.parameter
        and not heading.label
        and not heading.words & vocabulary.ROLES["frequency"]
    )


def _splits(text: str, dialect: Dialect) -> Iterator[list[str]]:
    """The ways in which a line may part into headings, the likeliest first."""
    if comment := COMMENT.match(text):
        text = '"' * (comment[0].count('"') % 2) + text[comment.end() :]
    text = re.sub(r"([Ss][(\[][0-9]+) ?, ?([0-9]+[)\]])", r"\1_\2", text[:100_000])

    def parted_by(delimiter: str) -> list[str]:
        cells = [cell.strip() for cell in Dialect(delimiter).cells(text)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    if dialect.delimiter != " ":
        yield parted_by(dialect.delimiter)
    if dialect.delimiter in " \t" or dialect.delimiter not in text.rstrip(dialect.delimiter):
        if '"' in text:
            yield Dialect(" ").cells(text)
        yield re.split(r"\s{2,}|\t", text.strip())
        yield from (parted_by(other) for other in DELIMITERS[:-1] if other in text)
        yield _by_single_spaces(text)
        yield [cell.strip() for cell in re.split(r"[,;]", text)]
    else:  # the rows' separator may stand inside a heading, where another parts the header
        yield from (parted_by(other) for other in ";\t|" if other in text)


def _by_single_spaces(text: str) -> list[str]:
    """'Freq (Hz) S21 Log Mag (dB) S21 Phase' as three headings."""
    cells: list[str] = []
    for word in text.split()[:2000]:
        new, old = parse(word), parse(cells[-1]) if cells else None
        if old is None:
            cells.append(word)
            continue
        bracketed = word[0] in "([/" or word.lower() in ("in", "part") or cells[-1].endswith("/")
        completes = not new.parameter and not new.label and new.role and not old.unit
        same_role = new.role == old.role and (not old.unit or not new.unit) and not new.parameter
        names_it = new.parameter and not new.role and old.role not in ("frequency", "other")
        if (
            bracketed
            or (completes and not old.role)
            or same_role
            or (names_it and not old.parameter)
        ):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
