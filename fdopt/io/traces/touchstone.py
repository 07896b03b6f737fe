"""Touchstone 1 and 2.

scikit-rf turns the records into matrices. They are checked and laid out plainly here first,
because it names no line in its errors, joins rows of any length, and takes the rows after a fall
in frequency for noise data. `skrf.Network` is never given a file: it may unpickle it.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError
from fdopt.io.traces import delimited, networks
from fdopt.io.traces.found import HERTZ, LOWER_CASE_HERTZ, Found, Stated
from fdopt.io.traces.records import (
    SUFFIX,
    Cells,
    Contents,
    WrongShape,
    check_end,
    count_ports,
    find_records,
    is_number,
    scan,
)

_MARKER = re.compile(
    r"^[ \t]*(\[version\]|#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(db|ma|ri)\b)",
    re.IGNORECASE | re.MULTILINE,
)
_PORT_IMPEDANCE = re.compile(
    r"^[ \t]*![ \t]*port impedance[ \t:=]*+([-+.0-9e \t]*+$(?:\n[ \t]*![-+.0-9e \t]++$)*)",
    re.IGNORECASE | re.MULTILINE,
)


def is_touchstone(path: Path, text: str) -> bool:
    by_name = SUFFIX.fullmatch(path.suffix) or path.suffix.lower() == ".ts"
    return bool(by_name or _MARKER.search(text[:100_000]))


def read(path: Path, text: str, stated: Stated) -> list[Found]:
    contents = scan(path, text)
    if not contents.rows:
        raise InputError(f"{path} holds no data rows. It may be truncated: export it again.")
    ports = count_ports(path, contents)
    try:
        lines, records = find_records(path, contents, ports)
    except WrongShape as error:
        if not stated.columns:
            raise InputError(str(error)) from None
        return delimited.read(path, text, _with_units(stated, contents))
    if stated.columns or stated.magnitude_unit or stated.phase_unit:
        raise InputError(
            f"{path} is a Touchstone file, which fixes its own columns and their units. "
            "Leave out columns, magnitude_unit and phase_unit, and name a parameter."
        )
    check_end(path, text, contents)
    pairs = networks.mixed_mode_ports(path, contents.keywords.get("mixed-mode order"), ports)
    parsed = _parse(path, contents, ports, records)
    s = parsed.s if contents.option("kind") == "s" else _scattering(path, text, contents, parsed)

    hertz = LOWER_CASE_HERTZ[(stated.frequency_unit or contents.option("unit")).lower()]
    missing = (
        "has no option line (#), so it was read as Touchstone's default: GHz, magnitude, angle"
    )
    guesses = [] if contents.options else [f"{missing}. Add one, such as '# Hz S DB R 50'."]
    if contents.option("form") == "db":
        s[:, (s == 1).all(axis=0)] = 0  # zeros written where nothing was measured
    with np.errstate(over="ignore"):
        return networks.traces(path, parsed.f * hertz, s, pairs, lines, guesses)


def _with_units(stated: Stated, contents: Contents) -> Stated:
    """For rows with further columns, which are in the option line's units too."""
    if not contents.options or contents.option("kind") != "s":
        return stated
    hertz = next(name for name in HERTZ if name.lower() == contents.option("unit"))
    magnitude = {"db": "dB", "ma": "linear"}.get(contents.option("form"))
    return replace(
        stated,
        frequency_unit=stated.frequency_unit or hertz,
        magnitude_unit=stated.magnitude_unit or magnitude,
        phase_unit=stated.phase_unit or "deg",
    )


def _parse(path: Path, contents: Contents, ports: int, records: list[Cells]) -> Any:
    """The frequencies and matrices as they stand in the file, with the ports' references."""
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
    listed = keywords.get("reference", "").split()
    if "reference" in keywords and not (len(listed) == ports and all(map(is_number, listed))):
        raise InputError(f"{path}: [Reference] must have one entry for each port. Export it again.")
    header = [
        "[Version] 2.0",
        f"# hz s {contents.option('form')} r {contents.options.get('resistance', 50)}",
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
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} is not valid Touchstone ({error}). Export it again.") from None


def _scattering(path: Path, text: str, contents: Contents, parsed: Any) -> Any:
    kind, matrices = contents.option("kind"), parsed.s
    impedances = _port_impedances(path, text, *matrices.shape[:2])
    if "version" not in contents.keywords:  # then the values are stored over a reference
        if impedances is None or "resistance" not in contents.options:
            return networks.scattering(path, kind, matrices, 1.0)  # over each port's own
        matrices = networks.scaled(path, kind, matrices, 1 / parsed.z0)
    if impedances is None:
        return networks.scattering(path, kind, matrices, parsed.z0)
    waves = re.search(r"S-parameter uses the (power|pseudo) definition", text[:100_000])
    return networks.scattering(path, kind, matrices, impedances, waves[1] if waves else "traveling")


def _port_impedances(path: Path, text: str, count: int, ports: int) -> Any:
    """What field solvers write under each record: a value for each port, or a whole matrix."""
    listed = [match.replace("!", " ").split() for match in _PORT_IMPEDANCE.findall(text)]
    if not (listed := [cells for cells in listed if cells]):
        return None
    try:
        values = np.array(listed, float).view(complex)
        if values.shape[1] == ports**2:
            values = values[:, :: ports + 1]
        return np.broadcast_to(values.reshape(len(listed), ports), (count, ports))
    except ValueError:
        raise InputError(
            f"{path}: its '! Port Impedance' comments must give the real and imaginary part for "
            f"each of {ports} ports, once or at every frequency. Export S-parameters instead."
        ) from None
