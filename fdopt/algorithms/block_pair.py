"""The two blocks at a point, handed to the user as cvxpy problems."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from fdopt.algorithms.local import infeasibility
from fdopt.algorithms.local.climb import Climb, NoFeasiblePoint
from fdopt.convex import terms
from fdopt.convex.block import Block
from fdopt.convex.solvers import Solvers
from fdopt.convex.steps import Steps
from fdopt.convex.view import Free
from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.conditions import Caps, caps, equal_start
from fdopt.model.link import Link
from fdopt.model.normalised import Normalised, Point
from fdopt.model.rates import point_from_watts


@dataclass(frozen=True, eq=False)
class Blocks:
    """The pair (MS, BS) of `cvxpy.Problem`s. It unpacks and indexes like a tuple.

    Attributes:
        ms: Chooses the MS's powers with the BS's held.
        bs: Chooses the BS's powers with the MS's held.
        p_m: The powers that `ms` chooses, as an expression in watts of shape (K,).
        p_b: The powers that `bs` chooses, likewise.
    """

    ms: cp.Problem
    bs: cp.Problem
    p_m: cp.Expression
    p_b: cp.Expression

    def __iter__(self) -> Iterator[cp.Problem]:
        return iter((self.ms, self.bs))

    def __getitem__(self, index: int) -> cp.Problem:
        return (self.ms, self.bs)[index]

    def __len__(self) -> int:
        return 2


def blocks(
    link: Link,
    c: float,
    p_m: ArrayLike | None = None,
    p_b: ArrayLike | None = None,
    *,
    conditions: bool = True,
    constraints: terms.Constraints = (),
    objective: terms.Objective | None = None,
) -> Blocks:
    """Both halves of the biconvex problem at one point, to read, solve or export.

    Each is DCP and DPP. For the sum rate under the conditions, a solved block's `value` is the
    true sum rate in b/s/Hz. Otherwise it is the objective on rates that are lower bounds, exact
    at the given point. Past a few hundred channels, solve with `ignore_dpp=True`: the memory of
    cvxpy's DPP compilation grows as K².

    Args:
        link: The link.
        c: The notch, in [1, K].
        p_m: The MS's watts, shape (K,). By default the search's start: equal power clipped to
            the conditions, or with constraints a point that meets them.
        p_b: The BS's watts, likewise.
        conditions: Whether Conditions 2 and 3 hold. A point that breaks them is refused.
        constraints: As for `maximum_rate`.
        objective: As for `maximum_rate`.
    """
    normalised, named = Normalised.of(link), terms.named(constraints)
    c = checks.notch(c, normalised.size)
    limits = caps(normalised, c, checks.flag("conditions", conditions))
    start = equal_start(limits, c)
    if named and (p_m is None or p_b is None):
        climb = Climb(Steps(normalised, named, objective), Solvers.of(None, None), conditions)
        start = _feasible(climb, start, limits)
    point = point_from_watts(
        normalised,
        start.x * normalised.ms_share if p_m is None else p_m,
        start.y * normalised.bs_share if p_b is None else p_b,
        c,
    )
    _check_conditions(normalised, point, limits)

    exact = conditions and objective is None
    (ms, x), (bs, y) = (
        _block(normalised, point, limits, free, exact, named, objective)
        for free in (Free.MS, Free.BS)
    )
    return Blocks(ms, bs, normalised.ms_share * x, normalised.bs_share * y)


def _block(
    link: Normalised,
    point: Point,
    limits: Caps,
    free: Free,
    exact: bool,
    constraints: Mapping[str, terms.Constraint],
    objective: terms.Objective | None,
) -> tuple[cp.Problem, cp.Expression]:
    if exact:
        block = Block(link.size)
        block.aim(link, point, limits, ms=free is Free.MS)
        if not constraints:
            return cp.Problem(cp.Maximize(block.rate), block.constraints), block.power
    steps = Steps(link, constraints, objective)
    power = steps.stage.ms if free is Free.MS else steps.stage.bs
    goal, rows = steps.objective(free), steps.constraints(free)
    if exact:
        goal, rows = block.rate, [*rows, *block.constraints, block.power == power]
    steps.aim(point, limits)
    return cp.Problem(cp.Maximize(goal), rows), power


def _feasible(climb: Climb, start: Point, limits: Caps) -> Point:
    steps = climb.steps
    if not steps.has_own_variables and steps.judge(start, Free.MS).is_feasible:
        return start
    try:
        return climb.feasible_start(start, limits).point
    except NoFeasiblePoint as failure:
        raise infeasibility.explain(climb, failure.nearest) from None


def _check_conditions(link: Normalised, point: Point, limits: Caps) -> None:
    stations = (
        ("p_m", point.x, limits[0], link.ms_share),
        ("p_b", point.y, limits[1], link.bs_share),
    )
    for name, power, cap, share in stations:
        over = np.flatnonzero(power > cap * (1 + 1e-6) + 1e-7)
        if over.size:
            k = over[0]
            raise InputError(
                f"{name} breaks Conditions 2 and 3 on channel {k + 1}: it is "
                f"{power[k] * share:.4g} W, and at c = {point.c:g} they allow {cap[k] * share:.4g} "
                "W. Lower it, or pass conditions=False."
            )
