"""A cell with its leakage held at known totals, which makes it an ordinary cell with more noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fdopt.model.cell.normalised import NormalisedCell, of_users
from fdopt.model.normalised import QUIET, over_interference
from fdopt.units import Array, Indices


@dataclass(frozen=True, eq=False)
class NoiseFloor:
    """`curves`, `t` and `cross` are the cell's, over that noise, for the kernels."""

    cell: NormalisedCell
    noise: Array | None = None  # (2, N + 1, K), or None with no leakage

    @classmethod
    def at(cls, cell: NormalisedCell, totals: Array, own: Array) -> "NoiseFloor":
        return cls(cell, cell.noise(totals, own) if (cell.leakage * totals).any() else None)

    @cached_property
    def curves(self) -> Array:
        return (self.cell.law if self.noise is None else self.cell.law.over(self.noise)).curves

    @cached_property
    def t(self) -> Array:
        return self.cell.t if self.noise is None else self.cell.t / self.noise[0, 0]

    @cached_property
    def cross(self) -> Array:
        cross = self.cell.cross
        return cross if self.noise is None else (cross / self.noise[1].T[:, None]).copy("C")

    def own(self, xinr: Array, handsets: Any = slice(None)) -> Array:
        """These handsets' XINRs over it."""
        return xinr if self.noise is None else xinr / self.noise[1, handsets]

    def noise_of(self, users: Indices, k: Indices) -> Any:
        return QUIET if self.noise is None else of_users(self.noise, users, k)

    def rates(self, k: Indices, users: Indices, powers: Array, s: Array) -> Array:
        """The uplink and downlink rates of these users at these powers, each (2, M)."""
        sinr = over_interference(powers, self.cell.t[k], s, self.noise_of(users, k))
        return self.cell.law_of(users, k).rate(sinr)
