"""MDIF files.

scikit-rf's reader needs a whole matrix, takes every column for half of a complex one, and drops a
last record that was cut short. So the blocks are read here, by the names of their columns.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import blocks, datasets, headings, records
from fdopt.io.traces.columns import Block
from fdopt.io.traces.found import Found, Line, Stated, truncated

_MARKER = re.compile(r"^[ \t]*begin[ \t]+acdata\b|^[ \t]*var\b.{1,200}\n[ \t]*begin\b", re.I | re.M)
_VAR = re.compile(r"var\s+([^=(]+?)\s*(?:\(\w+\))?\s*=\s*(.*)", re.IGNORECASE)
_NAME = re.compile(r"(\S+?)(?:\((real|complex|int|integer|[0-3])\))?(?:\s+|$)", re.IGNORECASE)
_OPTION_LINE = re.compile(
    r"#(?:[\s()]++|(?:ac|[kmgt]?hz|db|ma|ri|fc|[syzghr]|[0-9.]++)\b)++$", re.I
)
_HALF = re.compile(r"n([0-9]{2}|[0-9]+_[0-9]+)([xy])", re.IGNORECASE)


@dataclass
class _Section:
    start: int
    variation: dict[str, str]
    options: dict[str, str]
    names: list[tuple[str, str]] = field(default_factory=list)  # each with its type, if it has one
    rows: list[Line] = field(default_factory=list)


def is_mdif(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".mdf", ".mdif") or bool(_MARKER.search(text[:100_000]))


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    sections = [section for section in _sections(path, text) if _is_sweep(section)]
    if not sections:
        raise InputError(
            f"{path} has no MDIF block over frequency: BEGIN, a % line that names the frequency "
            "and the other columns, the rows, and END. Export it again, or as Touchstone."
        )
    return blocks.traces(path, [_block(path, section) for section in sections], stated)


def _sections(path: Path, text: str) -> list[_Section]:
    sections: list[_Section] = []
    variation: dict[str, str] = {}
    options: dict[str, str] = {}  # from a line outside the blocks, for those under it
    section, is_noise, number = None, False, 0
    for number, whole in datasets.lines(text):
        line = whole.rstrip("\\")
        keyword = line.lower().split(maxsplit=1)[0] if line.strip() else ""
        if setting := keyword == "var" and _VAR.fullmatch(line[:1000]):
            (section.variation if section else variation)[setting[1]] = setting[2]
        elif keyword == "begin":
            if section:
                raise truncated(path, number - 1)
            section, is_noise = _Section(number, dict(variation), options), "ndata" in line.lower()
        elif section is None and _OPTION_LINE.match(line):
            options = _options(path, number, line)
        elif section is None or keyword in ("", "rem"):
            continue
        elif keyword == "end":
            sections += [] if is_noise else [section]
            section = None
        elif line.startswith("#"):
            section.options = {} if is_noise else _options(path, number, line)
        elif line.startswith("%") or (section.names and not section.rows and line[0].isalpha()):
            section.names += _NAME.findall(line.lstrip("% \t"))
        else:
            section.rows.append((number, line))
    if section:
        raise truncated(path, number)
    return sections


def _options(path: Path, number: int, line: str) -> dict[str, str]:
    """As in Touchstone, or "# AC ( GHZ S MA R 50 FC 1 0 )"."""
    return records.options(path, number, re.sub(r"\bac\b|[()]|\bfc\b.*", " ", line.lower()))


def _is_sweep(section: _Section) -> bool:
    return bool(section.names) and headings.parse(section.names[0][0]).role == "frequency"


def _block(path: Path, section: _Section) -> Block:
    kind, form = section.options.get("kind", "s"), section.options.get("form", "ri")
    widths = [1, *(_width(*named) for named in section.names[1:])]
    lines, values = _records(path, section, sum(widths))
    cells = np.split(values, np.cumsum(widths)[:-1])

    axis = section.names[0][0]
    if not headings.parse(axis).unit:
        axis += f" ({section.options.get('unit', 'Hz')})"
    variables, halves = {axis: cells[0][0]}, {}
    for (name, _), own in zip(section.names[1:], cells[1:], strict=True):
        if half := _HALF.fullmatch(name):
            halves[half[1], half[2].lower()] = own[0]
        else:
            variables[name] = own[0] if len(own) == 1 else datasets.as_complex(form, *own)
    if halves and (kind != "s" or not section.options):
        raise InputError(
            f"{path}, line {section.start}: this block needs an option line for S-parameters, "
            "such as '# GHz S DB R 50'. Export S-parameters."
        )
    for (ports, part), first in halves.items():
        if part == "x" and (ports, "y") in halves:
            variables[f"S{ports}"] = datasets.as_complex(form, first, halves[ports, "y"])
    variation = tuple(f"{name}={value}" for name, value in section.variation.items())
    resistance = float(section.options.get("resistance", 50))
    return datasets.block(path, variables, variation, lines, resistance)


def _width(name: str, kind: str) -> int:
    """An S-parameter with no type, and no word for a part, is complex."""
    heading = headings.parse(name)
    is_whole = heading.parameter and not heading.words
    return 2 if kind.lower() in ("complex", "3") or (is_whole and not kind) else 1


def _records(path: Path, section: _Section, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each frequency starts, and the numbers of each column. A row may run over lines."""
    lines, values, filled = [], [], 0
    for row in section.rows:
        if not filled:
            lines.append(row[0])
        cells = datasets.numbers(path, row)
        values += cells
        filled += len(cells)
        if filled > size:
            break
        filled %= size
    if filled or not values:
        raise InputError(
            f"{path}, line {lines[-1] if lines else section.start}: the % line names {size} "
            "numbers for each frequency, and this row does not have them. Write numbers with a "
            "decimal point, or export the file again."
        )
    return np.array(lines), np.reshape(values, (-1, size)).T
