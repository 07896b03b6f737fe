"""HiGHS, set up for a linear program that grows, and is solved again from its last basis."""

import highspy


def new_solver() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in ("presolve", "off"), ("solver", "simplex"), ("parallel", "off"):
        highs.setOptionValue(name, value)
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, 1e-9)
    return highs


def solves(highs: highspy.Highs) -> bool:
    """Whether it reaches the optimum, from its last basis or else from none."""
    for _ in range(2):
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        highs.clearSolver()
    return False
