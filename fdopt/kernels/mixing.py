"""The best time-sharing among known points, and the prices that support it.

Each channel may mix the points that have been met for it, and only the two budgets tie the
channels together. That linear program has three rows if a column is a whole selection of one
point per channel, so the simplex method solves it with a few passes over the points. A general
solver's set-up alone would cost more than the bound that these prices feed.
"""

import numpy as np

from fdopt.kernels.runtime import inner
from fdopt.units import Array

MAX_PIVOTS = 200


@inner
def _select(
    points: Array, values: Array, p: float, q: float, chosen: Array, profit: Array
) -> tuple[float, float, float]:
    """Each channel's most profitable point at these prices. Returns their totals."""
    for k in range(profit.size):
        profit[k] = -np.inf
    for j in range(len(points)):
        x, y, value = points[j, 0], points[j, 1], values[j]
        for k in range(profit.size):
            offer = value[k] - p * x[k] - q * y[k]
            chosen[k] = j if offer > profit[k] else chosen[k]
            profit[k] = max(offer, profit[k])
    x_total = y_total = value_total = 0.0
    for k in range(profit.size):
        j = int(chosen[k])
        x_total += points[j, 0, k]
        y_total += points[j, 1, k]
        value_total += values[j, k]
    return x_total, y_total, value_total


@inner
def best_mix(points: Array, values: Array, tolerance: float, work: Array, table: Array) -> None:
    """Mix `points` (M, 2, K), worth `values` (M, K), within budgets of K. Point 0 must be within them.

    Rows 0 to 2 of `work` (5, K) get three selections, as indices of points. `table` (4, 6) is the
    simplex tableau, and must start as zeros. In its first three rows, columns 0 to 2 end as the
    inverse basis, column 3 as each selection's share, and column 4 as 1 for a real selection or 0
    for unspent budget. Its last row ends as the two prices, the rest of the value, and the value.
    """
    size = values.shape[1]
    chosen, profit = work[3], work[4]
    x, y, value = _select(points[:1], values[:1], 0.0, 0.0, work[2], profit)
    table[0, 0], table[0, 2], table[0, 3] = 1.0, -x, max(size - x, 0.0)
    table[1, 1], table[1, 2], table[1, 3] = 1.0, -y, max(size - y, 0.0)
    table[2, 2], table[2, 3], table[2, 4] = 1.0, 1.0, 1.0
    table[3, 2], table[3, 3] = value, value

    for _ in range(MAX_PIVOTS):
        p, q = table[3, 0], table[3, 1]
        if min(p, q) * size < -1e-3 * tolerance:
            x, y = (1.0, 0.0) if p < q else (0.0, 1.0)  # leave some of that budget unspent
            value = real = 0.0
        else:
            x, y, value = _select(points, values, p, q, chosen, profit)
            real = 1.0
            if value - p * x - q * y - table[3, 2] <= tolerance:
                return
        for row in range(4):
            table[row, 5] = table[row, 0] * x + table[row, 1] * y + table[row, 2] * real
        table[3, 5] -= value

        leaving, least = -1, np.inf
        for row in range(3):
            if table[row, 5] > 1e-12 and table[row, 3] / table[row, 5] < least:
                leaving, least = row, table[row, 3] / table[row, 5]
        if leaving < 0:
            return
        for column in range(4):
            table[leaving, column] /= table[leaving, 5]
            for row in range(4):
                if row != leaving:
                    table[row, column] -= table[row, 5] * table[leaving, column]
        table[leaving, 4] = real
        for k in range(size):
            work[leaving, k] = chosen[k] * real
