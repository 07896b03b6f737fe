"""How far a proof should go."""

import time
from dataclasses import dataclass

import numpy as np

from fdopt.errors import InputError
from fdopt.model import checks

MIN_GAP = 1e-8


def allowance(value: float, gap: float, absolute_gap: float) -> float:
    """How far a bound may be over the best point's value."""
    return max(gap * abs(value), absolute_gap)


def zero_allowance(value: float, size: float) -> float:
    """Zero has no relative gap, so there rounding's own is allowed, at the objective's size."""
    rounding = 1e-9 * size
    return rounding if abs(value) <= rounding else 0.0


def just_within(value: float, allowed: float) -> float:
    """A bound a little nearer than allowed, so that rounding cannot report a wider gap."""
    return value + allowed * (1 - 1e-5)


@dataclass(frozen=True)
class Effort:
    gap: float
    absolute_gap: float
    started: float
    deadline: float

    @classmethod
    def of(cls, gap: float, absolute_gap: float, time_limit: float | None) -> "Effort":
        started, gap = time.perf_counter(), checks.number("gap", gap, "positive")
        if gap < MIN_GAP:
            raise InputError(
                f"gap is {gap:g}, finer than rounding allows. Ask for {MIN_GAP:g} or more."
            )
        seconds = np.inf
        if time_limit is not None:
            seconds = checks.number("time_limit", time_limit, "non-negative")
        absolute_gap = checks.number("absolute_gap", absolute_gap, "non-negative")
        return cls(gap, absolute_gap, started, started + seconds)

    def target(self, value: float) -> float:
        """The bound that is low enough, when the best point has this value."""
        return just_within(value, allowance(value, self.gap, self.absolute_gap))

    def max_nodes(self, without_deadline: int) -> float:
        return without_deadline if self.deadline == np.inf else np.inf

    def status(self, is_proven: bool) -> str:
        return "optimal" if is_proven else "time_limit" if self.is_late else "node_limit"

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started
