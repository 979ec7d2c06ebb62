"""One test of several measures, by non-parametric combination (Winkler et al. 2016, Hum Brain
Mapp 37:1486).

At each point, the measures' two-sided p-values are combined into Fisher's statistic, −2 Σ log p.
All measures are permuted alike, so its null distribution allows for their correlation.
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

_FOR_VARIANCE = 1000  # permutations, at most, from which the statistic's variance is taken


@dataclass(frozen=True, eq=False)
class JointMap(StatMap):
    """The combination of the two-sided maps `parts`, at the points where all could be tested."""

    parts: Sequence[MeasureMap]

    @property
    def signed(self) -> bool:
        return False

    @cached_property
    def tested(self) -> Array:
        if self.given:
            return np.isfinite(self.given.p)
        return np.all([part.tested for part in self.parts], axis=0)

    def free(self) -> None:
        super().free()
        for part in self.parts:
            part.free()

    def _tests(self) -> Tests:
        """The effect is the root mean square of the measures' d, and t is the z-score of p."""
        blank, p = np.full((2, len(self.tested)), np.nan)
        if self.tested.any():
            p[self.tested] = self._p_values()
        d = np.sqrt(np.mean([part.tests.d**2 for part in self.parts], axis=0))
        n = np.min([part.tests.n for part in self.parts], axis=0)
        z = -special.ndtri(np.maximum(p, 1e-300) / 2)
        return Tests(d, blank, blank, d, blank, z, blank, n, p, blank).only(self.tested)

    def _p_values(self) -> Array:
        """Return p (T,) from a gamma distribution with the statistic's mean and variance.

        That is Brown's method (1975, Biometrics 31:987), with the correlations of the log p taken
        from permutations. Counting those instead could give no p small enough to be corrected.
        """
        count, total = min(self.analysis.permutations, _FOR_VARIANCE), np.zeros(())
        for part in self.parts:
            batch = next(part.scale(0).permuted([count]))
            logs = _log_p(batch.maps[:, self.tested[part.tested]], part.dimensions)
            total = total + (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-30)
        size = len(self.parts)
        inflation = np.clip(total.var(axis=0) / size, 1, size)
        p = np.maximum([part.tests.p[self.tested] for part in self.parts], 1e-300)
        return special.gammaincc(size / inflation, -np.log(p).sum(axis=0) / inflation)

    def scale(self, fwhm: float) -> Scale:
        scales = [part.scale(fwhm) for part in self.parts]

        def combined(batches: Sequence[Batch], row: int) -> Array:
            logs = [
                _log_p(
                    scale.statistic(batch.maps[row], batch.gains[row])[self.tested[part.tested]],
                    part.dimensions,
                )
                for part, scale, batch in zip(self.parts, scales, batches, strict=True)
            ]
            return _as_z(-np.mean(logs, axis=0), len(logs))

        def joint_batch(*batches: Batch) -> Batch:
            first = batches[0]
            maps = np.array(parallel.each(partial(combined, batches), range(len(first.maps))))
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
    """Turn the mean of `count` values of −log p into a height for TFCE, by Wilson and Hilferty's
    cube root. It is near a z-score, and zero where that would be negative."""
    variance = 1 / (9 * count)
    z = (np.cbrt(mean) - 1 + variance) / np.sqrt(variance)
    return np.maximum(z, 0).astype(np.float32)
