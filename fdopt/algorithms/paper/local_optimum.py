"""What a local search at one c returns, and when it stops."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdopt.model.normalised import Point

LEAST_GAIN = 1e-7  # stop when a round gains less than this fraction of the objective
MAX_ROUNDS = 300  # ends a search that creeps along a ridge


@dataclass(frozen=True)
class LocalOptimum:
    point: Point
    rounds: Sequence[float]  # the objective after each round
    converged: bool

    @property
    def value(self) -> float:
        return float(self.rounds[-1])

    @property
    def status(self) -> str:
        return "converged" if self.converged else "round_limit"
