"""The columns that modems and antennas add to the command's tables."""

from collections.abc import Sequence

import numpy as np

from fdopt.model.by_name import DIRECTIONS
from fdopt.model.streams import Channels

Columns = dict[str, list[str]]


def by_channel(result: Channels) -> Columns:
    """Which directions are at the cap, and the rate of each stream in use."""
    columns: Columns = {}
    if np.isfinite(result._caps).any():
        words = np.array(["-", *DIRECTIONS, "both"])
        columns["at cap"] = words[result.at_cap[0] + 2 * result.at_cap[1]].tolist()
    if result.stream_rates is not None:
        for name, rates, counts in zip(
            DIRECTIONS, result.stream_rates, result.streams, strict=True
        ):
            columns[f"{name} streams"] = [
                " + ".join(f"{rate:.2f}" for rate in own[:count]) or "-"
                for own, count in zip(rates, counts, strict=True)
            ]
    return columns


def by_slot(slots: Sequence[Channels]) -> Columns:
    """How many channels are at the cap, and how many streams all channels carry together."""
    columns: Columns = {}
    if any(np.isfinite(slot._caps).any() for slot in slots):
        columns["channels at cap"] = [_both_ways(slot.at_cap) for slot in slots]
    if any(slot.stream_rates is not None for slot in slots):
        columns["streams"] = [_both_ways(slot.streams) for slot in slots]
    return columns


def _both_ways(counts: np.ndarray) -> str:
    return "{} up, {} down".format(*counts.sum(axis=1))
