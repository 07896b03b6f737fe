"""From a result's powers to what each antenna sends."""

import numpy as np

from fdopt.model import checks
from fdopt.model.allocation import Allocation
from fdopt.model.cell.allocation import CellAllocation
from fdopt.model.cell.cell import Cell
from fdopt.model.cell.normalised import NormalisedCell
from fdopt.model.cell.rates import slot_of
from fdopt.model.link import Link
from fdopt.model.mimo import Gain, Matrices, stream_directions
from fdopt.model.normalised import Normalised
from fdopt.model.rates import point_from_watts
from fdopt.units import Array, Indices


def precoders(link: Link | Cell, result: Allocation | CellAllocation) -> tuple[Matrices, Matrices]:
    """The uplink's and the downlink's precoders F, in √W, each of shape (K, send, streams).

    On channel k a station sends F[k] times a vector of symbols of unit power. The columns are the
    channel's right singular vectors, the strongest first, and their powers add up to `p_m[k]` or
    `p_b[k]`. Under Shannon's law the rate is log2 det(I + H·F·Fᴴ·Hᴴ / (noise + interference)).

    Args:
        link: The link, or the cell. A cell's precoders are those of each channel's user, padded
            with zeros to its largest array.
        result: A result for it. For a schedule, take one of its `slots`.
    """
    if isinstance(link, Cell):
        cell = NormalisedCell.of(link)
        slot = slot_of(cell, "result", checks.instance("result", result, CellAllocation))
        links, users, split = link.links, slot.users, cell.law_of(slot.users).split(cell.sinr(slot))
    else:
        normalised, own = Normalised.of(link), checks.instance("result", result, Allocation)
        point = point_from_watts(normalised, own.p_m, own.p_b, own.c)
        links, users = (link,), np.zeros((2, link.num_channels), int)
        split = normalised.law.split(normalised.sinr(point))
    return (
        _steered([one.uplink_gain for one in links], users[0], split[0], result.p_m),
        _steered([one.downlink_gain for one in links], users[1], split[1], result.p_b),
    )


def _steered(gains: list[Gain], users: Indices, split: Array, watts: Array) -> Matrices:
    directions = [stream_directions(gain) for gain in gains]
    steered = np.zeros(tuple(np.max([one.shape for one in directions], axis=0)), complex)
    for n, one in enumerate(directions):
        steered[users == n, : one.shape[1], : one.shape[2]] = one[users == n]
    parts = split[:, : steered.shape[2]].copy()
    parts[~parts.any(axis=1), 0] = 1  # a dead channel's power must go somewhere
    return steered * np.sqrt(watts[:, None] * parts / parts.sum(axis=1, keepdims=True))[:, None]
