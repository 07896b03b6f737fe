"""What a slot and a schedule have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdopt.model import checks, summary
from fdopt.model.result import Result
from fdopt.units import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CellResult(Result):
    names: tuple[str, ...]

    _derived = (*Result._derived, "user_rates")

    @property
    @abstractmethod
    def user_rates(self) -> Array:
        """Each handset's rates, shape (N, 2), uplink first."""

    @property
    def uplink_rate(self) -> float:
        """The sum of all handsets' uplink rates."""
        return float(self.user_rates[:, 0].sum())

    @property
    def downlink_rate(self) -> float:
        """The sum of all handsets' downlink rates."""
        return float(self.user_rates[:, 1].sum())

    @classmethod
    def _fields_from(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        names = tuple(checks.instance("Each name", name, str) for name in stored["names"])
        return super()._fields_from(stored) | {"names": names}

    def _lines(self) -> summary.Lines:
        yield from self._opening_lines()
        yield "uplink", f"{self.uplink_rate:.3f} b/s/Hz"
        yield "downlink", f"{self.downlink_rate:.3f} b/s/Hz"
        yield from self._bound_lines()
