"""Ready-made objectives. Each is a function of a `View`, and is maximised.

In a problem file, `type` is the class's name in snake case, and the other keys are its arguments.
"""

from dataclasses import dataclass

import cvxpy as cp

from fdopt.convex.view import View
from fdopt.model import checks

__all__ = ["LeastPower", "MaxMin", "ProportionalFairness", "WeightedSum"]


@dataclass(frozen=True)
class WeightedSum:
    """uplink·(uplink rate) + downlink·(downlink rate), in b/s/Hz.

    Attributes:
        uplink: A non-negative weight.
        downlink: A non-negative weight.
    """

    uplink: float = 1.0
    downlink: float = 1.0

    def __post_init__(self) -> None:
        checks.weights((self.uplink, self.downlink))

    def __call__(self, v: View) -> cp.Expression:
        return self.uplink * v.uplink_rate + self.downlink * v.downlink_rate


@dataclass(frozen=True)
class MaxMin:
    """min(uplink rate, downlink rate), in b/s/Hz."""

    def __call__(self, v: View) -> cp.Expression:
        return cp.minimum(v.uplink_rate, v.downlink_rate)


@dataclass(frozen=True)
class ProportionalFairness:
    """ln(uplink rate) + ln(downlink rate), with the rates in b/s/Hz."""

    def __call__(self, v: View) -> cp.Expression:
        return cp.log(v.uplink_rate) + cp.log(v.downlink_rate)


@dataclass(frozen=True)
class LeastPower:
    """−(Σ p_m + Σ p_b), in watts. Pair it with rate floors: alone, its answer is silence."""

    def __call__(self, v: View) -> cp.Expression:
        return -cp.sum(v.p_m + v.p_b)
