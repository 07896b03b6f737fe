"""One half of the biconvex problem, as a cvxpy problem that compiles once.

Hold one station's powers fixed. On each channel, let x be the other station's power, A its SINR
per unit of power, s its self-interference-to-noise ratio, and B the SNR of the signal it is
trying to hear. The channel's two rates then merge into one logarithm:

    log(1 + A·x) + log(1 + B/(1 + s·x))  =  log(1 + B + A·x + B·(A − s)·x/(1 + s·x))

Condition 2 makes A ≥ s wherever x may be positive, and x/(1 + s·x) is concave, so this is
concave. The MS and the BS differ only in their numbers, so one class serves both.

Solvers are accurate only if every coefficient is near 1. The obvious form, two logarithms and
`inv_pos`, gives answers tens of percent wrong on the paper's own cases. So:

- The variable is z = x/unit, where the unit is the equal share, or the cap if that is smaller.
- With θ = s/(1 + s) and ω = 1/(1 + s), the fraction is ω·u, where u = z/(ω + θ·z) is 1 at z = 1.
- The three coefficients inside each logarithm are divided by their sum.
"""

import cvxpy as cp
import numpy as np

from fdopt.model.conditions import Caps
from fdopt.model.normalised import Normalised, Point
from fdopt.units import Array


class Block:
    """Maximise the sum rate over one station's powers, under its budget and its caps.

    Attributes:
        power: The powers, in equal shares.
        rate: The sum rate of both directions, in b/s/Hz.
        constraints: The budget, Conditions 2 and 3, and the cones that define u.
    """

    def __init__(self, num_channels: int) -> None:
        def parameter(name: str) -> cp.Parameter:
            return cp.Parameter(num_channels, name=name)

        self._unit, self._cap = parameter("unit"), parameter("cap")
        self._constant, self._linear = parameter("constant"), parameter("linear")
        self._saturating, self._offset = parameter("saturating"), cp.Parameter(name="offset")
        self._theta, self._omega = parameter("theta"), parameter("omega")
        self._root = parameter("root")  # √(ωθ)

        z, u = cp.Variable(num_channels, name="z"), cp.Variable(num_channels, name="u")
        inside = self._constant + cp.multiply(self._linear, z) + cp.multiply(self._saturating, u)
        # u ≤ z/(ω + θz) is the rotated cone (z − ωu)(1 − θu) ≥ ωθu².
        left, right = z - cp.multiply(self._omega, u), 1 - cp.multiply(self._theta, u)
        fraction = cp.SOC(left + right, cp.vstack([2 * cp.multiply(self._root, u), left - right]))

        self.power = cp.multiply(self._unit, z)
        self.rate = (cp.sum(cp.log(inside)) + self._offset) / np.log(2)
        self.constraints = [z >= 0, z <= self._cap, cp.sum(self.power) <= num_channels, fraction]

    def set_parameters(self, link: Normalised, point: Point, caps: Caps, *, ms: bool) -> None:
        """Become the MS's block at this point, or else the BS's."""
        a, b, t, s = link.a, link.b, link.t, link.s(point.c)
        if ms:
            self._set(A=a / (1 + t * point.y), B=b * point.y, s=s, cap=caps[0])
        else:
            self._set(A=b / (1 + s * point.x), B=a * point.x, s=t, cap=caps[1])

    def _set(self, A: Array, B: Array, s: Array, cap: Array) -> None:
        unit = np.minimum(cap, 1)
        A, s = A * unit, s * unit
        omega, theta = 1 / (1 + s), s / (1 + s)
        constant, linear, saturating = 1 + B, A, B * np.maximum(A - s, 0) * omega
        total = constant + linear + saturating

        self._unit.project_and_assign(unit)
        self._cap.project_and_assign(np.maximum(cap, 1))
        self._constant.project_and_assign(constant / total)
        self._linear.project_and_assign(linear / total)
        self._saturating.project_and_assign(saturating / total)
        self._offset.project_and_assign(np.log(total).sum())
        self._theta.project_and_assign(theta)
        self._omega.project_and_assign(omega)
        self._root.project_and_assign(np.sqrt(omega * theta))
