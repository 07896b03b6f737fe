"""From a file's values, in whichever unit, to gains in dB."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdopt.errors import InputError, warn
from fdopt.io.gains import headings
from fdopt.io.gains.found import Request
from fdopt.units import Array, linear_to_db

UNITS = ("gain_db", "loss_db", "gain", "amplitude", "dbm")
LINEAR_UNITS = ("gain", "amplitude")
MAX_USUAL_LOSS_DB = 400  # past the path to the Moon; a file of such values is in another unit
MIN_USUAL_LOSS_DB = 1  # a file of smaller values holds linear ratios

_CHOICES = (
    "Set unit to 'gain_db', 'loss_db', 'gain' for a power ratio, 'amplitude', or 'dbm' with "
    "sent_dbm."
)


def unit_of(request: Request, texts: Sequence[str], values: Any) -> str:
    """As the user states it, else as the first of these headings does."""
    path = request.path
    if np.iscomplexobj(values) and values.imag.any():
        if request.unit not in (None, "amplitude"):
            raise InputError(f"{path} holds complex values, which are amplitudes. Leave unit out.")
        return "amplitude"
    if unit := request.unit or next(filter(None, map(headings.unit, texts)), None):
        return unit
    if np.iscomplexobj(values):
        return "amplitude"
    if request.sent_dbm is not None and not any(texts):
        return "dbm"
    given = values[np.isfinite(values) & (values != 0)]
    if not given.size:
        raise InputError(f"{path} holds no gains. Give it a number for each pair.")
    if any(map(headings.is_level, texts)):  # a gain, with no unit
        if given.max() < -MIN_USUAL_LOSS_DB:
            return "gain_db"
        if given.min() > 0 and given.max() < 1:
            warn(
                f"{path} states no unit for its gains, so they were read as power ratios. Set "
                "unit to 'gain' to confirm that, or to 'amplitude'."
            )
            return "gain"
    raise InputError(
        f"{path} does not say what its values are, which run from {given.min():g} to "
        f"{given.max():g}. {_CHOICES}"
    )


def gains_db(
    request: Request,
    unit: str,
    values: Any,
    place: Callable[[int], str],
    sent_dbm: Array | None = None,
) -> Array:
    """`place` says where an entry stands, and `sent_dbm` is the file's own, for each entry."""
    path, sent = request.path, request.sent_dbm if sent_dbm is None else sent_dbm
    if unit != "dbm" and request.sent_dbm is not None:
        raise InputError(
            f"{path} is read as {unit!r}, so sent_dbm would have no effect. Leave it out, or set "
            "unit to 'dbm' if the values are received powers."
        )
    if sent is None and unit == "dbm":
        raise InputError(
            f"{path} holds received powers, which are gains only against the power that was "
            "sent. Give that as sent_dbm."
        )
    values = np.abs(values) if np.iscomplexobj(values) and unit == "amplitude" else values.real
    with np.errstate(invalid="ignore"):
        if unit in LINEAR_UNITS:
            db = linear_to_db(values) * (2 if unit == "amplitude" else 1)
        else:
            db = -values if unit == "loss_db" else values - (0 if sent is None else sent)
    for at in np.flatnonzero(~(db < 0))[:1]:
        raise InputError(
            f"{path}, {place(at)}: {unit} is {values[at]:g}, but a path loses power. "
            f"{_remedy(unit, values)}"
        )
    are_ratios = np.all((values > 0) & (values < MIN_USUAL_LOSS_DB))
    if unit not in LINEAR_UNITS and db.size and (are_ratios or db.max() < -MAX_USUAL_LOSS_DB):
        raise InputError(
            f"{path} is read as {unit!r}, but values from {values.min():g} to {values.max():g} "
            f"are no paths in decibels. {_CHOICES}"
        )
    return db


def _remedy(unit: str, values: Array) -> str:
    usual = np.median(values)
    if usual > MIN_USUAL_LOSS_DB and unit != "loss_db":
        return "If these are losses in dB, set unit to 'loss_db', with no sent_dbm."
    if usual < -MIN_USUAL_LOSS_DB and unit not in ("gain_db", "dbm"):
        return "If these are gains in dB, set unit to 'gain_db'."
    if 0 < usual < 1 and unit not in LINEAR_UNITS:
        return "If these are linear, set unit to 'gain' or 'amplitude'."
    return "Correct that value or the unit, and leave out a pair that heard nothing."
