"""The global optimum against SCIP and SLSQP.

K = 33, c free, and a gap of 0.1%: the paper's link, and one with EVA fading at 15 dB. Both peers
get the normalised problem. SCIP is handed fdopt's answer, so that all its time goes to the bound,
and on a symmetric link only half the band. It gets 100 times fdopt's time on each of two
formulations, and the better gap is shown. SLSQP has exact gradients and proves nothing. "One solve"
is its median time over 20 starts, and its loss against fdopt's answer is from equal power and from
the best of the 20.
"""

from collections.abc import Iterator

import numpy as np

import fdopt
from benchmarks import scip
from benchmarks.links import faded_link
from benchmarks.measure import duration, figure, percent, table, target, timed, typical
from benchmarks.slsqp import Slsqp
from fdopt.model.normalised import Normalised
from fdopt.model.rates import point_from_watts

GAP, STARTS = 1e-3, 20


def run() -> Iterator[str]:
    links = {f"{snr_db} dB": fdopt.paper_link(33, snr_db) for snr_db in (0, 5, 10, 20, 30)}
    bounds, searches, is_met = [], [], True
    for name, link in {**links, "faded": faded_link(0)}.items():
        normalised = Normalised.of(link)
        ours, seconds = typical(fdopt.global_maximum_rate, link, gap=GAP)
        point = point_from_watts(normalised, ours.p_m, ours.p_b, ours.c)
        bound = min(
            scip.upper_bound(normalised, point, form, GAP, 100 * seconds) for form in scip.FORMS
        )
        peer = Slsqp(normalised)
        runs = [timed(peer.maximise, start, peer.rate) for start in peer.starts(STARTS)]
        values, times = np.array(runs).T
        assert values.max() <= ours.upper_bound, "SLSQP beat the bound"
        is_met &= bound > ours.upper_bound
        bounds.append(
            {
                "link": name,
                "rate (b/s/Hz)": f"{ours.rate:.3f}",
                "fdopt's time": duration(seconds),
                "its gap": percent(ours.gap),
                "SCIP's time": duration(100 * seconds),
                "SCIP's gap": f"{bound / ours.rate - 1:.1%}",
            }
        )
        searches.append(
            {
                "link": name,
                "one solve": duration(np.median(times)),
                "a proof, in solves": figure(seconds / np.median(times)),
                "loss of one start": percent(1 - values[0] / ours.rate),
                f"of {STARTS} starts": percent(1 - values.max() / ours.rate),
                "of Algorithm 1": percent(1 - fdopt.maximum_rate(link).rate / ours.rate),
            }
        )
    yield table(bounds)
    yield target("given 100 times the time, SCIP has the wider gap", is_met)
    yield table(searches)
