"""Algorithm 1's inner loops: each block is separable with one budget, so it is water-filling.

With the other station fixed, a channel's rate in nats as a function of the own power x is

    log(1 + A·x) + log(1 + B / (1 + s·x))

where A is the own SINR per unit of power, B the other direction's SNR and s the own XINR. The
reciprocal of its slope is the water level at which the channel takes x. Under Condition 2 the
level rises with x, and it is close to linear, which suits Newton's method.
"""

import numpy as np

from fdopt.kernels.runtime import bare_kernel, inlined, inner
from fdopt.units import Array

MAX_STEPS = 200
TIE = 1e-9  # as in `model.conditions`; the cache would not notice a change to that file
# Newton's error after a relative step of this size is about its square.
LAST_STEP = 1e-4
NEWTON_PASSES = 12  # before the slower search inside a bracket
SPENT, LAST_DIGIT = 1e-10, 4e-16  # parts within which a budget is met, and a bracket is closed
DAMPED = 0.2  # a power over this falls slowly
OVERSPENT = 1.25  # a sum of powers over this part of the budget is scaled
DEAD, HUGE = 1e-100, 1e150  # a product of two SNRs past these would underflow or overflow


@inner
def set_caps(a: Array, b: Array, t: Array, s: Array, s1: Array, caps: Array) -> None:
    """Write the MS's and the BS's caps into the two rows of `caps`. See `model.conditions`."""
    for k in range(a.size):
        x_cap = y_cap = float(a.size)
        holds_2a = s[k] < a[k] * (1 - TIE)
        if holds_2a:
            y_cap = min(y_cap, (a[k] / s[k] - 1) / t[k])
        else:
            x_cap = 0.0
        if t[k] < b[k] * (1 - TIE):
            x_cap = min(x_cap, (b[k] / t[k] - 1) / s[k])
        elif holds_2a:
            y_cap = 0.0
        if s1[k] < a[k] * (1 - TIE):
            y_cap = min(y_cap, (a[k] / s1[k] - 1) / t[k])
        else:
            x_cap = 0.0
        caps[0, k], caps[1, k] = x_cap, y_cap


@inner
def _level(x: float, A: float, B: float, s: float) -> tuple[float, float]:
    """The water level at x, and the power that one more unit of level would add."""
    u = 1 + s * x
    own = 1 + A * x
    above = own * u * (B + u)
    below = A * u * u + B * max(A - s, 0.0)
    above_slope = A * u * (B + u) + own * s * (B + 2 * u)
    level = above / below
    return level, below / (above_slope - level * 2 * A * s * u)


@inner
def _power_at(level: float, x: float, A: float, B: float, s: float, cap: float) -> float:
    """The x in (0, cap) with this water level, by Newton's method inside a shrinking bracket."""
    low, high = 0.0, cap
    for _ in range(MAX_STEPS):
        reached, give = _level(x, A, B, s)
        step = (level - reached) * give
        if abs(step) <= LAST_STEP * x:
            return min(x + step, cap)
        if step > 0:
            low = x
        else:
            high = x
        x = x + step if low < x + step < high else (low + high) / 2
    return x


@inner
def _newton_pass(A: Array, B: Array, s: Array, cap: Array, x: Array, work: Array) -> bool:
    """One Newton step on all powers and the level at once. True when that step was the last.

    It has no branches, so it runs on vector units, and from a near start it needs about three
    passes. It has no guarantee either: `_bracketed_fill` stands behind it.
    """
    base, give = work[0], work[1]
    for k in range(x.size):
        reached, slope = _level(x[k], A[k], B[k], s[k])
        give[k] = slope if cap[k] > 0 else 0.0
        base[k] = x[k] - reached * slope if cap[k] > 0 else 0.0

    # Each channel now takes base + give·level, within its cap. Solve that for a sum of K, with
    # the channels that are at a limit staying there.
    fixed = flow = 0.0
    for k in range(x.size):
        free = 0 < x[k] < cap[k]
        fixed += base[k] if free else x[k]
        flow += give[k] if free else 0.0
    level = (x.size - fixed) / flow

    moved = 0
    for k in range(x.size):
        # A leap to zero often overshoots, and the channel then swings back further.
        least = x[k] / 3 if x[k] > DAMPED else 0.0
        new = min(max(base[k] + give[k] * level, least), cap[k])
        moved += not abs(new - x[k]) <= LAST_STEP * new
        moved += (0 < new < cap[k]) != (0 < x[k] < cap[k])
        work[2, k] = new
    if not 0 < level < np.inf:
        return False
    # Channels that left a limit were not in the sum, and may have taken it far over the budget.
    spent = _total(work[2]) / x.size
    for k in range(x.size):
        x[k] = work[2, k] / spent if spent > OVERSPENT else work[2, k]
    return moved == 0


