"""Touchstone 1 and 2.

scikit-rf turns the records into S-parameters. They are checked and laid out plainly here first,
because it names no line in its errors, and takes the rows after a fall in frequency for noise
data. `skrf.Network` is never used: it may unpickle the file.
"""

import io
import math
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces.found import (
    LOWER_CASE_HERTZ,
    Found,
    Samples,
    Stated,
    amplitude_to_db,
    parameter_name,
    unmeasured,
)

_SUFFIX = re.compile(r"\.[syzgh](\d{1,4})p", re.IGNORECASE)
_MARKER = re.compile(
    r"^[ \t]*(\[version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(db|ma|ri)\b)",
    re.IGNORECASE | re.MULTILINE,
)
Cells = tuple[str, ...]  # the garbage collector would walk a million lists again and again
_OPTIONS = {
    "unit": ("ghz", "hz", "khz", "mhz", "thz"),  # each starts with the standard's default
    "kind": ("s", "y", "z", "g", "h"),
    "form": ("ma", "db", "ri"),
}


def is_touchstone(path: Path, text: str) -> bool:
    by_name = _SUFFIX.fullmatch(path.suffix) or path.suffix.lower() == ".ts"
    return bool(by_name or _MARKER.search(text[:100_000]))


@dataclass
class _Contents:
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, Cells]] = field(default_factory=list)  # with their line numbers

    def option(self, name: str) -> str:
        return self.options.get(name, _OPTIONS[name][0])


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    if stated.columns or stated.magnitude_unit or stated.phase_unit:
        raise InputError(
            f"{path} is a Touchstone file, which fixes its own columns and their units. "
            "Leave out columns, magnitude_unit and phase_unit, and name a parameter."
        )
    contents = _scan(path, text)
    if not contents.rows:
        raise InputError(f"{path} holds no data rows. It may be truncated: export it again.")
    ports = _count_ports(path, contents)
    lines, records = _records(path, contents, ports)
    network = _convert(path, contents, ports, records)

    unit = stated.frequency_unit or contents.option("unit")
    hertz = LOWER_CASE_HERTZ[unit.lower()]
    frequency_hz = np.array([float(record[0]) * hertz for record in records])
    missing = (
        "has no option line (#), so it was read as Touchstone's default: GHz, magnitude, angle"
    )
    guesses = [] if contents.options else [f"{missing}. Add one, such as '# Hz S DB R 50'."]

    def load(name: str, values: Any) -> Samples:
        if contents.option("form") == "db" and (values == 1).all():  # written as 0 dB, 0°
            raise unmeasured(path, name)
        gain_db = amplitude_to_db(np.abs(values), path, name)
        return Samples(frequency_hz, gain_db, np.angle(values, deg=True), lines, False, guesses)

    found = []
    for i, j in np.ndindex(ports, ports):
        modes = "".join(network.port_modes[[i, j]])
        name = parameter_name(i + 1, j + 1, "" if modes == "SS" else modes)
        found.append(Found(name, partial(load, name, network.s[:, i, j])))
    return found


def _scan(path: Path, text: str) -> _Contents:
    contents, section = _Contents(), "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip().lower()
        if line.startswith("["):
            name, _, value = line[1:].partition("]")
            section = " ".join(name.split())
            contents.keywords[section] = value.strip()
        elif line.startswith("#"):
            contents.options = contents.options or _options(path, number, line)
        elif line and section in ("reference", "mixed-mode order"):
            wanted = contents.keywords.get("number of ports", "")
            if str(len(contents.keywords[section].split())) != wanted:
                contents.keywords[section] += f" {line}"
            else:
                contents.rows.append((number, _cells(line)))
        elif line and section not in ("noise data", "begin information", "end"):
            contents.rows.append((number, _cells(line)))
    return contents


def _cells(line: str) -> Cells:
    """Spaces part the numbers. Some instruments write decimal commas, and some add separators."""
    cells = line.replace(";", " ").split()
    if "," not in line:
        return tuple(cells)
    decimal = "." not in line and len(cells) > 1 and not any(cell.endswith(",") for cell in cells)
    return tuple(" ".join(cells).replace(",", "." if decimal else " ").split())


def _options(path: Path, number: int, line: str) -> dict[str, str]:
    """The option line's words may come in any order."""
    options = {"resistance": "50"}
    for word in line[1:].replace(",", ".").split():
        if name := next((name for name, words in _OPTIONS.items() if word in words), None):
            options[name] = word
        elif _is_number(word):
            options["resistance"] = word
        elif word != "r":
            raise InputError(
                f"{path}, line {number}: {word!r} is not a Touchstone option. "
                "The line should read like '# GHz S DB R 50'."
            )
    return options


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell)) and "_" not in cell
    except ValueError:
        return False


