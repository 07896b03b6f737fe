"""A downlink's channel matrices, from an .npy, .npz or .mat file."""

from pathlib import Path

import numpy as np

from fdopt.errors import InputError, suggest, warn
from fdopt.io import files, variables
from fdopt.model.matrix_axes import LAYOUTS, from_simulator
from fdopt.model.mimo import Matrices, amplitudes, check_arrays

SUFFIXES = (".npy", ".npz", ".mat")
_EXPECTED = "The order expected is (K, receive, send), of the downlink: the MS receives."


def read_matrices(
    path: Path, variable: str | None, num_channels: int, bs: int | None, ms: int | None
) -> Matrices:
    """Shape (K, MS's antennas, BS's), with a mean power gain of 1 from one antenna to another.

    `bs` and `ms` are the numbers of antennas, where they are stated. They tell axes apart.
    """
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"matrices names {path}, but only {', '.join(SUFFIXES)} files are read. Save the "
            "complex array with numpy.save, or MATLAB's save."
        )
    arrays = variables.read_whole(path, files.read_bytes(path))
    chosen = _choose(path, arrays, variable)
    name = str(path) if path.suffix.lower() == ".npy" else f"{chosen!r} in {path}"
    matrices = _ordered(name, amplitudes(name, arrays[chosen]), num_channels, bs, ms)
    check_arrays(name, *matrices.shape)
    if not matrices.any():
        raise InputError(f"{name} is all zeros, so it cannot be scaled to a gain. Save it again.")
    if arrays[chosen].dtype.kind != "c":
        warn(
            f"{name} is real, and is read as amplitudes with no phase. If it holds dB, powers or "
            "magnitudes, the rates are wrong. If it is meant, save it as complex."
        )
    matrices = matrices / abs(matrices).max()  # so that no square underflows
    return matrices / np.sqrt(np.mean(abs(matrices) ** 2))


def shapes_in(path: Path) -> dict[str, tuple[int, ...]]:
    """Those of the arrays that look like matrices. A file that cannot be read has none."""
    if path.suffix.lower() not in SUFFIXES:
        return {}
    try:
        arrays = variables.read_whole(path, files.read_bytes(path))
    except InputError:
        return {}
    if any(x.size == max(x.shape, default=0) > 1 for x in arrays.values()):
        return {}  # a vector may be the frequencies of a trace, whose own error says more
    return {name: x.shape for name, x in arrays.items() if x.ndim > 2 and x.dtype.kind == "c"}


def _choose(path: Path, arrays: variables.Arrays, variable: str | None) -> str:
    """The one that is named, or the only one that can be matrices."""
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{path} has no variable {variable!r}. {suggest(variable, arrays)}")
        return variable
    numeric = {name: x for name, x in arrays.items() if x.dtype.kind in "iufc"}
    likely = [n for n, x in numeric.items() if x.ndim > 2 or (x.dtype.kind == "c" and x.size > 1)]
    if len(found := likely or list(numeric)) == 1:
        return found[0]
    if not found:
        raise InputError(f"{path} holds no array of numbers. Save the complex matrices in it.")
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in found[:10])
    raise InputError(f"{path} holds several arrays: {listed}. Name the downlink's with variable.")


def _ordered(name: str, given: Matrices, count: int, bs: int | None, ms: int | None) -> Matrices:
    """The only reading of the axes that has K channels and the stated antennas."""
    opening = f"{name} has shape {given.shape}"
    readings = _readings(name, given)
    if not readings:
        raise InputError(f"{opening}, which is no known layout. {_EXPECTED}")
    if not (readings := [one for one in readings if len(one) == count]):
        raise InputError(
            f"{opening}, but [band] has {count} channels. {_EXPECTED} MATLAB's (receive, send, K) "
            "is read too. Set num_channels to K, or keep one matrix for each channel."
        )

    def fitting(candidates: list[Matrices]) -> list[Matrices]:
        return [x for x in candidates if ms in (None, x.shape[1]) and bs in (None, x.shape[2])]

    # The channel is reciprocal, so an uplink's matrices serve as well once they are known as such.
    if not (fits := fitting(readings) or fitting([one.swapaxes(1, 2) for one in readings])):
        _, receive, send = readings[0].shape
        raise InputError(
            f"{opening}, which gives the MS {receive} antennas and the BS {send}. Correct "
            f"antennas in [ms] and [bs], or remove it. {_EXPECTED}"
        )
    if any(not np.array_equal(fits[0], other) for other in fits[1:]):
        can_tell = len({one.shape for one in fits}) > 1
        raise InputError(
            f"{opening}, and with {count} channels its axes cannot be told apart. {_EXPECTED} "
            f"{'State antennas in [ms] and [bs], or save' if can_tell else 'Save'} it with shape "
            "(K, 1, receive, send), which has one reading."
        )
    return fits[0]


def _readings(name: str, given: Matrices) -> list[Matrices]:
    """Each thing that the array may mean, as (K, receive, send)."""
    if not given.size:
        return []
    if given.ndim in LAYOUTS:
        return [from_simulator(name, given)]
    if given.ndim == 3:
        return [given, np.moveaxis(given, 2, 0)]
    if given.ndim == 2:  # MATLAB drops a last axis of length 1, and numpy's squeeze drops any
        return [given[None], *(np.expand_dims(x, at) for x in (given, given.T) for at in (1, 2))]
    return [given.reshape(-1, 1, 1)] if given.ndim < 2 else []
