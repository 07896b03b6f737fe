"""A cell's pricing, against a grid of powers."""

import numpy as np
import pytest

from fdopt import Modem
from fdopt.kernels.pairs import Ladder, PricedCell, price_loops
from fdopt.model.rate_law import RateLaw
from tests.radios import carried


@pytest.mark.parametrize("modem", [Modem(), Modem(efficiency=0.7), Modem(2, 4)])
@pytest.mark.parametrize("seed", range(12))
def test_a_loops_profit_is_bounded_between_the_rungs_of_its_ladder(seed, modem):
    rng, count = np.random.default_rng(seed), 4
    snr, t = 10 ** rng.uniform(0, 5, (2, 1, count)), 10 ** rng.uniform(-2, 1, count)
    weights, prices = rng.uniform(0.3, 2, (2, 1)), rng.uniform(-0.1 * (seed % 2), 2, 2)
    box = np.array([np.full((2, count), 0.05 * (seed % 3 == 2)), np.full((2, count), 8.0)])
    xinr, rents = 10 ** rng.uniform(-3, 5, (40, count)), rng.uniform(0, 8, count)
    tolerance, step = (0.03, 0.5) if seed < 8 else (0.5, 1.0)
    profits, ladder = np.zeros((4, *xinr.shape)), np.zeros((1, count, 20, 4))
    memory = Ladder(np.full((1, count), np.inf), np.array([step]), ladder)
    curves = RateLaw.stacked([RateLaw.of(side.T, modem) for side in snr]).curves[:, None]
    cell = PricedCell(
        curves,
        t,
        weights,
        prices,
        np.zeros((2, 1)),
        box,
        box[1],
        tolerance,
        rents,
        np.empty((1, 96, 5)),
    )
    price_loops(0, 1, cell, memory, np.zeros(40, int), xinr, profits)

    def profit(x, y):
        uplink = carried(snr[0].T, modem, x / (1 + t * y))
        worth = np.log(2) * (
            weights[0] * uplink + weights[1] * carried(snr[1].T, modem, y / (1 + xinr * x))
        )
        return np.maximum(worth - prices[0] * x - prices[1] * y - rents, 0)

    powers = np.r_[0, np.geomspace(1e-5, 8, 120)].clip(box.min()).reshape(-1, 1, 1)
    found = np.max([profit(x, powers).max(axis=0) for x in powers], axis=0)
    assert ladder.any() and np.all(profits[0] >= found - 1e-12)
    assert np.all(profits[0] <= np.maximum(found, profits[1]) + tolerance + 0.02)
    offered = profits[1] > 0
    assert profits[1][offered] == pytest.approx(profit(*profits[2:])[offered])
