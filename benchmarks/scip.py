"""SCIP on the normalised problem, for a link with `QuadraticSI`."""

import numpy as np
import pyscipopt
from pyscipopt import log, quicksum

from fdopt.model.normalised import Normalised, Point

FORMS = ("logarithms", "ratios")


def upper_bound(link: Normalised, start: Point, form: str, gap: float, seconds: float) -> float:
    """SCIP's bound on the sum rate in b/s/Hz, given a best point to begin with.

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
    if all(np.allclose(ratio, ratio[::-1]) for ratio in (link.a, link.b, link.t)):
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
    model.setObjective(quicksum(rates), "maximize")

    solution = model.createSol()
    for known_variable, value in known:
        model.setSolVal(solution, known_variable, value)
    assert model.checkSol(solution, original=True), "SCIP's model rejects fdopt's answer"
    model.addSol(solution)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)  # all its time goes to the bound
    model.setParams({"limits/time": seconds, "limits/gap": gap})
    model.optimize()
    return model.getDualbound() / np.log(2)
