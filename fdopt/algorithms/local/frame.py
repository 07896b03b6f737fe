"""The sizes at which a solver sees a link's powers and terms."""

from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.local.posed import Posed, Standing
from fdopt.convex.scaled.limits import STALE, Scaled
from fdopt.convex.scaled.own import typical
from fdopt.convex.scaled.ruler import Ruler, positive, uneven
from fdopt.convex.scaled.sizing import estimated_units, remeasured
from fdopt.convex.terms.trees import Values
from fdopt.model.normalised import Point
from fdopt.units import Array

HEARD = 1e-3  # an SNR under this is silence


@dataclass(frozen=True, eq=False)
class Frame:
    """`units`, shape (2, K), is the power in equal shares that a variable of 1 stands for.

    `estimates` are the units of the terms' own variables at the powers `estimated_at`.
    """

    posed: Posed
    units: Array
    scaled: Scaled
    estimates: Values
    estimated_at: Array

    @classmethod
    def first(cls, posed: Posed) -> "Frame":
        """Before any answer: equal power, or as near to it as the terms allow."""
        low, high = posed.ranges.box
        return cls.typical(posed, np.clip(1.0, low, high))

    @classmethod
    def typical(cls, posed: Posed, powers: Array, *, ranges: bool = True) -> "Frame":
        x, y = powers * uneven(np.arange(powers.size).reshape(powers.shape))
        samples = [_sample(posed, powers), posed.values(Point(x, y, posed.notches[0]), {})]
        own = estimated_units(posed.terms, samples[0], posed.ranges.own if ranges else None)
        for sample, part in zip(samples, (1, 0.5), strict=True):
            sample.update({symbol: typical(symbol, part * unit) for symbol, unit in own.items()})
        units = np.where(powers > 0, powers, 1.0)
        return cls(posed, units, _scaled(posed, units, own, samples), own, units)

    def at(self, standing: Standing, *, for_prices: bool = False) -> "Frame":
        """Measured again where the search is.

        A price needs a unit of power that changes the rates, however little a limit allows.
        """
        posed, link, (x, y, c) = self.posed, self.posed.link, standing.point
        low, high = posed.ranges.box
        units = np.where(high > 0, np.clip(1.0, low, high), 1.0)
        powers, snr = np.array([x, y]), np.array([link.a, link.b])
        # Far under the noise is silence, which has no digits. It takes the size of a power that
        # would be heard, or the other station's, so that it does not set the size of a sum.
        is_heard, peaks = np.max(powers * snr, axis=1) > HEARD, powers.max(axis=1)
        quiet = np.maximum(1 / np.maximum(snr.max(axis=1), 1), np.where(is_heard, peaks, 1)[::-1])
        sizes = np.where(is_heard, peaks, np.minimum(self.units.max(axis=1), quiet))
        units = np.minimum(units, sizes[:, None])
        if for_prices:
            gains = np.array([link.a + link.s(c), link.b + link.t])
            units = np.maximum(units, 1 / np.maximum(gains, 1))
        estimates, estimated_at = self.estimates, self.estimated_at
        if estimates and np.abs(np.log(units / estimated_at)).max() > np.log(STALE):
            sample, estimated_at = _sample(posed, units * (high > 0)), units
            estimates = estimated_units(posed.terms, sample, posed.ranges.own)
        own = remeasured(estimates, standing.own)
        scaled = _scaled(posed, units, own, [posed.values(standing.point, standing.own)])
        return Frame(posed, units, scaled, estimates, estimated_at)


def _sample(posed: Posed, powers: Array) -> Values:
    """With c off the middle of its range, where a channel often lies and has no SI."""
    first, last = posed.notches
    return posed.values(Point(powers[0], powers[1], 0.45 * first + 0.55 * last), {})


def _scaled(posed: Posed, units: Array, own: Values, samples: list[Values]) -> Scaled:
    link, view = posed.link, posed.view
    rates = link.law.rate(units)
    sizes = {
        view.p_m: units[0] * link.ms_share,
        view.p_b: units[1] * link.bs_share,
        view.uplink_rates: positive(rates[0]),
        view.downlink_rates: positive(rates[1]),
    }
    return Scaled(posed.terms, Ruler(samples, sizes | own))
