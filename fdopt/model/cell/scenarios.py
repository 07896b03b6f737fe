"""Path loss, shadowing and line of sight, from 3GPP TR 38.901, Tables 7.4.1-1 and 7.4.2-1.

Distances and heights are in metres, and frequencies in GHz.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fdopt.units import Array

HANDSET_HEIGHT_M = 1.5


class Scenario(ABC):
    bs_height_m: float
    shadowing_db: tuple[float, float]  # the standard deviation with line of sight, and without
    nearest_m: float  # from a handset to the BS, on the ground
    farthest_m: float  # up to which the path loss is modelled

    # The defaults of `random_cell`.
    radius_m: float
    bs_budget_dbm: float
    fading: tuple[str, float]

    @abstractmethod
    def chance_of_sight(self, ground: Array) -> Array: ...

    @abstractmethod
    def _in_sight_db(self, ground: Array, direct: Array, height: Any, ghz: float) -> Array: ...

    @abstractmethod
    def _out_of_sight_db(self, direct: Array, ghz: float) -> Array: ...

    def path_loss_db(self, ground: Array, height: Any, ghz: float, in_sight: Any) -> Array:
        """From a station at `height` to a handset that is `ground` metres away on the map."""
        direct = np.hypot(ground, height - HANDSET_HEIGHT_M)
        clear = self._in_sight_db(ground, direct, height, ghz)
        return np.where(in_sight, clear, np.maximum(clear, self._out_of_sight_db(direct, ghz)))

    def draw_loss_db(
        self, ground: Array, height: Any, ghz: float, rng: np.random.Generator
    ) -> Array:
        """Path loss with shadowing, each path in or out of sight by its own chance."""
        in_sight = rng.random(ground.shape) < self.chance_of_sight(ground)
        shadowing = rng.normal(size=ground.shape) * np.where(in_sight, *self.shadowing_db)
        return self.path_loss_db(ground, height, ghz, in_sight) + shadowing

    def draw_cell_db(
        self, to_bs: Array, apart: Array, ghz: float, rng: np.random.Generator
    ) -> Array:
        """The losses of the paths to the BS, and then of those between handsets."""
        heights = np.repeat([self.bs_height_m, HANDSET_HEIGHT_M], [to_bs.size, apart.size])
        return self.draw_loss_db(np.r_[to_bs, apart], heights, ghz, rng)


class Indoor(Scenario):
    """InH, the open office."""

    bs_height_m, shadowing_db, nearest_m, farthest_m = 3.0, (3.0, 8.03), 0.0, 150.0
    radius_m, bs_budget_dbm, fading = 30.0, 24.0, ("TDL-A", 30e-9)

    def chance_of_sight(self, ground: Array) -> Array:
        near, far = np.exp(-(ground - 5) / 70.8), 0.54 * np.exp(-(ground - 49) / 211.7)
        return np.select([ground <= 5, ground <= 49], [1.0, near], far)

    def _in_sight_db(self, ground: Array, direct: Array, height: Any, ghz: float) -> Array:
        return 32.4 + 17.3 * np.log10(direct) + 20 * np.log10(ghz)

    def _out_of_sight_db(self, direct: Array, ghz: float) -> Array:
        return 17.3 + 38.3 * np.log10(direct) + 24.9 * np.log10(ghz)


class Street(Scenario):
    """UMi, the street canyon."""

    bs_height_m, shadowing_db, nearest_m, farthest_m = 10.0, (4.0, 7.82), 10.0, 5000.0
    radius_m, bs_budget_dbm, fading = 100.0, 38.0, ("TDL-C", 100e-9)

    def chance_of_sight(self, ground: Array) -> Array:
        return _chance_outdoors(ground, decay_m=36)

    def _in_sight_db(self, ground: Array, direct: Array, height: Any, ghz: float) -> Array:
        return 32.4 + _two_slopes_db(ground, direct, height, ghz, slope=21) + 20 * np.log10(ghz)

    def _out_of_sight_db(self, direct: Array, ghz: float) -> Array:
        return 22.4 + 35.3 * np.log10(direct) + 21.3 * np.log10(ghz)


class Macro(Scenario):
    """UMa, with sites 500 m apart, and the BS's power of 3GPP TR 38.858."""

    bs_height_m, shadowing_db, nearest_m, farthest_m = 25.0, (4.0, 6.0), 35.0, 5000.0
    radius_m, bs_budget_dbm, fading = 289.0, 53.0, ("TDL-C", 300e-9)

    def chance_of_sight(self, ground: Array) -> Array:
        return _chance_outdoors(ground, decay_m=63)

    def _in_sight_db(self, ground: Array, direct: Array, height: Any, ghz: float) -> Array:
        return 28 + _two_slopes_db(ground, direct, height, ghz, slope=22) + 20 * np.log10(ghz)

    def _out_of_sight_db(self, direct: Array, ghz: float) -> Array:
        return 13.54 + 39.08 * np.log10(direct) + 20 * np.log10(ghz)

    def draw_cell_db(
        self, to_bs: Array, apart: Array, ghz: float, rng: np.random.Generator
    ) -> Array:
        """UMa is for a mast above the roofs, so paths between handsets follow the street."""
        from_mast = self.draw_loss_db(to_bs, self.bs_height_m, ghz, rng)
        return np.r_[from_mast, Street().draw_loss_db(apart, HANDSET_HEIGHT_M, ghz, rng)]


def _chance_outdoors(ground: Array, decay_m: float) -> Array:
    near = 18 / np.maximum(ground, 18)
    return near + np.exp(-ground / decay_m) * (1 - near)


def _two_slopes_db(ground: Array, direct: Array, height: Any, ghz: float, slope: float) -> Array:
    """`slope` dB per decade up to the breakpoint, and 40 past it, with no step between."""
    breakpoint_m = 4 * (height - 1) * (HANDSET_HEIGHT_M - 1) * ghz / 0.3
    knee = (40 - slope) / 2 * np.log10(breakpoint_m**2 + (height - HANDSET_HEIGHT_M) ** 2)
    near, far = slope * np.log10(direct), 40 * np.log10(direct) - knee
    return np.where(ground <= breakpoint_m, near, far)


SCENARIOS: dict[str, Scenario] = {"indoor": Indoor(), "street": Street(), "macro": Macro()}
