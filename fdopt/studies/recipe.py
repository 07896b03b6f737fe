"""A digest of how a study's rows are made, so that a resumed run can tell if that has changed."""

import contextlib
import functools
import hashlib
import inspect
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

DIGEST_LENGTH = 13
_DATA_FILE = re.compile(r"[^\0\n]{1,1000}\.(toml|csv|json|np[yz]|mat|h5|ts|s\d+p)", re.IGNORECASE)
_MAX_DEPTH = 12


def digest(*things: Any) -> str:
    """Covers functions' code, the values and helpers they use, and the data files they name."""
    hashed = hashlib.sha256()
    for part in _parts(things, set(), 0):
        hashed.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
    return "r" + hashed.hexdigest()[: DIGEST_LENGTH - 1]  # a letter first: it is no number


def _parts(thing: Any, seen: set[int], depth: int) -> Iterator[str | bytes]:
    if isinstance(thing, str | PurePath):
        yield str(thing)
        if _DATA_FILE.fullmatch(str(thing)):
            with contextlib.suppress(OSError), Path(thing).open("rb") as file:
                yield hashlib.file_digest(file, "sha256").digest()
    elif isinstance(thing, int | float | complex | bytes | range | np.generic | None):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield thing.tobytes()
    elif isinstance(thing, types.ModuleType | type):
        yield thing.__name__
    elif id(thing) not in seen and depth < _MAX_DEPTH:
        yield type(thing).__name__
        for inner in _contents(thing):
            yield from _parts(inner, seen | {id(thing)}, depth + 1)


def _contents(thing: Any) -> list[Any]:
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, types.FunctionType):
        return _function_contents(thing)
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, Mapping):
        return [part for pair in thing.items() for part in pair]
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, np.ndarray) or type(thing).__module__.startswith("pandas"):
        return [str(thing), np.asarray(thing).tolist() if np.ndim(thing) else None]
    # cvxpy numbers its objects in the order they are made, which says nothing about the study.
    state = {} if type(thing).__module__.startswith("cvxpy") else getattr(thing, "__dict__", {})
    if type(thing).__module__.startswith("fdopt.") and hasattr(thing, "__getstate__"):
        state = thing.__getstate__() or state  # without what it has only cached
    return [state, inspect.getattr_static(type(thing), "__call__", None)]


def _function_contents(function: types.FunctionType) -> list[Any]:
    is_installed = "site-packages" in function.__code__.co_filename
    if is_installed or str(function.__module__).startswith("fdopt."):
        return [function.__module__, function.__qualname__]
    names = list(_names(function.__code__))
    used = [function.__globals__.get(name) for name in names]
    closed = inspect.getclosurevars(function).nonlocals
    for owner in [*used, *closed.values()]:  # as in settings.LEVEL
        if isinstance(owner, types.ModuleType | type) and _is_users(owner):
            used += [vars(owner).get(name) for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used, closed]


def _is_users(owner: types.ModuleType | type) -> bool:
    module = owner.__module__ if isinstance(owner, type) else owner.__name__
    is_installed = "site-packages" in str(getattr(sys.modules.get(module), "__file__", ""))
    return not is_installed and module.partition(".")[0] not in {"fdopt", *sys.stdlib_module_names}


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
