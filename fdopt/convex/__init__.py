"""The cvxpy problems, and the solvers that take them."""
