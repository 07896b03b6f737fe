"""Variables in a .mat or .npz file, found by name as columns are. Nothing is unpickled."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError, suggest
from fdopt.io import files
from fdopt.io.traces import blocks, columns, headings, matlab, vocabulary
from fdopt.io.traces.columns import MAX_COLUMNS, Block, Column
from fdopt.io.traces.found import SECOND_HALVES, Found, Stated, parameter_name
from fdopt.io.traces.headings import Heading

Arrays = dict[str, np.ndarray]  # a struct's fields are named like "data.freq"
_S_MATRIX = re.compile(r"s(?:_?(?:par[a-z]*|mat[a-z]*))?", re.IGNORECASE)


def is_binary(path: Path, data: bytes) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".npz" or (data.startswith(b"PK\3\4") and b".npy" in data[:300]):
        return bool(data)
    is_version_4 = suffix == ".mat" and b"\0\0" in data[:20]  # `save -ascii` writes text
    return is_version_4 or data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def variables(path: Path, data: bytes) -> Arrays:
    is_zip = data.startswith(b"PK") or path.suffix.lower() == ".npz"
    return dict(_flattened(_npz(path, data) if is_zip else matlab.variables(path, data)))


def read(path: Path, data: bytes, stated: Stated) -> list[Found]:
    everything = variables(path, data)
    texts = {name: v for name, v in everything.items() if v.dtype.kind == "U" and not v.ndim}
    comments = [f"{_field(name)}: {text}" for name, text in texts.items()]
    arrays = {name: v for name, v in everything.items() if v.dtype.kind in "iufc" and v.size > 1}

    if stated.columns and all(isinstance(one, str) for one in stated.columns.values()):
        found, stated = _stated(path, arrays, stated)
    else:
        found = _named(path, arrays) if not stated.columns else []
        found = found or _bare_matrices(arrays)
    if not found:
        held = ", ".join(f"{name} {v.shape}" for name, v in list(arrays.items())[:20])
        raise InputError(
            f"{path} has no variable named like a frequency with a response of the same length. "
            f"Its arrays of numbers are: {held or 'none'}. Objects and tables are not opened. "
            "Name the variables, as in columns={'frequency': 'x', 'magnitude': 'y'}."
        )
    found = [[replace(one, comments=comments) for one in block] for block in found]
    return blocks.traces(path, found, stated)


def _npz(path: Path, data: bytes) -> dict[str, Any]:
    loaded = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 5 * files.MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than 1 GB")
            for name in archive.namelist():
                stored = archive.read(name)  # whole, so that its checksum is checked
                if name.endswith(".npy") and b"'|O'" not in stored[: stored.find(b"\n", 10)]:
                    loaded[name[:-4]] = np.load(io.BytesIO(stored), allow_pickle=False)
    except Exception as error:  # zipfile, zlib and numpy each have their own
        raise InputError(
            f"{path} cannot be read as an .npz file ({error}). It may be truncated or damaged: "
            "save it again with numpy.savez."
        ) from None
    return loaded


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _flattened(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list):  # an array of structs
        for number, inner in enumerate(value, 1):
            yield from _flattened(inner, f"{name}({number})")
    elif isinstance(value, np.ndarray | str):
        array = np.asarray(value)
        yield name, array if array.ndim == 3 and array.shape[1:] == (1, 1) else array.squeeze()


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _is_axis(name: str, values: np.ndarray) -> bool:
    return values.ndim == 1 and headings.parse(_field(name)).role == "frequency"


def _named(path: Path, arrays: Arrays) -> list[Block]:
    """A block for each struct and frequency. A struct with no frequency uses the file's."""
    axes = [name for name, values in arrays.items() if _is_axis(name, values)]
    members: dict[tuple[str, str], list[str]] = {}
    for name, values in arrays.items():
        fitting = [axis for axis in axes if arrays[axis].size in values.shape]
        if name in axes or not fitting:
            continue
        struct = name.rpartition(".")[0]
        axis = _one_axis(path, arrays, name, fitting)
        members.setdefault((struct, axis), []).append(name)

    found = []
    for (struct, axis), names in members.items():
        data = [one for name in names for one in _columns(name, arrays[name], arrays[axis].size)]
        if data := _paired_by_name(data):
            block = _numbered([*_columns(axis, arrays[axis], arrays[axis].size), *data])
            label = (f"struct='{struct}'",) if struct else ()
            found.append([one.meaning(variation=(*label, *one.heading.variation)) for one in block])
    return found


