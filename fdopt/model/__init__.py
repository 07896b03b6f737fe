"""The physics: links, self-interference, rates and results. Needs neither cvxpy nor numba."""
