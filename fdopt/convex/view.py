"""What a user's constraint or objective sees, and the machinery that stays out of its sight."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import cvxpy as cp
import numpy as np

from fdopt.model.link import Link
from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class View:
    """The link as cvxpy expressions, in watts and b/s/Hz. Arrays index channel k at k − 1.

    The rates are concave, never above the true rates, and equal to them at the answer. So they
    may be maximised or held above a floor, but not held under a ceiling.

    Attributes:
        p_m: The MS's power on each channel in watts, shape (K,).
        p_b: The BS's power on each channel in watts, shape (K,).
        uplink_rates: The uplink rate of each channel, shape (K,).
        downlink_rates: The downlink rate of each channel, shape (K,).
        ms_si: SI at the MS per watt sent, at the notch being tried; a parameter of shape (K,).
        c: The notch being tried; a parameter.
        link: The link itself, for its gains, noise and budgets.
    """

    p_m: cp.Expression
    p_b: cp.Expression
    uplink_rates: cp.Expression
    downlink_rates: cp.Expression
    ms_si: cp.Parameter
    c: cp.Parameter
    link: Link

    @cached_property
    def uplink_rate(self) -> cp.Expression:
        """The sum of `uplink_rates`."""
        return cp.sum(self.uplink_rates)

    @cached_property
    def downlink_rate(self) -> cp.Expression:
        """The sum of `downlink_rates`."""
        return cp.sum(self.downlink_rates)


class Free(Enum):
    """Whose powers a step may move."""

    BOTH = "both"
    MS = "ms"
    BS = "bs"


class _LowerRate:
    """One direction's rates, from below: log(1 + t·y + a·x) − log(1 + t·y), with the subtracted
    logarithm replaced by a tangent. x is the sender's power and y the interferer's; a side that
    is held is None, and is folded into the parameters, which keeps the expression DPP."""

    def __init__(self, size: int, sender: cp.Variable | None, interferer: cp.Variable | None):
        self._sender_held, self._interferer_held = sender is None, interferer is None
        self._parameters = [cp.Parameter(size) for _ in range(5)]
        inside, signal, leak, outside, slope = self._parameters
        if sender is not None:
            inside = inside + cp.multiply(signal, sender)
        if interferer is not None:
            inside = inside + cp.multiply(leak, interferer)
            outside = outside - cp.multiply(slope, interferer)
        self.expression = (cp.log(inside) + outside) / np.log(2)

    def aim(self, a: Array, t: Array, x: Array, y: Array, tangent_y: Array) -> None:
        if self._interferer_held:
            tangent_y = y
        # The argument of the logarithm is scaled to be near 1 both here and at equal power.
        scale = np.sqrt((1 + a + t) * (1 + a * x + t * y))
        constant = 1 + self._sender_held * a * x + self._interferer_held * t * y
        slope = t / (1 + t * tangent_y)
        outside = np.log(scale) - np.log1p(t * tangent_y)
        if not self._interferer_held:
            outside += slope * tangent_y
        values = constant / scale, a / scale, t / scale, outside, slope
        for parameter, value in zip(self._parameters, values, strict=True):
            parameter.project_and_assign(value)


class Stage:
    """The variables and parameters behind the views.

    `units` is the size of each station's variable, in equal shares. It is 1 unless the answer
    turns out to use far less power than the budget allows.
    """

    def __init__(self, link: Normalised, units: tuple[float, float]) -> None:
        self.link, self.units = link, units
        self.ms = cp.Variable(link.size, nonneg=True, name="ms_power")
        self.bs = cp.Variable(link.size, nonneg=True, name="bs_power")
        self.held_ms = cp.Parameter(link.size, nonneg=True, name="held_ms_power")
        self.held_bs = cp.Parameter(link.size, nonneg=True, name="held_bs_power")
        self.ms_si = cp.Parameter(link.size, nonneg=True, name="ms_si")
        self.c = cp.Parameter(nonneg=True, name="c")
        self._views: dict[Free, View] = {}
        self._rates: list[tuple[_LowerRate, _LowerRate]] = []

    def view(self, free: Free) -> View:
        if free not in self._views:
            ms, bs = None if free is Free.BS else self.ms, None if free is Free.MS else self.bs
            up, down = _LowerRate(self.link.size, ms, bs), _LowerRate(self.link.size, bs, ms)
            self._rates.append((up, down))
            self._views[free] = View(
                p_m=self.link.ms_share * self.units[0] * (self.held_ms if ms is None else ms),
                p_b=self.link.bs_share * self.units[1] * (self.held_bs if bs is None else bs),
                uplink_rates=up.expression,
                downlink_rates=down.expression,
                ms_si=self.ms_si,
                c=self.c,
                link=self.link.link,
            )
        return self._views[free]

    def move_to(self, point: Point, tangent: Point | None = None, *, leaks: bool = True) -> None:
        """Give every expression its value at `point`. Without a `tangent`, that is the true one.

        `leaks=False` removes all SI from the rates, which turns them into upper bounds.
        """
        link, (ms_unit, bs_unit), tangent = self.link, self.units, tangent or point
        x, y, s = point.x / ms_unit, point.y / bs_unit, link.s(point.c)
        for leaf, value in (self.ms, x), (self.held_ms, x), (self.bs, y), (self.held_bs, y):
            leaf.project_and_assign(value)
        self.c.project_and_assign(np.asarray(point.c, float))
        self.ms_si.project_and_assign(s * link.link.ms_noise / link.ms_share)
        for up, down in self._rates:
            up.aim(link.a * ms_unit, leaks * link.t * bs_unit, x, y, tangent.y / bs_unit)
            down.aim(link.b * bs_unit, leaks * s * ms_unit, y, x, tangent.x / ms_unit)

    def solution(self) -> tuple[Array, Array]:
        """The variables' values, in equal shares."""
        return self.ms.value * self.units[0], self.bs.value * self.units[1]

    def own_variables(self, item: cp.Expression | cp.Constraint) -> list[cp.Variable]:
        """The variables that the user brought."""
        return [leaf for leaf in item.variables() if leaf.id not in (self.ms.id, self.bs.id)]

    def depends_on_c(self, item: cp.Expression | cp.Constraint) -> bool:
        """Whether it reads `c` or `ms_si`. The rates' own dependence on c does not count."""
        return any(leaf.id in (self.c.id, self.ms_si.id) for leaf in item.parameters())

    def is_rate(self, expression: cp.Expression) -> bool:
        return any(expression is rate.expression for pair in self._rates for rate in pair)
