"""Shadow prices for a schedule."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from fdopt.algorithms.cell.sharing.schedule_master import Mixture
from fdopt.algorithms.cell.sharing.schedule_search import ScheduleSearch
from fdopt.convex.scaled import prices
from fdopt.convex.solvers import Compiled, Solvers
from fdopt.convex.terms.judge import Verdict
from fdopt.model.result import ConstraintReport

# What a slot must gain in each round, as a part of the objective's size. A slope needs more digits
# than a value, but a solver's duals may not have them.
LEAST_GAINS = np.geomspace(1e-5, 3e-3, 20)


def reports(search: ScheduleSearch, peak: Mixture, verdict: Verdict) -> dict[str, ConstraintReport]:
    """Slacks by `verdict`, and prices at the `peak`. Far from the optimum, no slope is known."""
    solvers = _Exploring(search.solvers.chosen, search=search, peak=peak, latest=peak)
    is_known = search.is_proven and not search.stopping.is_late
    return prices.reports(search.master.program, solvers, peak.values, verdict, priced=is_known)


@dataclass(kw_only=True)
class _Exploring(Solvers):
    """Seeks new slots at each solve, since a loosened limit may call for some that none did before,
    as where a silent handset gets its first milliwatt."""

    search: ScheduleSearch
    peak: Mixture  # its slots meet the terms, however little they are loosened
    latest: Mixture

    def solve(self, compiled: Compiled, *_: Any, **__: Any) -> str:
        search = self.search
        for least in LEAST_GAINS * search.master.scaled.sizes[0]:
            slots = search.promising(self.peak, self.latest)
            mixture = search.master.solve(compiled, search.pool.yields, slots, self.peak.value)
            if mixture is None:
                return cp.INFEASIBLE
            self.latest = mixture
            if not search.explore(mixture, least):
                return cp.OPTIMAL
        return cp.USER_LIMIT
