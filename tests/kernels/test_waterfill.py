import numpy as np
import pytest

from fdopt.algorithms.paper.screening import KernelSearch
from fdopt.kernels import waterfill
from fdopt.model.conditions import caps, equal_start
from fdopt.model.normalised import Normalised
from tests.support import random_link


def case(seed, **ranges):
    rng = np.random.default_rng(seed)
    link = Normalised.of(random_link(seed, int(rng.integers(1, 20)), **ranges))
    return link, float(rng.choice([1, rng.uniform(1, link.num_channels)]))


def test_the_kernels_caps_and_rate_are_the_models():
    for seed in range(300):
        link, c = case(seed)
        limits = np.empty((2, link.num_channels))
        with np.errstate(divide="ignore"):
            waterfill.set_caps(link.a, link.b, link.t, link.s(c), link.s1(c), limits)
        assert limits == pytest.approx(np.array(caps(link, c)), rel=1e-14, abs=0)
        found = KernelSearch(link).at(c)
        assert found.value == pytest.approx(link.rate(found.point), rel=1e-12, abs=0)
        assert (np.diff(found.rounds) >= -1e-9 * found.value).all()


@pytest.mark.parametrize("snr_db", [(-20, 70), (-120, -60), (80, 150)])
def test_a_block_meets_its_optimality_conditions(snr_db):
    for seed in range(1000):
        link, c = case(seed, snr_db=snr_db, xinr_db=(snr_db[0] - 20, snr_db[1] - 10))
        limits, s = caps(link, c), link.s(c)
        x, y, _ = equal_start(limits, c)
        waterfill.solve_block(
            link.a, s, link.b, link.t, y, limits[0], x, np.empty((6, link.num_channels))
        )

        sinr, heard = link.a / (1 + link.t * y), link.b * y
        slopes = sinr / (1 + sinr * x) - s * heard / ((1 + s * x) * (1 + heard + s * x))
        # By concavity, the best spending of the budget at these slopes bounds what is left to gain.
        order = np.argsort(-slopes)
        greedy = np.diff(np.minimum(np.r_[0, np.cumsum(limits[0][order])], link.num_channels))
        left = slopes[order].clip(0) @ greedy - slopes @ x
        assert (
            x.min() >= 0 and (x <= limits[0]).all() and x.sum() <= link.num_channels * (1 + 1e-12)
        )
        assert left <= 1e-6 * np.log1p(sinr * x).sum()