def _one_axis(path: Path, arrays: Arrays, name: str, fitting: list[str]) -> str:
    def struct(one: str) -> str:
        return one.rpartition(".")[0]

    own = headings.parse(_field(name))
    fitting = [axis for axis in fitting if struct(axis) == struct(name)] or fitting
    namesakes = [axis for axis in fitting if headings.parse(_field(axis)).label in own.words]
    fitting = sorted(namesakes or fitting, key=lambda axis: not headings.parse(_field(axis)).unit)
    with np.errstate(all="ignore"):
        shapes = [arrays[axis] / np.abs(arrays[axis]).max() for axis in fitting]
    agree = all(one.shape == shapes[0].shape and np.allclose(one, shapes[0]) for one in shapes[1:])
    if not agree and own.is_understood and own.role != "other":
        raise InputError(
            f"{path} has several frequencies that could be those of {name!r}: "
            f"{', '.join(fitting)}. Say which, as in "
            f"columns={{'frequency': {fitting[0]!r}, 'magnitude': {name!r}}}."
        )
    return fitting[0]


def _columns(name: str, values: np.ndarray, count: int) -> Block:
    """A vector, each row or column of a matrix, or each entry of a stack of S matrices."""
    if values.ndim > 1 and (values.shape.count(count) != 1 or values.size > count * MAX_COLUMNS):
        return []
    values = np.moveaxis(values, values.shape.index(count), -1)
    if values.ndim == 3 and len(values) == values.shape[1] and _S_MATRIX.fullmatch(_field(name)):
        named = [
            (parameter_name(i + 1, j + 1), values[i, j]) for i, j in np.ndindex(values.shape[:2])
        ]
        return [column for one in named for column in columns.of_variable(*one)]
    if values.ndim > 2:
        return []
    vectors = np.atleast_2d(values)
    found = [column for one in vectors for column in columns.of_variable(_field(name), one)]
    struct = headings.parse(name.rpartition(".")[0])  # as in S21.mag
    return [
        one.meaning(text=name, parameter=one.heading.parameter or struct.parameter) for one in found
    ]


def _paired_by_name(data: Block) -> Block:
    """Variables have no order, so a phase is a trace's only if their names say so."""
    firsts = [one for one in data if one.role not in (*SECOND_HALVES, "other")]
    firsts = [one for one in firsts if one.heading.is_understood] or firsts
    if any(one.heading.parameter for one in firsts):
        firsts = [one for one in firsts if one.heading.parameter or _may_be_a_response(one)]

    def key(column: Column) -> tuple[str, str]:
        return column.heading.parameter, column.heading.label

    keys = set(map(key, firsts))
    halves = [
        one
        for one in data
        if one.role in SECOND_HALVES
        if key(one) in keys or not firsts or (len(keys) == 1 and key(one) == ("", ""))
    ]
    return [*firsts, *halves, *(one for one in data if one.role == "other")]


def _may_be_a_response(column: Column) -> bool:
    """Beside an S-parameter, a variable called "y" is not, and nor is a constant setting."""
    is_named = column.role or column.heading.words & vocabulary.RESPONSES
    return bool(is_named) and bool((column.values != column.values[0]).any())


def _stated(path: Path, arrays: Arrays, stated: Stated) -> tuple[list[Block], Stated]:
    chosen = {}
    for role, wanted in (stated.columns or {}).items():
        found = [name for name in arrays if name == wanted] or [
            name for name in arrays if str(wanted).lower() in (name.lower(), _field(name).lower())
        ]
        if len(found) != 1:
            raise InputError(f"{path} has no single array {wanted!r}. {suggest(wanted, arrays)}")
        chosen[role] = found[0]
    shapes = {name: arrays[name].shape for name in chosen.values()}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise InputError(f"{path}: columns must name vectors of one length, not {shapes}.")
    block = [one for name in shapes for one in _columns(name, arrays[name], arrays[name].size)]
    return [_numbered(block)], replace(stated, columns=chosen)


def _bare_matrices(arrays: Arrays) -> list[Block]:
    """Real matrices with the frequency in their first row or column, as `load` makes of text."""
    found = []
    for name, values in arrays.items():
        if values.ndim == 2 and values.dtype.kind != "c" and min(values.shape) <= MAX_COLUMNS:
            vectors = (
                values.astype(float) if len(values) < values.shape[1] else values.T.astype(float)
            )
            if (vectors[0, 1:] > vectors[0, :-1]).all():
                block = [
                    Column(Heading(f"column {number}", variation=(f"matrix='{name}'",)), one)
                    for number, one in enumerate(vectors, 1)
                ]
                found.append(_numbered(block))
    return found


def _numbered(block: Block) -> Block:
    return [replace(column, number=number) for number, column in enumerate(block, 1)]
