"""Tables for a terminal, and values from a command line."""

import ctypes
import os
import sys
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

from fdopt.errors import InputError
from fdopt.io import nested


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    align: str,
    more: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """`align` has a < or a > for each column. `more` adds columns of text, by their titles."""
    lines = [header, *rows]
    for title, column in (more or {}).items():
        lines = [[*line, cell] for line, cell in zip(lines, [title, *column], strict=True)]
        align += "<"
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True)
        ).rstrip()
        for line in lines
    )


@contextmanager
def solvers_aside() -> Iterator[None]:
    """Send to standard error whatever is printed meanwhile: SCS warns on C's standard output."""
    sys.stdout.flush()
    with ExitStack() as stack:
        with suppress(OSError):  # either may be closed
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            stack.callback(_flush_c_streams)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_c_streams() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def figure(value: Any, form: str) -> str:
    return "-" if value is None or value != value else format(value, form)


def value(text: str) -> Any:
    """A number or a truth value as TOML reads it. Anything else is text."""
    try:
        return nested.from_toml(f"value = {text.strip()}", f"The value {text[:20]!r}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def values(text: str) -> list[Any]:
    """Those between commas. A list or a table keeps its own commas."""
    parts, depth = [""], 0
    for sign in text:
        depth += (sign in "[{") - (sign in "]}")
        if sign == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += sign
    return [*map(value, parts)]


def assignments(flag: str, text: str) -> dict[str, Any]:
    """'a=1,b=x' as a mapping."""
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(key.strip() and given.strip() for key, _, given in pairs):
        raise InputError(f"{flag} takes KEY=VALUE pairs with commas between them, not {text!r}.")
    return {key.strip(): value(given) for key, _, given in pairs}
