"""Taking turns: what full duplex is measured against."""

from typing import Any

import numpy as np

from fdopt.model.normalised import shannon
from fdopt.units import Array


def water_fill(snr: Array) -> Array:
    """The powers x ≥ 0 with sum K that maximise Σ log(1 + snr·x)."""
    live = snr > 1e-200
    power = np.zeros(snr.size)
    if live.any():
        # Measured from the lowest floor, so that a very low SNR does not swamp the budget.
        floors = 1 / snr[live] - 1 / snr.max()
        ordered = np.sort(floors)
        level = np.min((snr.size + np.cumsum(ordered)) / np.arange(1, ordered.size + 1))
        power[live] = np.maximum(level - floors, 0)
    return power


def tdd_rate(snr: Array) -> float:
    """One direction's best rate while the other station is silent, in b/s/Hz."""
    return float(shannon(snr * water_fill(snr)).sum())


def extension(uplink: Any, downlink: Any, tdd_uplink: Any, tdd_downlink: Any) -> Any:
    """max(0, uplink / TDD uplink + downlink / TDD downlink − 1). A dead direction adds 0."""

    def share(rate: Any, best: Any) -> Any:
        return rate / np.where(best > 0, best, np.inf)

    return np.maximum(share(uplink, tdd_uplink) + share(downlink, tdd_downlink) - 1, 0)
