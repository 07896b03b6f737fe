"""The lines of a Touchstone file, checked and gathered into one record for each frequency."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces.found import is_cut_short, truncated

SUFFIX = re.compile(r"\.[syzgh](\d{1,4})p", re.IGNORECASE)
Cells = tuple[str, ...]  # the garbage collector would walk a million lists again and again
_OPTIONS = {
    "unit": ("ghz", "hz", "khz", "mhz", "thz"),  # each starts with the standard's default
    "kind": ("s", "y", "z", "g", "h"),
    "form": ("ma", "db", "ri"),
}


class WrongShape(InputError):
    """The rows are no records of this many ports."""


@dataclass
class Contents:
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, Cells]] = field(default_factory=list)  # with their line numbers

    def option(self, name: str) -> str:
        return self.options.get(name, _OPTIONS[name][0])


def scan(path: Path, text: str) -> Contents:
    contents, section = Contents(), "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip().lower()
        if line.startswith("["):
            name, _, value = line[1:].partition("]")
            section = " ".join(name.split())
            contents.keywords[section] = value.strip()
        elif line.startswith("#"):
            contents.options = contents.options or options(path, number, line)
        elif line and section in ("reference", "mixed-mode order"):
            wanted = contents.keywords.get("number of ports", "")
            if str(len(contents.keywords[section].split())) != wanted:
                contents.keywords[section] += f" {line}"
            else:
                contents.rows.append((number, cells_of(line)))
        elif line and section not in ("noise data", "begin information", "end"):
            contents.rows.append((number, cells_of(line)))
    return contents


def cells_of(line: str) -> Cells:
    """Spaces part the numbers. Some instruments write decimal commas, and some add separators."""
    cells = line.replace(";", " ").split()
    if "," not in line:
        return tuple(cells)
    decimal = "." not in line and len(cells) > 1 and not any(cell.endswith(",") for cell in cells)
    return tuple(" ".join(cells).replace(",", "." if decimal else " ").split())


def options(path: Path, number: int, line: str) -> dict[str, str]:
    """The option line's words may come in any order."""
    found = {}
    for word in line[1:].replace(",", ".").split():
        if name := next((name for name, words in _OPTIONS.items() if word in words), None):
            found[name] = word
        elif is_number(word):
            found["resistance"] = word
        elif word != "r":
            raise InputError(
                f"{path}, line {number}: {word!r} is not a Touchstone option. "
                "The line should read like '# GHz S DB R 50'."
            )
    return {name: words[0] for name, words in _OPTIONS.items()} | found


def is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell)) and "_" not in cell
    except ValueError:
        return False


def count_ports(path: Path, contents: Contents) -> int:
    declared, suffix = contents.keywords.get("number of ports", ""), SUFFIX.fullmatch(path.suffix)
    if re.fullmatch(r"[0-9]{1,4}", declared):
        ports = int(declared)
    elif suffix:
        ports = int(suffix[1])
    else:
        # Only the first line of a record holds the frequency, and so an odd count of numbers.
        count = len(contents.rows[0][1])
        for _, cells in contents.rows[1:]:
            if len(cells) % 2:
                break
            count += len(cells)
        ports = math.isqrt(count // 2)
    if ports < 1:
        raise InputError(f"{path} does not show its number of ports. Name it like trace.s2p.")
    return ports


def find_records(path: Path, contents: Contents, ports: int) -> tuple[Any, list[Cells]]:
    """The numbers of each frequency, which may run over several lines, and where each starts."""
    is_full = contents.keywords.get("matrix format", "full") == "full"
    size = 1 + (2 * ports**2 if is_full else ports * (ports + 1))
    may_end_in_noise = ports == 2 and "version" not in contents.keywords
    is_counted = "number of frequencies" in contents.keywords
    lines: list[int] = []
    records: list[Cells] = []
    unfinished: list[str] = []
    for index, (number, cells) in enumerate(contents.rows):
        for position, cell in enumerate(cells):
            if not is_number(cell) and not (cell == "-inf" and contents.option("form") == "db"):
                raise InputError(
                    f"{path}, line {number}: value {position + 1}, {cell[:40]!r}, is not a finite "
                    "number. Correct that line, start it with ! if it is a comment, or export "
                    "the file again."
                )
        if cells and not unfinished:
            if may_end_in_noise and records and _is_noise(contents.rows, index, records[-1][0]):
                break
            lines.append(number)
        elif len(cells) % 2 and len(unfinished) % 2 and not is_counted:
            break  # a record goes on in whole pairs, so this line starts with another frequency
        unfinished += cells
        if len(unfinished) > size:
            break
        if len(unfinished) == size:
            records.append(tuple(unfinished))
            unfinished.clear()
    if unfinished or not records:
        start = lines[-1] if lines else 1
        raise WrongShape(
            f"{path}, line {start}: a {ports}-port record has {size} numbers, "
            + _misfit(contents.rows, size)
        )
    declared = contents.keywords.get("number of frequencies", str(len(records)))
    if declared.lstrip("0") != str(len(records)):
        raise InputError(
            f"{path} declares {declared} frequencies but holds {len(records)}. "
            "It is truncated or was edited: export it again."
        )
    return np.array(lines), records


def _misfit(rows: list[tuple[int, Cells]], size: int) -> str:
    width, *others = {len(cells) for _, cells in rows}
    if others or len(rows) < 2:
        return (
            "and the one that starts here does not. The file is truncated or damaged, or its name "
            "gives the wrong number of ports. Export it again."
        )
    if ports := {3: 1, 9: 2}.get(width):
        return f"but every row has {width}, as a {ports}-port's do. Name the file .s{ports}p."
    return (
        f"but every row has {width}, so these are not Touchstone's columns. Say which to read, as "
        "in columns={'frequency': 1, 'magnitude': 4, 'phase': 5}."
    )


def check_end(path: Path, text: str, contents: Contents) -> None:
    """A file that stops on a digit may have lost the rest of that number."""
    last = contents.rows[-1][0]
    if text[-1].isspace() or last != text.count("\n") + 1 or "!" in text[text.rfind("\n") + 1 :]:
        return
    if "version" in contents.keywords or is_cut_short([row[-1] for _, row in contents.rows[-50:]]):
        raise truncated(path, last)


def _is_noise(rows: list[tuple[int, Cells]], index: int, last_frequency: str) -> bool:
    """Version 1 marks noise data only by five numbers a line, and a frequency that starts again."""
    cells = rows[index][1]
    if len(cells) != 5 or float(cells[0]) > float(last_frequency):
        return False
    return all(len(rows[later][1]) == 5 for later in range(index, len(rows)))