@inner
def _bracketed_fill(A: Array, B: Array, s: Array, cap: Array, x: Array, work: Array) -> None:
    """Find the level at which the powers sum to K, by Newton's method inside a bracket."""
    floor, ceiling = work[0], work[1]
    low, high = np.inf, 0.0
    for k in range(x.size):
        floor[k] = _level(0.0, A[k], B[k], s[k])[0] if cap[k] > 0 else np.inf
        ceiling[k] = _level(cap[k], A[k], B[k], s[k])[0] if cap[k] > 0 else 0.0
        low, high = min(low, floor[k]), max(high, ceiling[k])
    level = np.sqrt(low * high)
    for _ in range(MAX_STEPS):
        excess, flow = -float(x.size), 0.0
        for k in range(x.size):
            if level <= floor[k]:
                x[k] = 0.0
            elif level >= ceiling[k]:
                x[k] = cap[k]
            else:
                x[k] = _power_at(level, x[k], A[k], B[k], s[k], cap[k])
                flow += _level(x[k], A[k], B[k], s[k])[1]
            excess += x[k]
        if abs(excess) <= SPENT * x.size or high - low <= LAST_DIGIT * high:
            break
        if excess > 0:
            high = level
        else:
            low = level
        guess = level - excess / flow
        level = guess if low < guess < high else np.sqrt(low * high)
    if excess < -SPENT * x.size:
        # At a very low SNR the level is too large to resolve the budget: pour in the rest.
        for k in range(x.size):
            if floor[k] <= high:
                added = min(-excess, cap[k] - x[k])
                x[k] += added
                excess += added


@inlined
def solve_block(
    snr: Array,
    xinr: Array,
    other_snr: Array,
    other_xinr: Array,
    other: Array,
    cap: Array,
    x: Array,
    work: Array,
) -> None:
    """Overwrite the powers `x` with the best ones against `other`. `work` is (6, K) scratch."""
    A, B, room = work[3], work[4], work[5]
    for k in range(x.size):
        A[k] = snr[k] / (1 + other_xinr[k] * other[k])
        B[k] = other_snr[k] * other[k]
        room[k] = cap[k] if A[k] > DEAD else 0.0
        x[k] = min(x[k], room[k])
    if _total(room) <= x.size:
        for k in range(x.size):
            x[k] = room[k]
        return
    for _ in range(NEWTON_PASSES):
        if _newton_pass(A, B, xinr, room, x, work) and abs(_total(x) / x.size - 1) <= SPENT:
            break
    else:
        _bracketed_fill(A, B, xinr, room, x, work)
    shrink = min(x.size / _total(x), 1.0)
    for k in range(x.size):
        x[k] *= shrink


@inner
def _total(values: Array) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k]
    return total


@inner
def _sum_rate(a: Array, b: Array, t: Array, s: Array, x: Array, y: Array) -> float:
    """The true rate in b/s/Hz. Logarithms are dear, so one serves for many channels."""
    nats = product_minus_one = 0.0
    for k in range(x.size):
        up, down = a[k] * x[k] / (1 + t[k] * y[k]), b[k] * y[k] / (1 + s[k] * x[k])
        gain = up + down + up * down
        product_minus_one += gain + product_minus_one * gain
        if product_minus_one > HUGE:
            nats += np.log(product_minus_one)
            product_minus_one = 0.0
    return (nats + np.log1p(product_minus_one)) / np.log(2)


@inlined
def alternate(
    a: Array, b: Array, t: Array, s: Array, s1: Array, least_gain: float, rates: Array, work: Array
) -> int:
    """Alternate the two blocks at one c, from equal power clipped to the caps.

    `work` is (10, K) scratch, and ends with the MS's and the BS's powers in rows 0 and 1. The
    rate after each round goes into `rates`, whose length limits the rounds. Returns how many ran.
    """
    x, y, caps, scratch = work[0], work[1], work[2:4], work[4:]
    set_caps(a, b, t, s, s1, caps)
    for k in range(a.size):
        x[k], y[k] = min(caps[0, k], 1.0), min(caps[1, k], 1.0)
    rate = _sum_rate(a, b, t, s, x, y)
    for done in range(rates.size):
        for own in range(2):
            snr, xinr, other_snr, other_xinr = (b, t, a, s) if own else (a, s, b, t)
            other, cap = work[1 - own], caps[own]
            solve_block(snr, xinr, other_snr, other_xinr, other, cap, work[own], scratch)
        before, rate = rate, _sum_rate(a, b, t, s, x, y)
        rates[done] = rate
        if rate - before <= least_gain * rate:
            return done + 1
    return rates.size


@bare_kernel
def sweep(
    first: int,
    stride: int,
    a: Array,
    b: Array,
    t: Array,
    s: Array,
    s1: Array,
    least_gain: float,
    rates: Array,
    work: Array,
    out: Array,
) -> None:
    """Run `alternate` on each row of `s` and `s1`. Row i of `out` gets its rate and rounds.

    `rates` and `work` hold `alternate`'s, one for each thread.
    """
    for i in range(first, len(s), stride):
        rounds = alternate(a, b, t, s[i], s1[i], least_gain, rates[first], work[first])
        out[i, 0], out[i, 1] = rates[first, rounds - 1], rounds
