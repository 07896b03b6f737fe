"""Rows whose cells carry their own units, as circuit simulators write them.

`900 MHz  (-20dB,45°)`, `1e9  0.1 / 45` and `1e9, 0.1+0.2j` become plain columns, under a header
that says the same.
"""

import re
from itertools import accumulate

from fdopt.io.traces import headings
from fdopt.io.traces.found import LOWER_CASE_HERTZ

_DIGITS = r"(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:e[+-]?[0-9]{1,3})?"
_CELL = re.compile(rf"([/∠] ?)?([+-]?{_DIGITS}) ?([kmgt]?hz|db|°|deg|rad|[ij])?", re.IGNORECASE)
# As in "0.1 - j0.2" and "0.1 - 0.2i".
_SPACED = re.compile(rf"([+-])(?: ?[ij] ?\*?({_DIGITS})| ({_DIGITS}) ?\*?[ij])", re.IGNORECASE)
_SECOND_OF_A_PAIR = ("imag", "phase", "°", "deg", "rad")
_ROW = re.compile(r'[\s"(]*[-+]?\.?[0-9]')
_BETWEEN = re.compile(r"[\s,;()\"]*")
_RULES = ' \t,;"-=_|'  # all that a blank row or a rule under the header holds
# Complex numbers between tabs. Their points show that the comma inside is no decimal comma.
_PAIR = re.compile(r"(?<=\t)([-+]?[0-9]+\.[-+0-9eE]{1,40}),([-+]?[0-9]+\.[-+0-9eE]{1,40})(?=\t|$)")


def plain_lines(lines: list[str]) -> list[str]:
    """The lines, rewritten if most carry units. Every line keeps its number."""
    sample = [line for line in lines[:: max(len(lines) // 40, 1)] if _ROW.match(line)]
    shapes = [_units(cells) for cells in map(_cells, sample) if cells]
    shape = max(shapes, key=shapes.count, default=())
    if not any(shape) or 2 * shapes.count(shape) < max(len(sample), 3):
        return lines

    rewritten, first = list(lines), None
    for index, cells in enumerate(map(_cells, lines)):
        if cells and _units(cells) == shape:
            first = index if first is None else first
            rewritten[index] = "\t".join(
                repr(float(n) * LOWER_CASE_HERTZ.get(unit, 1)) for n, unit in cells
            )
    header = next((at for at in reversed(range(first or 0)) if lines[at].strip(_RULES)), None)
    if header is None or (names := _headings(lines[header], shape)) is None:
        return lines  # with no line to state the units on, they would be lost
    rewritten[header:first] = [""] * ((first or 0) - header)
    rewritten[header] = "\t".join(names)
    return rewritten


def _cells(line: str) -> list[tuple[str, str]]:
    """The line's numbers with their units, if it holds nothing else."""
    if len(line) > 10_000:
        return []
    if ";" in line:
        line = ";".join(cell if "." in cell else cell.replace(",", ".") for cell in line.split(";"))
    line = _SPACED.sub(r"\1\2\3j", line)
    if not _BETWEEN.fullmatch(_CELL.sub(" ", line)):
        return []
    has_pairs = line.count(",") == line.count("\t")
    cells = _CELL.findall(_PAIR.sub(r"\1 \2j", line) if has_pairs else line)
    return [(number, unit.lower() or ("phase" if angle else "")) for angle, number, unit in cells]


def _units(cells: list[tuple[str, str]]) -> tuple[str, ...]:
    return tuple(
        "hz" if unit in LOWER_CASE_HERTZ else "imag" if unit in ("i", "j") else unit
        for _, unit in cells
    )


def _headings(header: str, shape: tuple[str, ...]) -> list[str] | None:
    """The old headings with the units added. A heading over a pair of numbers serves both."""
    text = re.sub(r"([(\[][0-9]+) ?, ?([0-9]+[)\]])", r"\1_\2", header.strip())
    text = text.lstrip("%#! ")
    names = [name for name in re.split(r"\s*[,;\t]\s*|\s{2,}", text) if name]
    names = text.split() if len(names) == 1 else names
    starts = [unit not in _SECOND_OF_A_PAIR for unit in shape]
    if starts[0] and sum(starts) == len(names):
        names = [names[count - 1] for count in accumulate(starts)]
    elif 2 * len(names) - 1 == len(shape):
        names = [names[0], *(name for name in names[1:] for _ in range(2))]
    roles = [headings.parse(name).role for name in names]
    if len(names) != len(shape) or "frequency" not in roles:
        return None
    units = [
        "real" if after == "imag" else unit
        for unit, after in zip(shape, [*shape[1:], ""], strict=True)
    ]
    if shape[axis := roles.index("frequency")] == "hz":
        names[axis] = "offset" if "offset" in names[axis].lower() else "frequency"
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
