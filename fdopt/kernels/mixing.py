"""The best time-sharing among known points, and the prices that support it.

Each channel may mix the points that have been met for it, and only the two budgets tie the
channels together. That linear program has three rows if a column is a whole selection of one
point per channel, so the simplex method solves it with a few passes over the points. A general
solver's set-up alone would cost more than the bound that these prices feed.
"""

import numpy as np

from fdopt.kernels.runtime import inner, kernel
from fdopt.units import Array, Mask

MAX_PIVOTS = 200
LEAST_PIVOT = 1e-12  # a smaller one is rounding
NEGATIVE_PRICE = 1e-3  # of the tolerance: a budget whose price gains more is left partly unspent

# The index at which the loud points start, and the least and most channels that may take one.
Count = tuple[int, int, int]


@kernel
def pick_loud(gains: Array, least: int, most: int) -> Mask:
    """The `least` to `most` channels whose gains have the largest sum."""
    loud = np.zeros(gains.size, np.bool_)
    wanted = 0
    for k in range(gains.size):
        wanted += gains[k] > 0
    order = np.argsort(gains, kind="mergesort")
    for rank in range(min(max(wanted, least), most)):
        loud[order[gains.size - 1 - rank]] = True
    return loud


@inner
def _most_profitable(
    points: Array, values: Array, p: float, q: float, chosen: Array, profit: Array
) -> None:
    for k in range(profit.size):
        profit[k] = -np.inf
    for j in range(len(points)):
        x, y, value = points[j, 0], points[j, 1], values[j]
        for k in range(profit.size):
            offer = value[k] - p * x[k] - q * y[k]
            chosen[k] = j if offer > profit[k] else chosen[k]
            profit[k] = max(offer, profit[k])


@kernel
def _select(points: Array, values: Array, p: float, q: float, count: Count, work: Array) -> None:
    """Each channel's most profitable point that the count allows, into row 0 of `work`."""
    first_loud, least, most = count
    _most_profitable(points[:first_loud], values[:first_loud], p, q, work[0], work[1])
    _most_profitable(points[first_loud:], values[first_loud:], p, q, work[2], work[3])
    for k in range(work.shape[1]):
        work[3, k] -= work[1, k]
    loud = pick_loud(work[3], least, most)
    for k in range(work.shape[1]):
        work[0, k] = first_loud + work[2, k] if loud[k] else work[0, k]


@inner
def _totals(points: Array, values: Array, chosen: Array) -> tuple[float, float, float]:
    x = y = value = 0.0
    for k in range(chosen.size):
        j = int(chosen[k])
        x, y, value = x + points[j, 0, k], y + points[j, 1, k], value + values[j, k]
    return x, y, value


@kernel
def best_mix(
    points: Array,
    values: Array,
    unspent: Array,
    count: Count | None,
    tolerance: float,
    selections: Array,
    table: Array,
    work: Array,
) -> None:
    """Mix `points` (M, 2, K) within budgets of K.

    A selection is made at one of E corners, where its points are worth `values` (E, M, K), and it
    must leave `unspent` (E, 2) of the budgets. The first selection is at the last corner.

    `selections` (3, K) holds indices of points. Its last row starts as a selection that is within
    budget, and all three end as the mix. `table` (4, 6) is the simplex tableau, and starts as
    zeros. Its first three rows end as the inverse basis (columns 0 to 2), each selection's share
    (3), and 1 for a real selection or 0 for unspent budget (4). Its last row ends as the two
    prices, the rest of the value, and the value. `work` is (5, K) scratch. Where `count` is None,
    numba compiles no sort.
    """
    num_channels = values.shape[2]
    x, y, value = _totals(points, values[-1], selections[2])
    x, y = x + unspent[-1, 0], y + unspent[-1, 1]
    table[0, 0], table[0, 2], table[0, 3] = 1.0, -x, max(num_channels - x, 0.0)
    table[1, 1], table[1, 2], table[1, 3] = 1.0, -y, max(num_channels - y, 0.0)
    table[2, 2], table[2, 3], table[2, 4] = 1.0, 1.0, 1.0
    table[3, 2], table[3, 3] = value, value

    for _ in range(MAX_PIVOTS):
        p, q = table[3, 0], table[3, 1]
        if min(p, q) * num_channels < -NEGATIVE_PRICE * tolerance:
            x, y = (1.0, 0.0) if p < q else (0.0, 1.0)  # leave some of that budget unspent
            value = real = 0.0
        else:
            value, real = -np.inf, 1.0
            for corner in range(len(values)):
                if count is None:
                    _most_profitable(points, values[corner], p, q, work[0], work[1])
                else:
                    _select(points, values[corner], p, q, count, work)
                sent, other, worth = _totals(points, values[corner], work[0])
                sent, other = sent + unspent[corner, 0], other + unspent[corner, 1]
                if worth - p * sent - q * other > value - p * x - q * y:
                    x, y, value = sent, other, worth
                    for k in range(num_channels):
                        work[4, k] = work[0, k]
            if value - p * x - q * y - table[3, 2] <= tolerance:
                return
        for row in range(4):
            table[row, 5] = table[row, 0] * x + table[row, 1] * y + table[row, 2] * real
        table[3, 5] -= value

        leaving, least = -1, np.inf
        for row in range(3):
            if table[row, 5] > LEAST_PIVOT and table[row, 3] / table[row, 5] < least:
                leaving, least = row, table[row, 3] / table[row, 5]
        if leaving < 0:
            return
        for column in range(4):
            table[leaving, column] /= table[leaving, 5]
            for row in range(4):
                if row != leaving:
                    table[row, column] -= table[row, 5] * table[leaving, column]
        table[leaving, 4] = real
        for k in range(num_channels):
            selections[leaving, k] = work[4, k]
