"""TOML and JSON, within limits that no honest file comes near.

Past them, Python's own parsers recurse too deep, take quadratic time, or return integers that can
be neither printed nor made floats.
"""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from fdopt.errors import InputError

MAX_DEPTH = 32
MAX_DIGITS = 300

_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep. Check its brackets and dotted keys."
_TOO_LONG = f"holds a whole number of more than {MAX_DIGITS} digits. Correct that number."
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")


def from_toml(text: str, source: object) -> dict[str, Any]:
    """`source` starts each message. Bad syntax is left to the caller, as a `TOMLDecodeError`."""
    if _LONG_KEY.search(text):
        raise InputError(f"{source} {_TOO_DEEP}")
    return _parsed(tomllib.loads, text, source)


def from_json(text: str, source: object) -> Any:
    """`source` starts each message. Bad syntax is left to the caller, as a `JSONDecodeError`."""
    return _parsed(json.loads, text, source)


def _parsed(parse: Callable[[str], Any], text: str, source: object) -> Any:
    try:
        parsed = parse(text)
    except (tomllib.TOMLDecodeError, json.JSONDecodeError):
        raise
    except RecursionError:
        raise InputError(f"{source} {_TOO_DEEP}") from None
    except ValueError:  # int() has a limit of its own
        raise InputError(f"{source} {_TOO_LONG}") from None

    level, largest = [parsed], 10**MAX_DIGITS
    for _ in range(MAX_DEPTH):
        if any(isinstance(one, int) and abs(one) >= largest for one in level):
            raise InputError(f"{source} {_TOO_LONG}")
        level = [
            inner
            for one in level
            if isinstance(one, dict | list)
            for inner in (one.values() if isinstance(one, dict) else one)
        ]
    if level:
        raise InputError(f"{source} {_TOO_DEEP}")
    return parsed
