"""Matrices of network parameters: from Z, Y, G or H to S, and from S to named traces."""

import re
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdopt.errors import InputError
from fdopt.io.traces.found import (
    Complex,
    Found,
    Samples,
    Source,
    Stated,
    amplitude_to_db,
    parameter_name,
)
from fdopt.units import Array

# A row of a mixed-mode matrix: its mode (S, D or C), and the lowest terminal of its port or pair.
Port = tuple[str, int]


def is_network(thing: object) -> bool:
    skrf = sys.modules.get("skrf")  # whoever has a Network has imported it
    return skrf is not None and isinstance(thing, skrf.Network)


def read(network: Any, stated: Stated) -> tuple[str, list[Found]]:
    """What to call a `skrf.Network`, and its traces."""
    source = f"the Network {network.name!r}" if network.name else "the Network"
    if stated != Stated():
        raise InputError(
            f"{source} has its own units and no columns. Give only a parameter, such as 'S21'."
        )
    if not len(network.f):
        raise InputError(f"{source} is empty. Give one with two or more frequencies.")
    # A Network does not say which terminals were paired. Its nth D and nth C are one pair.
    modes = list(network.port_modes)
    rows = {mode: [row for row, own in enumerate(modes) if own == mode] for mode in "DC"}
    pairs = dict(zip(rows["C"], rows["D"], strict=False))
    ports = [(mode, pairs.get(row, row)) for row, mode in enumerate(modes)]
    return source, traces(source, np.asarray(network.f, float), network.s, ports)


def mixed_mode_ports(source: Source, order: str | None, count: int) -> list[Port]:
    """The rows as scikit-rf leaves them: D on a pair's lower terminal, and C on its higher."""
    if order is None:
        return [("S", row) for row in range(count)]
    entries = [re.fullmatch(r"s(\d{1,4})|([dc])(\d{1,4}),(\d{1,4})", one) for one in order.split()]
    ports = {}
    for entry in filter(None, entries):
        terminals = sorted(int(number) - 1 for number in entry.group(1, 3, 4) if number)
        mode = (entry[2] or "s").upper()
        ports[terminals[-1 if mode == "C" else 0]] = mode, terminals[0]
    lowest = {mode: sorted(at for own, at in ports.values() if own == mode) for mode in "DC"}
    if len(entries) != count or set(ports) != set(range(count)) or lowest["D"] != lowest["C"]:
        raise InputError(
            f"{source}: [Mixed-Mode Order] must name each of the {count} ports once, alone as in "
            "S3 or in a pair as in D1,2 C1,2. Export it again."
        )
    return [ports[row] for row in range(count)]


def traces(
    source: Source,
    frequency_hz: Array,
    s: Complex,
    ports: Sequence[Port],
    lines: NDArray[np.int64] | None = None,
    guesses: Sequence[str] = (),
) -> list[Found]:
    """A trace for each entry of S, shape (N, P, P). A pair counts as one port, as in SDD21."""

    def load(values: Complex) -> Samples:
        gain_db, phase_deg = amplitude_to_db(np.abs(values)), np.angle(values, deg=True)
        return Samples(frequency_hz, gain_db, phase_deg, lines, False, list(guesses))

    numbers = {at: number for number, at in enumerate(sorted({at for _, at in ports}), 1)}
    is_mixed = len(numbers) < len(ports)
    found = []
    for i, j in np.ndindex(len(ports), len(ports)):
        (out_mode, out_at), (in_mode, in_at) = ports[i], ports[j]
        modes = out_mode + in_mode
        name = parameter_name(numbers[out_at], numbers[in_at], modes if is_mixed else "")
        by_terminals = [parameter_name(i + 1, j + 1)] if modes == "SS" else []
        found.append(Found(name, partial(load, s[:, i, j]), tuple(by_terminals)))
    return found


def scattering(source: Source, kind: str, matrices: Complex, z0: Any, waves: str = "power") -> Any:
    """S from Z, Y, G or H in ohms and siemens, shape (N, P, P), against the references z0."""
    from skrf.network import y2s, z2s

    z0 = np.broadcast_to(z0, matrices.shape[:2]).astype(complex)
    if not (z0.real > 0).all():
        raise InputError(f"{source} has a reference impedance of zero or less. Correct it.")
    try:
        with np.errstate(all="ignore"):
            if kind in "zy":
                return (z2s if kind == "z" else y2s)(matrices, z0, waves)
            # scikit-rf goes through Z, which a series element does not have. But a current is a
            # voltage with the reflected wave's sign turned, so G and H convert just as Z does.
            signs = _signs(source, kind, matrices)
            return signs[:, None] * z2s(scaled(source, kind, matrices, z0), 1)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{source}: its {kind.upper()}-parameters have no S-parameters at some frequency. "
            "Check the reference impedance, or export S-parameters."
        ) from None


def scaled(source: Source, kind: str, matrices: Complex, z0: Any) -> Complex:
    """The matrices over the references z0, shape (N, P), which leaves them with no units."""
    with np.errstate(all="ignore"):
        roots = np.asarray(z0, complex) ** (-_signs(source, kind, matrices) / 2)
        return roots[:, :, None] * matrices * roots[:, None, :]


def _signs(source: Source, kind: str, matrices: Complex) -> Array:
    """1 for each row that gives a voltage, and −1 for each that gives a current."""
    ports = matrices.shape[1]
    signs = {"z": [1] * ports, "y": [-1] * ports, "h": [1, -1], "g": [-1, 1]}[kind]
    if len(signs) != ports:
        raise InputError(f"{source}: only a two-port has {kind.upper()}-parameters. Export S.")
    return np.array(signs, float)
