"""SCIP on the normalised problem, for a link with `QuadraticSI`."""

import numpy as np
import pyscipopt
from pyscipopt import log, quicksum

from benchmarks.rows import Row
from fdopt.model.normalised import Normalised, Point

FORMS = ("logarithms", "ratios")


def upper_bound(
    link: Normalised, start: Point, form: str, gap: float, seconds: float, row: Row | None = None
) -> float:
    """SCIP's bound on the sum rate or on a row's objective, given a best point to begin with.

    Each rate is written as a difference of "logarithms", or with its SINR as one of "ratios".
    """
    size, curvature = link.size, link.s(0.0)[0]
    model, known = pyscipopt.Model(), []
    model.hideOutput()

    def variable(high: float, value: float, low: float = 0.0) -> pyscipopt.Variable:
        known.append((model.addVar(lb=low, ub=high), value))
        return known[-1][0]

    def rate(snr: pyscipopt.Expr, inr: pyscipopt.Expr, most: float, sinr: float) -> pyscipopt.Expr:
        nats = variable(np.log1p(most), np.log1p(sinr))
        if form == "logarithms":
            model.addCons(nats <= log(1 + inr + snr) - log(1 + inr))
        else:
            ratio = variable(most, sinr)
            model.addCons(ratio + ratio * inr <= snr)
            model.addCons(nats <= log(1 + ratio))
        return nats

    # A symmetric link has a mirror image of every point, so half the band is enough.
    last_c = size
    is_even = row is None or not {"leakage", "ms_peak_watts", "bs_peak_watts"} & row.limits.keys()
    if is_even and all(np.allclose(ratio, ratio[::-1]) for ratio in (link.a, link.b, link.t)):
        last_c = (size + 1) / 2
        if start.c > last_c:
            start = Point(start.x[::-1], start.y[::-1], size + 1 - start.c)

    c, xs, ys, rates = variable(last_c, start.c, low=1), [], [], []
    channels = zip(link.a, link.b, link.t, link.s(start.c), start.x, start.y, strict=True)
    for k, (a, b, t, s_0, x_0, y_0) in enumerate(channels, 1):
        worst = curvature * max(k - 1, last_c - k) ** 2
        x, y = variable(size, x_0), variable(size, y_0)
        s, leak = variable(worst, s_0), variable(worst * size, s_0 * x_0)
        model.addCons(s >= curvature * (k - c) ** 2)
        model.addCons(leak >= s * x)
        rates.append(rate(a * x, t * y, a * size, a * x_0 / (1 + t * y_0)))
        rates.append(rate(b * y, leak, b * size, b * y_0 / (1 + s_0 * x_0)))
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
            goal = variable(1e4, min(up, down))
            model.addConss([goal <= flow for flow in flows])
        elif row.objective == "proportional_fairness":
            goal = variable(1e2, np.log(up * down))
            model.addCons(goal <= log(flows[0]) + log(flows[1]))
        elif row.objective == "energy_efficiency":
            drawn = start.x.sum() * link.ms_share + start.y.sum() * link.bs_share
            goal = variable(1e6, (up + down) / (drawn + row.circuit_watts))
            model.addCons(goal * (watts + row.circuit_watts) <= flows[0] + flows[1])
    model.setObjective(goal, "maximize")

    solution = model.createSol()
    for known_variable, value in known:
        model.setSolVal(solution, known_variable, value)
    assert model.checkSol(solution, original=True), "SCIP's model rejects fdopt's answer"
    model.addSol(solution)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)  # all its time goes to the bound
    model.setParams({"limits/time": seconds, "limits/gap": gap})
    model.optimize()
    return model.getDualbound()
