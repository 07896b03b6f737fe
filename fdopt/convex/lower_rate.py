"""Concave rates that are never over the true ones: the step of successive convex approximation."""

import cvxpy as cp
import numpy as np

from fdopt.model.rate_law import LN2, RateLaw
from fdopt.units import Array

NO_CAP = 100.0  # bits that no stream reaches within the limit on SNR


class LowerRate:
    """One direction's rates before the modem's efficiency, exact where the tangent is taken.

    A stream's is log(1 + t·y + g·x) − log(1 + t·y), under its cap, with the subtracted logarithm
    replaced by a tangent. y is the `interferer`, and x the stream's part of the `sender`'s power.

    Attributes:
        given: The constraints that it needs.
    """

    def __init__(
        self,
        num_streams: int,
        is_capped: bool,
        sender: cp.Expression,
        interferer: cp.Expression,
        by_hyperbola: bool = False,
    ) -> None:
        """`by_hyperbola` takes log(u) ≥ 1 − 1/u around the present point. That needs more steps,
        but solvers that fail on hundreds of exponential cones take as many second-order ones."""
        self._by_hyperbola = by_hyperbola
        parts, heard, self.given = sender, interferer, []
        if num_streams > 1:
            parts = cp.Variable((sender.size, num_streams), nonneg=True)
            heard = interferer[:, None] @ np.ones((1, num_streams))
            self.given = [cp.sum(parts, axis=1) <= sender]
        self._parameters = [cp.Parameter(parts.shape) for _ in range(6)]
        noise, signal, leak, outside, slope, cap = self._parameters
        inside = noise + cp.multiply(signal, parts) + cp.multiply(leak, heard)
        logarithm = 1 - cp.inv_pos(inside) if by_hyperbola else cp.log(inside)
        rates = (logarithm + outside - cp.multiply(slope, heard)) / LN2
        rates = cp.minimum(rates, cap) if is_capped else rates
        self.expression = cp.sum(rates, axis=1) if num_streams > 1 else rates

    def set_parameters(
        self, law: RateLaw, units: Array, power: Array, inr: Array, tangent_inr: Array
    ) -> None:
        """`units` has what 1 of the sender is in equal shares, and 1 of the interferer over the
        noise. `power` and `inr` are those of the present point."""
        noise, t = (1 + inr)[:, None], units[1, :, None]
        snr = law.gains * units[0, :, None]
        received = law.gains * law.split(power / (1 + inr)) * noise
        # The argument of the logarithm is scaled to be near 1 both here and at the units.
        scale = np.sqrt((1 + snr + t) * (noise + received))
        scale = noise + received if self._by_hyperbola else scale
        at_tangent = tangent_inr[:, None]
        outside = np.log(scale) + at_tangent / (1 + at_tangent) - np.log1p(at_tangent)
        cap = np.minimum(law.max_bits, NO_CAP)
        values = 1 / scale, snr / scale, t / scale, outside, t / (1 + at_tangent), cap
        for parameter, value in zip(self._parameters, values, strict=True):
            streams = np.broadcast_to(value, snr.shape)[:, : parameter.size // len(snr)]
            parameter.save_value(streams.reshape(parameter.shape))
