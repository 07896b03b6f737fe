"""HiGHS, set up for a linear program that grows, and is solved again from its last basis."""

from typing import Any

import highspy
import scipy.sparse

DUAL, PRIMAL = 1, 4  # HiGHS's numbers for its simplex methods


def new_solver() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in ("presolve", "off"), ("solver", "simplex"), ("parallel", "off"):
        highs.setOptionValue(name, value)
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, 1e-9)
    return highs


def packed(entries: scipy.sparse.csr_array | scipy.sparse.csc_array) -> tuple[Any, ...]:
    """The last arguments of `addRows` and `addCols`. HiGHS refuses huge entries."""
    return entries.nnz, entries.indptr[:-1], entries.indices, entries.data.clip(-1e12, 1e12)


def solves(highs: highspy.Highs) -> bool:
    """Whether it reaches the optimum, from its last basis, or else by the other method from none.

    New columns leave a basis feasible, so the primal method is several times as fast after them.
    """
    for method in PRIMAL, DUAL:
        highs.setOptionValue("simplex_strategy", method)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        highs.clearSolver()
    return False
