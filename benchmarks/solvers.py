"""The solvers on the example problems.

`summarise_solvers(compare_solvers())`: every file in `problems/`, at five values of c, with no
screening and no fallback. [Solvers](solvers.md) explains the columns. The kernel cannot take the
one problem that has constraints. "Solved only" is the median time of a solver's runs that ended
with an answer, with no penalty for the others.
"""

from collections.abc import Iterator

import fdopt
from benchmarks.measure import duration, table


def run() -> Iterator[str]:
    runs = fdopt.compare_solvers(progress=False)
    answered = runs[runs["rate"].notna()].groupby("solver")["seconds"].median()
    yield table(
        [
            {
                "solver": row.Index,
                "problems": row.problems,
                "success rate": f"{row.success_rate:.0%}",
                "shifted mean time": duration(row.seconds),
                "solved only": duration(answered[row.Index]),
                "worst error": f"{row.worst_error:.0e}",
                "worst violation": f"{row.worst_violation:.0e}",
                "failed blocks": f"{row.failures} of {row.block_solves}",
            }
            for row in fdopt.summarise_solvers(runs).itertuples()
            if row.problems
        ]
    )
