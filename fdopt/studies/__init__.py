"""Many solves at once: solver comparisons, Monte Carlo studies and the paper's figures."""