def _count_ports(path: Path, contents: _Contents) -> int:
    declared, suffix = contents.keywords.get("number of ports", ""), _SUFFIX.fullmatch(path.suffix)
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


def _records(path: Path, contents: _Contents, ports: int) -> tuple[Any, list[Cells]]:
    """The numbers of each frequency, which may run over several lines, and where each starts."""
    is_full = contents.keywords.get("matrix format", "full") == "full"
    size = 1 + (2 * ports**2 if is_full else ports * (ports + 1))
    may_end_in_noise = ports == 2 and "version" not in contents.keywords
    lines: list[int] = []
    records: list[Cells] = []
    unfinished: list[str] = []
    for index, (number, cells) in enumerate(contents.rows):
        for position, cell in enumerate(cells):
            if not _is_number(cell) and not (cell == "-inf" and contents.option("form") == "db"):
                raise InputError(
                    f"{path}, line {number}: value {position + 1}, {cell[:40]!r}, is not a finite "
                    "number. Correct that line, or export the file again."
                )
        if cells and not unfinished:
            if may_end_in_noise and records and _is_noise(contents.rows, index, records[-1][0]):
                break
            lines.append(number)
        unfinished += cells
        if len(unfinished) > size:
            break
        if len(unfinished) == size:
            records.append(tuple(unfinished))
            unfinished.clear()
    if unfinished or not records:
        raise InputError(
            f"{path}, line {lines[-1] if lines else 1}: a {ports}-port record has {size} numbers, "
            "and the one that starts here does not. The file is truncated or damaged, or its name "
            "gives the wrong number of ports. Export it again."
        )
    declared = contents.keywords.get("number of frequencies", str(len(records)))
    if declared.lstrip("0") != str(len(records)):
        raise InputError(
            f"{path} declares {declared} frequencies but holds {len(records)}. "
            "It is truncated or was edited: export it again."
        )
    return np.array(lines), records


def _is_noise(rows: list[tuple[int, Cells]], index: int, last_frequency: str) -> bool:
    """Version 1 marks noise data only by five numbers a line, and a frequency that starts again."""
    cells = rows[index][1]
    if len(cells) != 5 or float(cells[0]) > float(last_frequency):
        return False
    return all(len(rows[later][1]) == 5 for later in range(index, len(rows)))


def _convert(path: Path, contents: _Contents, ports: int, records: list[Cells]) -> Any:
    from skrf.io.touchstone import Touchstone

    keywords = contents.keywords
    matrix = keywords.get("matrix format", "full")
    order = keywords.get("two-port data order", None if "version" in keywords else "21_12")
    if matrix not in ("full", "lower", "upper"):
        raise InputError(f"{path}: [Matrix Format] must be Full, Lower or Upper, not {matrix!r}.")
    if ports == 2 and matrix == "full" and order not in ("12_21", "21_12"):
        raise InputError(
            f"{path} does not say whether S12 or S21 comes first. "
            "Add '[Two-Port Data Order] 21_12' or '12_21' under [Number of Ports]."
        )
    for key in "reference", "mixed-mode order":
        listed = keywords.get(key, "").split()
        is_valid = key != "reference" or all(map(_is_number, listed))
        if key in keywords and not (is_valid and len(listed) == ports):
            raise InputError(f"{path}: [{key}] must have one entry for each port. Export it again.")
    # Version 1 stores Y, Z, G and H already divided by the reference.
    resistance = contents.options.get("resistance", "50") if "version" in keywords else "1"
    header = [
        "[Version] 2.0",
        f"# hz {contents.option('kind')} {contents.option('form')} r {resistance}",
        f"[Number of Ports] {ports}",
        f"[Two-Port Data Order] {order if matrix == 'full' else '12_21'}",
        f"[Matrix Format] {matrix}",
        *(
            f"[{key}] {keywords[key]}"
            for key in ("reference", "mixed-mode order")
            if key in keywords
        ),
        "[Network Data]",
    ]
    plain = io.StringIO("\n".join([*header, *map(" ".join, records)]))
    plain.name = "plain.ts"
    try:
        with np.errstate(all="ignore"):
            return Touchstone(plain)
    except (ValueError, IndexError, TypeError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not valid Touchstone ({error}). Export it again.") from None
