"""This module tests several measures jointly, by non-parametric combination.

At each point, the measures' two-sided p-values are combined into Fisher's statistic, −2 Σ log p
(Winkler et al. 2016, Hum Brain Mapp 37:1486). All measures are permuted alike, so the null
distribution allows for their correlation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.statistics.linear import Tests
from wmdrift.statistics.permutation import Batch
from wmdrift.statistics.stat_maps import MeasureMap, Scale, StatMap

_VARIANCE_PERMUTATIONS = 1000  # at most, from which the variance of Fisher's statistic is estimated


@dataclass(frozen=True, eq=False)
class JointMap(StatMap):
    """A joint map combines the two-sided maps `parts`, at the points where all could be tested."""

    parts: Sequence[MeasureMap]

    @property
    def signed(self) -> bool:
        return False

    @cached_property
    def tested(self) -> Array:
        if self.precomputed:
            return np.isfinite(self.precomputed.p)
        return np.all([part.tested for part in self.parts], axis=0)

    def free(self) -> None:
        super().free()
        for part in self.parts:
            part.free()

    def _tests(self) -> Tests:
        """Return tests whose effect is the RMS of the measures' d, and t the z-score of p."""
        blank, p = np.full((2, len(self.tested)), np.nan)
        if self.tested.any():
            p[self.tested] = self._p_values()
        d = np.sqrt(np.mean([part.tests.d**2 for part in self.parts], axis=0))
        n = np.min([part.tests.n for part in self.parts], axis=0)
        z = -special.ndtri(np.maximum(p, 1e-300) / 2)
        tests = Tests(
            effect=d,
            effect_low=blank,
            effect_high=blank,
            d=d,
            d_error=blank,
            t=z,
            df=blank,
            n=n,
            p=p,
            r=blank,
        )
        return tests.only(self.tested)

    def _p_values(self) -> Array:
        """Return p (T,) from a gamma distribution with the mean and variance of Fisher's statistic.

        This is Brown's method (1975, Biometrics 31:987), with the correlations of the log p taken
        from permutations. Counting permutations could give no p small enough to survive a
        correction.
        """
        permutations = min(self.analysis.permutations, _VARIANCE_PERMUTATIONS)
        standardised_sum = np.zeros(())
        for part in self.parts:
            batch = next(part.scale(0).permuted([permutations]))
            log_p = _log_p(batch.maps[:, self.tested[part.tested]], part.dimensions)
            standardised_sum = standardised_sum + (log_p - log_p.mean(axis=0)) / np.maximum(
                log_p.std(axis=0), 1e-30
            )
        measure_count = len(self.parts)
        inflation = np.clip(standardised_sum.var(axis=0) / measure_count, 1, measure_count)
        p = np.maximum([part.tests.p[self.tested] for part in self.parts], 1e-300)
        return special.gammaincc(measure_count / inflation, -np.log(p).sum(axis=0) / inflation)

    def scale(self, fwhm: float) -> Scale:
        """Return the joint map under a blur, which combines the parts' maps of each permutation."""
        scales = [part.scale(fwhm) for part in self.parts]

        def combined_map(batches: Sequence[Batch], row: int) -> Array:
            log_p = []
            for part, scale, batch in zip(self.parts, scales, batches, strict=True):
                statistic = scale.statistic(batch.maps[row], batch.gains[row])
                log_p.append(_log_p(statistic[self.tested[part.tested]], part.dimensions))
            return _as_z(-np.mean(log_p, axis=0), len(log_p))

        def joint_batch(*batches: Batch) -> Batch:
            first = batches[0]
            maps = np.array(
                parallel.parallel_map(partial(combined_map, batches), range(len(first.maps)))
            )
            return Batch(maps, np.ones(len(maps), np.float32), first.rows, np.abs(first.signs))

        def permuted(sizes: Sequence[int]) -> Iterator[Batch]:
            return map(joint_batch, *(scale.permuted(sizes) for scale in scales))

        return Scale(fwhm, permuted, self.enhancement())


def _log_p(z: Array, dimensions: int) -> Array:
    """Return the log of the two-sided p of z, whose square is χ² with `dimensions` dof."""
    if dimensions == 1:
        return special.log_ndtr(-np.abs(z)) + np.float32(np.log(2))
    return np.log(np.maximum(special.chdtrc(dimensions, z.astype(float) ** 2), 1e-300))


def _as_z(mean: Array, count: int) -> Array:
    """Return a height for TFCE from the `mean` of `count` values of −log p.

    The height is Wilson and Hilferty's cube-root approximation of the z-score, or zero where that
    is negative.
    """
    variance = 1 / (9 * count)
    z = (np.cbrt(mean) - 1 + variance) / np.sqrt(variance)
    return np.maximum(z, 0).astype(np.float32)
