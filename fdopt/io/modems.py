"""The `[modem]` tables of a problem file."""

from dataclasses import replace
from typing import Any

from fdopt.errors import InputError, warn
from fdopt.io.schema import ModemKeys, ModemTable
from fdopt.model.by_name import DIRECTIONS
from fdopt.model.modem import SHANNON, Modem

_SET_BY_QAM = ("snr_gap_db", "max_bits")


def build_modems(table: ModemTable | None) -> dict[str, Modem]:
    """The arguments of `Link`. A direction's own table replaces the one for both, whole."""
    if table is not None and not table.model_fields_set:
        raise InputError(
            "[modem] is empty. Add qam = 256 for 5G NR, or remove it for Shannon's rate."
        )
    shared = {} if table is None else _keys(table)
    modems = dict.fromkeys(DIRECTIONS, _modem("[modem]", shared))
    for direction in DIRECTIONS:
        if (own := getattr(table, direction, None)) is None:
            continue
        place, keys = f"[modem.{direction}]", _keys(own)
        modems[direction] = _modem(place, keys)
        if lost := sorted(_settings(shared) - _settings(keys)):
            warn(
                f"{place} replaces all of [modem], so the {direction} does not get its "
                f"{' or '.join(lost)}. State in {place} what the {direction} should have."
            )
    return {f"{direction}_modem": modem for direction, modem in modems.items()}


def _keys(table: ModemKeys) -> dict[str, Any]:
    return table.model_dump(include=set(ModemKeys.model_fields), exclude_none=True)


def _settings(keys: dict[str, Any]) -> set[str]:
    return {name for key in keys for name in (_SET_BY_QAM if key == "qam" else [key])}


def _modem(place: str, keys: dict[str, Any]) -> Modem:
    for key in (key for key in _SET_BY_QAM if key in keys and "qam" in keys):
        raise InputError(f"{place} has both qam and {key}, which qam sets. Keep one.")
    try:
        base = Modem.nr(keys["qam"]) if "qam" in keys else SHANNON
        return replace(base, **{key: value for key, value in keys.items() if key != "qam"})
    except InputError as error:
        raise InputError(f"{place} {error}".replace("use Modem.nr(qam=256)", "qam = 256")) from None
