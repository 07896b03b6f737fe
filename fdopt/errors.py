"""What fdopt raises and warns. Every message names the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable


class FdoptError(Exception):
    """The base of every error that fdopt raises."""


class InputError(FdoptError, ValueError):
    """An argument, key or file is wrong."""


class ModelError(FdoptError):
    """A user's constraint or objective is not convex, or cannot be built."""


class InfeasibleError(FdoptError):
    """No allocation was found that meets the constraints."""


class SolverError(FdoptError):
    """Every solver failed."""


class FdoptWarning(UserWarning):
    """The answer rests on something that fdopt had to infer or leave out."""


def warn(message: str) -> None:
    warnings.warn(message, FdoptWarning, stacklevel=3)


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, and the whole list."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    hint = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(by_lower_case.values())}."
