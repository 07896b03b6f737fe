"""A local search over whole covariances, for Shannon's rate on a link with `QuadraticSI`.

It knows nothing of streams or singular vectors. Each channel sends with covariance F·Fᴴ, for any
square complex F. A station's F are scaled together to a part of its budget, so L-BFGS-B needs only
bounds. The variables are the real and imaginary parts of every F, then the two parts, then c.
"""

from collections.abc import Iterator

import numpy as np
import scipy.optimize

import fdopt
from fdopt.units import Array


class CovarianceSearch:
    def __init__(self, link: fdopt.Link) -> None:
        self._link, self._k = link, np.arange(1, link.num_channels + 1)
        self._matrices = link.uplink_gain.matrices, link.downlink_gain.matrices
        self._shapes = [(len(h), h.shape[2], h.shape[2]) for h in self._matrices]
        self._sizes = [2 * np.prod(shape) for shape in self._shapes]

    def starts(self, count: int) -> Iterator[Array]:
        """Equal power on every antenna and channel, and then random points."""
        equal = [np.broadcast_to(np.eye(s[1]), s).astype(complex, "C") for s in self._shapes]
        yield np.r_[*(f.view(float).ravel() for f in equal), 1, 1, self._k.mean()]
        rng = np.random.default_rng(0)
        for _ in range(count - 1):
            levels = rng.exponential(size=(2, self._k.size, 1))
            drawn = (
                (level * rng.normal(size=(level.size, size // level.size))).ravel()
                for level, size in zip(levels, self._sizes, strict=True)
            )
            yield np.r_[*drawn, 1, 1, rng.uniform(1, self._k.size)]

    def maximise(self, start: Array, method: str = "L-BFGS-B") -> float:
        """The sum rate reached, in b/s/Hz."""
        bounds = [(None, None)] * sum(self._sizes) + [(0, 1), (0, 1), (1, self._k.size)]
        found = scipy.optimize.minimize(self.loss, start, jac=True, method=method, bounds=bounds)
        return -found.fun

    def loss(self, z: Array) -> tuple[float, Array]:
        """Minus the sum rate, and its gradient."""
        link, (*parts, c) = self._link, z[-3:]
        raws = np.split(z[:-3], self._sizes[:1])
        scales = np.sqrt([link.ms_budget, link.bs_budget]) / [*map(np.linalg.norm, raws)]
        full = [
            scale * raw.view(complex).reshape(shape)
            for scale, raw, shape in zip(scales, raws, self._shapes, strict=True)
        ]
        sent = [part * f for part, f in zip(parts, full, strict=True)]
        p_m, p_b = ((abs(f) ** 2).sum(axis=(1, 2)) for f in sent)
        ms_si = link.ms_si.g_m * (self._k - c) ** 2
        noises = link.bs_noise + link.bs_si * p_b, link.ms_noise + ms_si * p_m

        nats, by_sent, by_noise = 0.0, [], []
        for h, f, noise in zip(self._matrices, sent, noises, strict=True):
            white = h / np.sqrt(noise)[:, None, None]
            heard = white @ f
            total = np.eye(h.shape[1]) + heard @ heard.conj().swapaxes(1, 2)
            solved = np.linalg.solve(total, heard)
            nats += np.linalg.slogdet(total)[1].sum()
            by_sent.append(2 * white.conj().swapaxes(1, 2) @ solved)
            by_noise.append(-(heard.conj() * solved).real.sum(axis=(1, 2)) / noise)

        by_raw, by_part = [], []
        for side, harm in enumerate((by_noise[1] * ms_si, by_noise[0] * link.bs_si)):
            slope = (by_sent[side] + 2 * harm[:, None, None] * sent[side]).view(float).ravel()
            raw, along = raws[side], slope @ raws[side]
            by_raw.append(parts[side] * scales[side] * (slope - along * raw / (raw @ raw)))
            by_part.append(scales[side] * along)
        by_c = by_noise[1] @ (2 * link.ms_si.g_m * (c - self._k) * p_m)
        return -nats / np.log(2), -np.r_[*by_raw, *by_part, by_c] / np.log(2)
