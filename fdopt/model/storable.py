"""How a result becomes plain JSON values, and comes back from them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fdopt.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Storable:
    """What `save_result` writes, and `load_result` reads."""

    # In a file: its kind, which a link's result leaves out, its version, and what it derives.
    _kind: ClassVar[str | None] = None
    _version: ClassVar[int] = 1
    _derived: ClassVar[tuple[str, ...]] = ()
    _since: ClassVar[Mapping[str, int]] = {}  # the version that added each of the later fields

    def to_dict(self) -> dict[str, Any]:
        """Every field and the derived rates as plain JSON values, with a `format_version`."""
        heading = {**({"kind": self._kind} if self._kind else {}), "format_version": self._version}
        names = *self._derived, *(item.name for item in fields(self))
        return _plain(heading | {name: getattr(self, name) for name in names})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        version = stored.get("format_version") if isinstance(stored, Mapping) else None
        if version is None:
            raise InputError("This is not one fdopt result: it has no format_version.")
        if stored.get("kind") != cls._kind:
            raise InputError(f"This is no {cls.__name__}. Use load_result, which reads every kind.")
        if not isinstance(version, int | float) or not (version >= 1 and version % 1 == 0):
            raise _damaged(f"its format_version is {version!r}, and must be a whole number from 1")
        if version > cls._version:
            raise _UnreadableError(
                f"This result has format_version {version!r}, and this fdopt reads up to version "
                f"{cls._version}. Upgrade fdopt."
            )
        try:
            return cls(**cls._fields_from(stored))
        except _UnreadableError:
            raise  # of a result inside this one
        except KeyError as error:
            raise _damaged(f"it lacks {error}") from error
        except (TypeError, AttributeError, ValueError) as error:
            raise _damaged(str(error).rstrip(".")) from error

    @classmethod
    def _fields_from(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        later = {name for name, since in cls._since.items() if stored["format_version"] < since}
        return {item.name: stored[item.name] for item in fields(cls) if item.name not in later}


class _UnreadableError(InputError):
    """Its message is whole, so an enclosing result passes it on."""


def _damaged(cause: str) -> InputError:
    return _UnreadableError(f"This result is damaged ({cause}). Solve it again.")


def _plain(value: Any) -> Any:
    if isinstance(value, Storable):
        return value.to_dict()
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
