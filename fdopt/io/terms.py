"""The ready-made terms, as a problem file names them."""

import dataclasses
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any

import fdopt.constraints
import fdopt.objectives
from fdopt.errors import InputError, suggest
from fdopt.model import checks
from fdopt.units import db_to_linear, dbm_to_watts

# The rest of the file is in decibels, so these arguments may be too.
_IN_DECIBELS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "power_dbm": ("watts", dbm_to_watts),
    "ms_gain_db": ("ms_gain", db_to_linear),
    "bs_gain_db": ("bs_gain", db_to_linear),
}


def constraints(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """By `name`, which is the `type` by default."""
    terms: dict[str, Any] = {}
    for number, table in enumerate(tables, 1):
        keys = {key: value for key, value in table.items() if key != "name"}
        term = _term(fdopt.constraints, keys, f"[[constraints]] number {number}")
        name = str(table.get("name", table["type"]))
        terms[f"{name} ({number})" if name in terms else name] = term
    return terms


def objective(table: dict[str, Any] | None) -> Any:
    return None if table is None else _term(fdopt.objectives, table, "[objective]")


def _term(module: ModuleType, table: dict[str, Any], place: str) -> Any:
    kinds = {_snake_case(name): getattr(module, name) for name in module.__all__}
    try:
        if "type" not in table:
            raise InputError(f"It needs a type: one of {', '.join(kinds)}.")
        kind = kinds[checks.choice("type", table["type"], kinds)]
        return kind(**_arguments(kind, {k: v for k, v in table.items() if k != "type"}))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _arguments(kind: Any, table: dict[str, Any]) -> dict[str, Any]:
    fields = {field.name: field for field in dataclasses.fields(kind)}
    known = [*fields, *(key for key, (name, _) in _IN_DECIBELS.items() if name in fields)]
    arguments = {}
    for key, value in table.items():
        if key not in known:
            raise InputError(f"It has an unknown key {key!r}. {suggest(key, ['type', *known])}")
        name, convert = _IN_DECIBELS.get(key, (key, None))
        if name in arguments:
            raise InputError(f"It gives {name} twice, once in decibels. Keep one.")
        arguments[name] = convert(checks.array(key, value)) if convert else value
    for name, field in fields.items():
        if field.default is dataclasses.MISSING and name not in arguments:
            raise InputError(f"It needs {name}{' or power_dbm' if name == 'watts' else ''}.")
    return arguments


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
