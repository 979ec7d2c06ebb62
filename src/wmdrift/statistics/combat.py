"""ComBat (Johnson et al. 2007, Biostatistics 8:118), for values of which any may be missing.

The libraries that have it need every scan at every point, which real cohorts do not give.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.estimate import Projection, arrange
from wmdrift.statistics.marginal import sums

_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class ComBat:
    """The `shift` and `scale` (M, D, S) of S sites, around the fit (M, D, P) to `design` (K, P).

    The design's last S − 1 columns code `sites` (K,). The fit has their mean effect in its
    intercept, and zero for them.
    """

    design: Array
    sites: Array
    fit: Array
    shift: Array
    scale: Array

    @classmethod
    def of(cls, blocks: Iterable[Array], design: Array, sites: Array) -> "ComBat":
        """Learn from values (K, m, D), given in runs of points. The priors are from them all."""
        parts = zip(*(_moments(values, design, sites) for values in blocks), strict=True)
        fit, sd, count, mean, variance = map(np.concatenate, parts)
        known = (count > 1) & (sd > 0)
        shift, spread = mean.copy(), np.ones(mean.shape)
        for site in range(sites.max() + 1):
            own: Any = (*np.nonzero(known[..., site]), site)
            if len(own[0]) > 2 and variance[own].var() > 0:
                n = np.broadcast_to(count, mean.shape)[own]
                shift[own], spread[own] = _shrunk(n, mean[own], variance[own])
        return cls(design, sites, fit, shift * sd, np.sqrt(spread))

    def keeping(self, weights: Array) -> "ComBat":
        """Choose the common scale that leaves the size of the effect `weights` (Q, P) as it is.

        ComBat's own, the pooled SD, understates the error of an effect that rests on the noisier
        sites, and so adds false findings. With this one, the test is that of equally noisy sites.
        """
        share = sums(np.sum((weights @ np.linalg.pinv(self.design)) ** 2, axis=0), self.sites)
        common = np.sum(share / share.sum() / self.scale, axis=-1, keepdims=True)
        return replace(self, scale=self.scale * common)

    def apply(self, values: Array, block: slice) -> Array:
        """Harmonise the values (K, m, D) of a run of points."""
        kept = self.fit[block] @ self.design.T
        rest = values.transpose(1, 2, 0) - kept - self.shift[block][..., self.sites]
        return (kept + rest / self.scale[block][..., self.sites]).transpose(2, 0, 1)


def _moments(values: Array, design: Array, sites: Array) -> tuple[Array, ...]:
    """Return the fit, the pooled SD, and each site's count, and mean and variance in SDs."""
    y, present = arrange(values)
    model, coded = Projection(design, present), slice(design.shape[1] - sites.max(), None)
    fit, count = model.coefficients(y), sums(present, sites)[:, None]
    total = np.maximum(count.sum(axis=2, keepdims=True), 1)
    sd = np.sqrt(np.sum(model.residuals(y) ** 2, axis=2, keepdims=True) / total)
    sd *= sd > 1e-7 * np.abs(y).max(axis=2, keepdims=True)
    fit[..., 0] += np.sum(fit[..., coded] * count[..., 1:] / total, axis=2)
    fit[..., coded] = 0
    standard = (y - fit @ design.T) * present[:, None] / np.where(sd > 0, sd, np.inf)
    mean = sums(standard, sites) / np.maximum(count, 1)
    variance = (sums(standard**2, sites) - count * mean**2) / np.maximum(count - 1, 1)
    return fit, sd, count, mean, variance


def _shrunk(n: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return one site's posterior means and variances (N,), by the paper's equation 3.1."""
    centre, width = mean.mean(), mean.var(ddof=1)
    usual, scatter = variance.mean(), variance.var(ddof=1)
    shape, rate = 2 + usual**2 / scatter, usual + usual**3 / scatter
    spread = variance + 1e-12
    for _ in range(_ROUNDS):
        shift = (n * width * mean + spread * centre) / (n * width + spread)
        squares = (n - 1) * variance + n * (mean - shift) ** 2
        spread = (rate + squares / 2) / (n / 2 + shape - 1)
    return shift, spread
