"""What a slot and a schedule have in common."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, ClassVar, Self

from fdopt.errors import InputError
from fdopt.model import checks, summary
from fdopt.model.allocation import Stats, plain, relative_gap
from fdopt.model.band import Band
from fdopt.units import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CellResult(summary.Summarised):
    method: str
    status: str
    objective_value: float
    names: tuple[str, ...]
    band: Band | None = None
    upper_bound: float | None = None
    stats: Stats = field(default_factory=Stats)

    _kind: ClassVar[str]  # its name in a file

    @property
    def user_rates(self) -> Array:
        """Each handset's rates, shape (N, 2), uplink first."""
        raise NotImplementedError

    @property
    def uplink_rate(self) -> float:
        """The sum of all handsets' uplink rates."""
        return float(self.user_rates[:, 0].sum())

    @property
    def downlink_rate(self) -> float:
        """The sum of all handsets' downlink rates."""
        return float(self.user_rates[:, 1].sum())

    @property
    def rate(self) -> float:
        """The plain sum of both directions, whatever the objective."""
        return self.uplink_rate + self.downlink_rate

    @property
    def gap(self) -> float | None:
        """(upper_bound − objective_value) / abs(objective_value), or None without a bound."""
        return relative_gap(self.objective_value, self.upper_bound)

    @property
    def bits_per_second(self) -> float | None:
        """`rate` times the width of a channel, or None without a band."""
        return self.rate * self.band.spacing_hz if self.band else None

    def to_dict(self) -> dict[str, Any]:
        """Every field and the derived rates as plain JSON values, with a `format_version`."""
        derived = ("rate", "uplink_rate", "downlink_rate", "gap", "user_rates")
        heading = {"kind": self._kind, "format_version": FORMAT_VERSION}
        return plain({**heading, **{name: getattr(self, name) for name in derived}, **asdict(self)})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        if not isinstance(stored, Mapping) or stored.get("kind") != cls._kind:
            raise InputError(f"This is not one {cls.__name__}: its kind is not {cls._kind!r}.")
        if (version := stored.get("format_version")) != FORMAT_VERSION:
            raise InputError(
                f"This result has format_version {version!r}, and this fdopt reads version "
                f"{FORMAT_VERSION} for cells. Upgrade fdopt."
            )
        try:
            return cls._restored(stored)
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(f"This result is damaged ({error!r}). Solve it again.") from error

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        values = {item.name: stored[item.name] for item in fields(cls)}
        stats, bound = values["stats"], values["upper_bound"]
        values.update(
            objective_value=checks.number("objective_value", values["objective_value"]),
            upper_bound=None if bound is None else checks.number("upper_bound", bound),
            names=tuple(values["names"]),
            band=values["band"] and Band(**values["band"]),
            stats=Stats(**{**stats, "skipped_c": tuple(stats["skipped_c"])}),
        )
        return cls(**values)

    def _lines(self) -> summary.Lines:
        yield "method", f"{self.method}, {self.status}"
        yield "sum rate", summary.rate(self.rate, self.bits_per_second)
        yield "uplink", f"{self.uplink_rate:.3f} b/s/Hz"
        yield "downlink", f"{self.downlink_rate:.3f} b/s/Hz"
        if abs(self.objective_value - self.rate) > 1e-9 * self.rate:
            yield "objective", f"{self.objective_value:.6g}"
        if self.upper_bound is not None:
            yield "upper bound", f"{self.upper_bound:.6g} (gap {self.gap:.3%})"
