"""The variables in a .mat, .npz or .npy file, as arrays by name. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fdopt.errors import InputError
from fdopt.io import files, matlab

Arrays = dict[str, np.ndarray]  # a struct's fields are named like "data.freq"


def is_binary(path: Path, data: bytes) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".npz" or (data.startswith(b"PK\3\4") and b".npy" in data[:300]):
        return bool(data)
    is_version_4 = suffix == ".mat" and b"\0\0" in data[:20]  # `save -ascii` writes text
    return is_version_4 or data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def read(path: Path, data: bytes) -> Arrays:
    is_zip = data.startswith(b"PK") or path.suffix.lower() == ".npz"
    return dict(_flattened(_npz(path, data) if is_zip else matlab.variables(path, data)))


def read_whole(path: Path, data: bytes) -> Arrays:
    """As `read`, but axes of length 1 are kept. An .npy file's array has the file's name."""
    if data.startswith(b"\x93NUMPY") or (path.suffix.lower() == ".npy" and data[:2] != b"PK"):
        return dict(_unwrapped(_npy(path, data), path.stem))
    is_zip = data.startswith(b"PK") or path.suffix.lower() == ".npz"
    loaded = _npz(path, data) if is_zip else matlab.variables(path, data, squeeze=False)
    return {name: x for outer, value in loaded.items() for name, x in _unwrapped(value, outer)}


def _npy(path: Path, data: bytes) -> np.ndarray:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header can raise anything
        raise InputError(
            f"{path} cannot be read as an .npy file ({error}). It may be truncated, or hold "
            "Python objects: save one array of numbers with numpy.save."
        ) from None


def _unwrapped(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Unless it squeezes, scipy gives structs as records, and their fields as arrays of objects."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _unwrapped(value[field], f"{name}.{field}")
    elif value.dtype == object:
        for number, inner in enumerate(value.ravel("F"), 1):
            yield from _unwrapped(inner, f"{name}({number})" if value.size > 1 else name)
    else:
        yield name, value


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
