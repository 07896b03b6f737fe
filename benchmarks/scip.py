"""SCIP on the normalised problem, for a link or a cell with `QuadraticSI`."""

from itertools import product

import numpy as np
import pyscipopt
from pyscipopt import Expr, log, quicksum

from benchmarks.rows import Row
from fdopt.model.cell.normalised import NormalisedCell, Slot
from fdopt.model.normalised import Normalised, Point

FORMS = ("logarithms", "ratios")


class Model(pyscipopt.Model):
    """Each variable comes with its value at fdopt's answer, from which SCIP then begins.

    Each rate is written as a difference of "logarithms", or with its SINR as one of "ratios".
    """

    def __init__(self, form: str) -> None:
        super().__init__()
        self.form, self.known = form, []
        self.hideOutput()

    def variable(self, high: float, value: float, low: float = 0.0, kind: str = "C") -> Expr:
        self.known.append((self.addVar(lb=low, ub=high, vtype=kind), float(value)))
        return self.known[-1][0]

    def rate(self, snr: Expr, inr: Expr, most: float, sinr: float) -> Expr:
        nats = self.variable(np.log1p(most), np.log1p(sinr))
        if self.form == "logarithms":
            self.addCons(nats <= log(1 + inr + snr) - log(1 + inr))
        else:
            ratio = self.variable(most, sinr)
            self.addCons(ratio + ratio * inr <= snr)
            self.addCons(nats <= log(1 + ratio))
        return nats

    def bound(self, goal: Expr, gap: float, seconds: float) -> float:
        self.setObjective(goal, "maximize")
        solution = self.createSol()
        for variable, value in self.known:
            self.setSolVal(solution, variable, value)
        assert self.checkSol(solution, original=True), "SCIP's model rejects fdopt's answer"
        self.addSol(solution)
        self.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)  # all its time goes to the bound
        self.setParams({"limits/time": seconds, "limits/gap": gap})
        self.optimize()
        return self.getDualbound()


def upper_bound(
    link: Normalised, start: Point, form: str, gap: float, seconds: float, row: Row | None = None
) -> float:
    """SCIP's bound on the sum rate or on a row's objective, given a best point to begin with."""
    size, curvature, model = link.num_channels, link.s(0.0)[0], Model(form)

    # A symmetric link has a mirror image of every point, so half the band is enough.
    last_c = size
    is_even = row is None or not {"leakage", "ms_peak_watts", "bs_peak_watts"} & row.limits.keys()
    if is_even and all(np.allclose(ratio, ratio[::-1]) for ratio in (link.a, link.b, link.t)):
        last_c = (size + 1) / 2
        if start.c > last_c:
            start = Point(start.x[::-1], start.y[::-1], size + 1 - start.c)

    c, xs, ys, rates = model.variable(last_c, start.c, low=1), [], [], []
    channels = zip(link.a, link.b, link.t, link.s(start.c), start.x, start.y, strict=True)
    for k, (a, b, t, s_0, x_0, y_0) in enumerate(channels, 1):
        worst = curvature * max(k - 1, last_c - k) ** 2
        x, y = model.variable(size, x_0), model.variable(size, y_0)
        s, leak = model.variable(worst, s_0), model.variable(worst * size, s_0 * x_0)
        model.addCons(s >= curvature * (k - c) ** 2)
        model.addCons(leak >= s * x)
        rates.append(model.rate(a * x, t * y, a * size, a * x_0 / (1 + t * y_0)))
        rates.append(model.rate(b * y, leak, b * size, b * y_0 / (1 + s_0 * x_0)))
        xs.append(x)
        ys.append(y)
    model.addCons(quicksum(xs) <= size)
    model.addCons(quicksum(ys) <= size)
    flows = [quicksum(rates[side::2]) / np.log(2) for side in (0, 1)]
    goal = flows[0] + flows[1]
    if row:
        p_m, p_b = np.array(xs) * link.ms_share, np.array(ys) * link.bs_share
        for of_ms, of_bs, limits in row.linear:
            for used in (of_ms @ p_m + of_bs @ p_b) / limits:
                model.addCons(used <= 1)
        for flow, floor in zip(flows, row.floors, strict=True):
            model.addCons(flow >= floor)
        watts, (up, down) = quicksum([*p_m, *p_b]), (rate.sum() for rate in link.rates(start))
        if row.objective == "least_power":
            goal = -watts
        elif row.objective == "max_min":
            goal = model.variable(1e4, min(up, down))
            model.addConss([goal <= flow for flow in flows])
        elif row.objective == "proportional_fairness":
            goal = model.variable(1e2, np.log(up * down))
            model.addCons(goal <= log(flows[0]) + log(flows[1]))
        elif row.objective == "energy_efficiency":
            drawn = start.x.sum() * link.ms_share + start.y.sum() * link.bs_share
            goal = model.variable(1e6, (up + down) / (drawn + row.circuit_watts))
            model.addCons(goal * (watts + row.circuit_watts) <= flows[0] + flows[1])
    return model.bound(goal, gap, seconds)


def cell_bound(
    cell: NormalisedCell, start: Slot, form: str, gap: float, seconds: float, floor: float = 0
) -> float:
    """The same for one slot of a cell of full- and half-duplex handsets, as a mixed-integer one.

    `floor` is under the sum of each handset's rates.
    """
    size, count, model = cell.num_handsets, cell.num_channels, Model(form)
    has, power = np.empty((2, 2, size, count), object)
    held = start.users[:, None] == np.arange(size)[:, None]
    known, sinr = held * start.powers[:, None], held * (2 ** cell.rates(start) - 1)[:, None]
    for at in np.ndindex(has.shape):
        has[at], power[at] = model.variable(1, held[at], kind="B"), model.variable(count, known[at])
        model.addCons(power[at] <= count * has[at])
    for side, k in product(range(2), range(count)):
        model.addCons(quicksum(has[side, :, k]) <= 1)
    model.addCons(quicksum(power[1].flat) <= count)

    rates, sinr = [], sinr * (1 - 1e-9)  # SCIP's tolerance is absolute, and these are large
    for n, link in enumerate(cell.links):
        model.addCons(quicksum(power[0, n]) <= count)
        is_half = cell.cell.duplex[n] == "half"
        sends = model.variable(1, held[0, n].any(), kind="B")
        c, curvature, s_0 = (
            model.variable(count, start.c[n], low=1),
            link.s(0.0)[0],
            link.s(start.c[n]),
        )
        for k in range(count):
            leak = quicksum(cell.cross[k, :size, n] * power[0, :, k])
            if is_half:
                model.addCons(has[0, n, k] <= sends)
                model.addCons(has[1, n, k] <= 1 - sends)
            else:
                worst = curvature * max(k, count - 1 - k) ** 2
                s = model.variable(worst, s_0[k])
                leak += (own := model.variable(worst * count, s_0[k] * known[0, n, k]))
                model.addCons(s >= curvature * (k + 1 - c) ** 2)
                model.addCons(own >= s * power[0, n, k])
            for side, inr in enumerate((cell.t[k] * quicksum(power[1, :, k]), leak)):
                snr = cell.snr[side, n, k]
                rates.append(
                    model.rate(snr * power[side, n, k], inr, snr * count, sinr[side, n, k])
                )
                model.addCons(rates[-1] <= np.log1p(snr * count) * has[side, n, k])
        if floor:  # less fdopt's tolerance, so that the start meets it
            model.addCons(quicksum(rates[-2 * count :]) >= floor * np.log(2) * (1 - 1e-5))
    return model.bound(quicksum(rates) / np.log(2), gap, seconds)
