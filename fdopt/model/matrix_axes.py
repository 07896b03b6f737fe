"""Simulators' arrays of channel matrices, which their number of axes tells apart."""

import numpy as np

from fdopt.errors import InputError

_RAY_TRACED = ("receivers", "receive", "transmitters", "send", "times", "K")
# By the number of axes: whose array it is, and the axes' names.
LAYOUTS = {
    4: ("MATLAB's channel estimate", ("K", "times", "receive", "send")),
    6: ("Sionna RT's frequency response", _RAY_TRACED),
    7: ("Sionna's OFDM channel", ("batch", *_RAY_TRACED)),
}
_KEPT = ("K", "receive", "send")


def from_simulator(name: str, given: np.ndarray) -> np.ndarray:
    """Shape (K, receive, send) from one of `LAYOUTS`. Any other array is returned as it is."""
    if given.ndim not in LAYOUTS or not given.size:
        return given
    owner, axes = LAYOUTS[given.ndim]
    opening = f"{name} has shape {given.shape}, which is read as {owner}, ({', '.join(axes)})."
    remedy = "or give shape (K, receive, send)"
    if 2 in (given.shape[0], given.shape[-1]) and not given.imag.any():
        raise InputError(
            f"{opening} But it is real, so an axis of 2 may hold the real and imaginary parts. "
            f"Join them as complex numbers, {remedy}."
        )
    if given.ndim == 4 and given.shape[0] == 1 < given.shape[1]:
        raise InputError(f"{opening} That is one channel. If the first axis is a batch, drop it.")
    for place, axis in enumerate(axes):
        if axis in _KEPT or given.shape[place] == 1:
            continue
        if axis != "times":
            raise InputError(
                f"{opening} Its axis {place}, {axis}, has {given.shape[place]} entries, and a link "
                f"has one. Slice that axis to length 1, {remedy}."
            )
        if np.any(given != given.take([0], place)):
            raise InputError(
                f"{opening} It changes along axis {place}, and an allocation is for one time. "
                f"Slice that axis to length 1, {remedy}. If that axis holds an impulse "
                "response's paths, convert it to a frequency response first."
            )
    one_link = given[tuple(slice(None) if axis in _KEPT else 0 for axis in axes)]
    left = [axis for axis in axes if axis in _KEPT]
    return one_link.transpose([left.index(axis) for axis in _KEPT])
