"""The sizes at which a solver sees a link's powers and terms."""

from dataclasses import dataclass

import numpy as np

from fdopt.algorithms.local.posed import Posed, Standing
from fdopt.convex.scaled.limits import Scaled
from fdopt.convex.scaled.own import estimated_units, typical
from fdopt.convex.scaled.ruler import Ruler, positive
from fdopt.convex.terms.trees import Values
from fdopt.model.normalised import Point, shannon
from fdopt.units import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """`units`, shape (2, K), is the power in equal shares that a variable of 1 stands for."""

    posed: Posed
    units: Array
    scaled: Scaled

    @classmethod
    def first(cls, posed: Posed) -> "Frame":
        """Before any answer: equal power, or as near to it as the terms allow."""
        low, high = posed.ranges.box
        return cls.typical(posed, np.clip(1.0, low, high))

    @classmethod
    def typical(cls, posed: Posed, powers: Array, *, ranges: bool = True) -> "Frame":
        first, last = posed.notches
        uneven = 0.5 + np.arange(powers.size).reshape(powers.shape) * 0.618 % 0.5
        places = (powers, 0.45 * first + 0.55 * last), (uneven * powers, first)
        samples = [posed.values(Point(x, y, c), {}) for (x, y), c in places]
        own = estimated_units(posed.terms, samples[0], posed.ranges.own if ranges else None)
        for sample, part in zip(samples, (1, 0.5), strict=True):
            sample.update({symbol: typical(symbol, part * unit) for symbol, unit in own.items()})
        return cls._of(posed, np.where(powers > 0, powers, 1.0), own, samples)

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
        is_heard, peaks = np.max(powers * snr, axis=1) > 1e-3, powers.max(axis=1)
        quiet = np.maximum(1 / np.maximum(snr.max(axis=1), 1), np.where(is_heard, peaks, 1)[::-1])
        sizes = np.where(is_heard, peaks, np.minimum(self.units.max(axis=1), quiet))
        units = np.minimum(units, sizes[:, None])
        if for_prices:
            gains = np.array([link.a + link.s(c), link.b + link.t])
            units = np.maximum(units, 1 / np.maximum(gains, 1))
        own = {}
        for symbol, value in standing.own.items():
            unit, size = self.scaled.ruler.units[symbol], float(np.abs(value).max())
            own[symbol] = size if size > 1e-6 * unit else unit
        return self._of(posed, units, own, [posed.values(standing.point, standing.own)])

    @classmethod
    def _of(cls, posed: Posed, units: Array, own: Values, samples: list[Values]) -> "Frame":
        link, view = posed.link, posed.view
        sizes = {
            view.p_m: units[0] * link.ms_share,
            view.p_b: units[1] * link.bs_share,
            view.uplink_rates: positive(shannon(link.a * units[0])),
            view.downlink_rates: positive(shannon(link.b * units[1])),
        }
        return cls(posed, units, Scaled(posed.terms, Ruler(samples, sizes | own)))
