"""This module defines a statistic map: one contrast, tested in one measure at every point.

A test is a chain of parts. `measures` gives the values, `linear` fits the model, `schemes` and
`permutation` permute it, a `Scale` turns each map into scores, and `correction` corrects a family
of maps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array, scan_chunks
from wmdrift.core.correspondences import Correspondences, block_size
from wmdrift.core.names import text_hash
from wmdrift.io.scratch import ScratchTable
from wmdrift.statistics import measures, weighting
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.least_squares import Observations, is_complete
from wmdrift.statistics.linear import Tests, concatenate_tests, run_tests
from wmdrift.statistics.permutation import Batch, permuted_maps
from wmdrift.statistics.scales import Blur, Neighbourhoods, Residuals
from wmdrift.statistics.weighting import ScaledResiduals


@dataclass(frozen=True, eq=False)
class Scale:
    """A scale is a statistic map under a `blur` of `fwhm` mm, at the T points that are tested.

    `permuted(sizes)` yields its z-scores under batches of permutations. `enhance` turns a statistic
    (T,) into the scores whose maximum is compared between permutations. With `pooling`, the
    statistic is a pseudo-t, whose variance is pooled by that blur.
    """

    fwhm: float
    permuted: Callable[[Sequence[int]], Iterator[Batch]]
    enhance: Callable[[Array], Array]
    blur: Blur | None = None
    pooling: Blur | None = None
    residuals: Residuals | None = None

    def statistic(self, z: Array, gain: Array, unshifted: Array | None = None) -> Array:
        """Return the statistic (..., T) of the z-scores and gains that `Batch.map` returns.

        For `unshifted`, see `Residuals.pseudo_t`.
        """
        if self.pooling and self.residuals:
            z = self.residuals.pseudo_t(z, self.pooling, unshifted)
        return z * gain


@dataclass(frozen=True, eq=False)
class StatMap(ABC):
    """A statistic map holds the tests at the M points of some regions, of which T can be tested.

    Maps may share their `neighbourhoods`. If another job ran the uncorrected tests, they are
    `precomputed`.
    """

    regions: Sequence[Correspondences]
    measure: str
    contrast: Contrast
    analysis: Analysis
    neighbourhoods: Neighbourhoods | None = field(default=None, kw_only=True)
    precomputed: Tests | None = field(default=None, kw_only=True)

    @cached_property
    def tests(self) -> Tests:
        """The uncorrected tests (M,)."""
        return self.precomputed or self._tests()

    @abstractmethod
    def _tests(self) -> Tests: ...

    @abstractmethod
    def scale(self, fwhm: float) -> Scale:
        """Return the map under a blur, ready to be permuted."""

    @property
    @abstractmethod
    def signed(self) -> bool:
        """Whether the effect and the statistic have a sign."""

    @property
    def side(self) -> int:
        """The sign that a one-sided test looks for, or 0 for a two-sided or unsigned test."""
        return self.analysis.side if self.signed else 0

    def on_tested_side(self, statistic: Array) -> Array:
        """Return a statistic with zeros where its sign is not the one that the test looks for."""
        return statistic * (self.side * statistic > 0) if self.side else statistic

    @cached_property
    def tested(self) -> Array:
        """The mask (M,) of the T points that could be tested."""
        return np.isfinite(self.tests.p)

    @property
    def uses_neighbours(self) -> bool:
        """Whether blurs and pooled variance apply, which needs positions and a permutation test."""
        has_positions = all(region.points.position is not None for region in self.regions)
        return has_positions and self.analysis.permutes

    @property
    def weighted(self) -> bool:
        """Whether the permutation test weighs each scan by the inverse of its variance."""
        return self.analysis.permutes and self.analysis.weigh_scans

    @cached_property
    def scales(self) -> list[Scale]:
        """The map under each of the analysis's blurs."""
        fwhms = self.analysis.scales if self.uses_neighbours else [0]
        return [self.scale(fwhm) for fwhm in fwhms]

    def free(self) -> None:
        """Drop the cached values that grow with the cohort. They are computed again if needed."""
        for name in ("scales", "values", "_weighted_by_scan", "_common_frame"):
            vars(self).pop(name, None)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return self.neighbourhoods or Neighbourhoods([region.points for region in self.regions])

    def by_region(self, values: Array) -> list[Array]:
        """Split values (M,) into those of each region."""
        return np.split(values, np.cumsum([len(region.points) for region in self.regions])[:-1])

    def enhancement(self) -> Callable[[Array], Array]:
        """Return the function from a statistic (T,) to its scores, which have no sign."""
        if self.analysis.correction != "tfce":
            return np.abs
        from wmdrift.statistics import tfce  # numba is slow to import

        return partial(
            tfce.enhance,
            graph=self._neighbourhoods.links(self.tested),
            extent_power=self.analysis.extent_power,
            least_height=self.analysis.least_height,
        )


