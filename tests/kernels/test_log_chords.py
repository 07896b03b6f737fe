"""One channel's bound under any rate law, against a fine grid of powers."""

import numpy as np
import pytest

from fdopt import Modem
from fdopt.kernels.bound import PricedLink, channel_bounds
from fdopt.model.rate_law import RateLaw
from tests.radios import carried

COUNT, TOLERANCE = 150, 1e-5
LAWS = {
    "Shannon": (1, Modem(), Modem()),
    "both capped": (1, Modem.nr(), Modem(3, 2, 0.8)),
    "one capped": (1, Modem(efficiency=0.5), Modem.nr(64)),
    "streams": (2, Modem(), Modem()),
    "capped streams": (3, Modem(1, 1.5), Modem(3, 4, 0.8)),
}


def random_channels(rng, streams, kind):
    """Prices of every sign and size, zero weights, dead streams, and SI from none to crushing."""

    def levels(low, high, shape, zeros=0.0):
        return 10 ** rng.uniform(low, high, shape) * (rng.random(shape) >= zeros)

    gains = levels(-2, 7, (2, COUNT, 1)) * levels(-2, 0, (2, COUNT, streams), 0.1)
    weights, prices = levels(-1, 0, (2, COUNT), 0.1), levels(-4, 1, (2, COUNT), 0.3)
    box = np.array([np.zeros((2, COUNT)), np.full((2, COUNT), 33.0)])
    if kind == "boxed":
        prices *= rng.choice([-1, 1, 1], prices.shape)
        box = np.sort(levels(-4, 1.5, box.shape, 0.3), axis=0)
    if kind == "free":  # a flat ridge, where both links are limited by interference
        weights, prices = weights * 0 + 1, 0 * prices
    return -np.sort(-gains), levels(-3, 9, (2, COUNT), 0.1), weights, prices, box


@pytest.mark.parametrize("kind", ["priced", "free", "boxed", "floored", "starved"])
@pytest.mark.parametrize("name", LAWS)
def test_the_bound_is_over_the_grid_and_within_its_tolerance_of_a_real_point(name, kind):
    (streams, *modems), rng = LAWS[name], np.random.default_rng(len(name + kind))
    gains, (t, s), weights, prices, box = random_channels(rng, streams, kind)
    law = RateLaw.stacked([*map(RateLaw.of, gains, modems)])
    floors, ceilings, limits, curves = np.zeros((2, COUNT)), [np.inf] * 2, None, law.pieces
    if kind == "floored":
        floors = 10 ** rng.uniform(-9, -4, floors.shape) * (rng.random(floors.shape) < 0.6)
        ceilings = np.where(rng.random(floors.shape) < 0.5, rng.uniform(0, 9, floors.shape), np.inf)
        limits, curves = np.array([floors, floors * [t, s], ceilings]), law.pieces_under(ceilings)

    def earned(x, y):
        sinr = x / (1 + t * y), y / (1 + s * x)
        up, down = map(np.minimum, map(carried, gains, modems, sinr), ceilings)
        is_over = (sinr[0] >= floors[0] * (1 - 1e-10)) & (sinr[1] >= floors[1] * (1 - 1e-10))
        worth = np.log(2) * (weights[0] * up + weights[1] * down) - prices[0] * x - prices[1] * y
        return np.where(is_over, worth, -np.inf)

    powers, bounds = box[0].copy(), np.empty(COUNT)
    link = PricedLink(
        curves, t, s, weights, prices, box, TOLERANCE, 2 if kind == "starved" else 5000
    )
    channel_bounds(0, 1, link, limits, np.empty((1, 96, 5)), powers, bounds)

    part = np.r_[0, np.geomspace(1e-9, 1, 60 if streams == 1 else 12)][:, None, None]
    grid = box[0] + part * (box[1] - box[0])
    near = (powers * np.exp(rng.normal(size=(60, 2, COUNT)) * part[-1:] * 0.03)).clip(*box)
    best = np.maximum(
        earned(grid[:, None, 0], grid[:, 1]).max((0, 1)), earned(*near.swapaxes(0, 1)).max(0)
    )
    assert np.all(best <= bounds + 1e-9)
    assert np.all((box[0] <= powers) & (powers <= box[1]))
    assert kind == "starved" or np.all(bounds <= earned(*powers) + 1.01 * TOLERANCE)