@dataclass(frozen=True, eq=False)
class MeasureMap(StatMap):
    """This is the statistic map of one measure, such as FA. It may cover only a run of `points`."""

    points: range | None = None

    @property
    def dimensions(self) -> int:
        """How many numbers the effect has at each point."""
        return len(self.contrast.weights) * measures.dimensions(self.measure)

    @property
    def signed(self) -> bool:
        return self.contrast.signed(self.dimensions)

    @cached_property
    def values(self) -> ScratchTable:
        """The scans' values (K, M, D + C): the measure, and then the maps that are covariates."""
        return self._read(self.points or self._all_points)

    @property
    def tested_values(self) -> ScratchTable:
        """The values (K, T, D + C) at the points that could be tested."""
        return self.values.only(self.tested)

    @property
    def _all_points(self) -> range:
        return range(sum(len(region.points) for region in self.regions))

    def _read(self, points: range) -> ScratchTable:
        """Read the contrast's scans at `points`, which are numbered through all of the regions."""
        contrast = self.contrast
        offset = 0
        readers = []
        names = self.measure, *(factor.column for factor in contrast.maps)
        for region in self.regions:
            in_region = [n - offset for n in points if 0 <= n - offset < len(region.points)]
            offset += len(region.points)
            if in_region:
                point_slice = slice(in_region[0], in_region[-1] + 1, points.step)
                columns = [measures.reader(region, name, point_slice) for name in names]
                readers.append((np.array(region.rows(contrast.ids)), columns))
        shape = (
            len(contrast.ids),
            len(points),
            measures.dimensions(self.measure) + len(contrast.maps),
        )
        _, first_columns = readers[0]
        empty_reads = [read(slice(0)) for read in first_columns]
        precision = np.result_type(*empty_reads, np.float32)
        table = ScratchTable(shape, block_size(shape[0], len(contrast.columns)), precision)

        def fill(scans: slice) -> None:
            parts = [
                np.dstack([read(rows[scans]) for read in columns]) for rows, columns in readers
            ]
            table.write(scans, np.hstack(parts))

        parallel.parallel_map(fill, scan_chunks(*shape[:2]))
        if any(factor.function for factor in contrast.maps):
            return table.mapped(self._transformed)
        return table

    def _transformed(self, values: Array) -> Array:
        """Apply the formula's functions to the covariates in a block of values (K, m, D + C)."""
        for n, factor in enumerate(self.contrast.maps, -len(self.contrast.maps)):
            values[..., n] = factor.transform(values[..., n].astype(float))
        return values

    @cached_property
    def harmonised(self) -> Contrast:
        """The contrast, with its scans weighted by site if sites are harmonised."""
        if self.contrast.sites is None:
            return self.contrast
        step = weighting.sampling_step(len(self.contrast.ids), len(self._all_points))
        return weighting.by_site(self.contrast, self._sample(self._read(self._all_points[::step])))

    def _sample(self, values: ScratchTable) -> Observations:
        """Return the values at the evenly spaced points from which weights are estimated."""
        return weighting.sample(values.blocks, values.shape[1], len(self.contrast.maps))

    def _tests(self) -> Tests:
        return concatenate_tests(
            parallel.stream(partial(self._test, self.harmonised), self.values.blocks())
        )

    def _test(self, contrast: Contrast, values: Array) -> Tests:
        """Test the points of a block at which every group has enough values."""
        tests = run_tests(values, contrast, self.analysis.welch, self.side)
        has_enough = np.array(True)
        if min_per_group := self.analysis.min_per_group:
            counts = self.contrast.head_counts(is_complete(values))
            for group, size in self.contrast.sizes.items():
                has_enough = has_enough & (counts[group] >= min(min_per_group, size))
        return tests.only(has_enough)

    def scale(self, fwhm: float) -> Scale:
        analysis = self.analysis
        values = self.tested_values
        blur = self._neighbourhoods.blur(fwhm, self.tested)
        pooling_fwhm = analysis.variance_smoothing if self.uses_neighbours else 0
        pooling = self._neighbourhoods.blur(pooling_fwhm, self.tested)
        if blur:
            values = blur.of_scans(values, self._common_frame, centre=not self.contrast.one_sample)
        contrast, scaled_residuals = (
            self._weighted_by_scan if self.weighted else (self.harmonised, None)
        )
        if self.weighted and blur:
            # Blurred values hold less evidence, so the unblurred weights serve as the prior.
            contrast, scaled_residuals = weighting.by_scan(contrast, self._sample(values))
        residuals = Residuals.of(values, contrast) if blur or pooling else None
        permuted = partial(
            permuted_maps,
            values,
            contrast,
            seed=self._seed,
            welch=analysis.welch,
            scaled_residuals=scaled_residuals,
        )
        return Scale(fwhm, permuted, self.enhancement(), blur, pooling, residuals)

    @cached_property
    def _weighted_by_scan(self) -> tuple[Contrast, ScaledResiduals]:
        """The contrast with a weight for each scan, and its null model's scaled residuals."""
        return weighting.by_scan(self.harmonised, self._sample(self.tested_values))

    @property
    def _seed(self) -> int | list[int]:
        """The seed of the permutations.

        Maps that are corrected together share their permutations if they share their scans.
        Otherwise their permutations are independent, which errs on the safe side.
        """
        if "contrasts" not in self.analysis.across:
            return self.analysis.seed
        return [self.analysis.seed, text_hash("\n".join(sorted(self.contrast.ids)))]

    @cached_property
    def _common_frame(self) -> Array | None:
        """The common frame (T, A, D) of tilts, extended by the covariates, which need none."""
        if self.measure != "axis":
            return None
        frames = list(map(measures.common_frame, self.regions))
        count = len(self.contrast.maps)
        frame = np.pad(np.concatenate(frames)[self.tested], [(0, 0), (0, count), (0, count)])
        frame[:, frame.shape[1] - count :, frame.shape[2] - count :] = np.eye(count)
        return frame.astype(np.float32)
