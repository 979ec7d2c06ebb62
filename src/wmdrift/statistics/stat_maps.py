"""A statistical map: one contrast, tested in one measure at every point.

A test is a chain of parts. `measures` gives the values, `linear` fits the model, `schemes` and
`permutation` permute it, a `Scale` turns each map into scores, and `correction` judges a list of
maps.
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
from wmdrift.statistics.least_squares import Observations, complete
from wmdrift.statistics.linear import Tests, joined, run_tests
from wmdrift.statistics.permutation import Batch, permuted_maps
from wmdrift.statistics.scales import Blur, Neighbourhoods, Residuals
from wmdrift.statistics.weighting import Spread


@dataclass(frozen=True, eq=False)
class Scale:
    """A map under a `blur` of `fwhm` mm, at the T points that are tested.

    `permuted(sizes)` gives its z-scores under batches of permutations. `enhance` turns a statistic
    (T,) into the scores whose largest is compared. With `pooling`, that statistic is a pseudo-t,
    whose variance is pooled by that blur.
    """

    fwhm: float
    permuted: Callable[[Sequence[int]], Iterator[Batch]]
    enhance: Callable[[Array], Array]
    blur: Blur | None = None
    pooling: Blur | None = None
    residuals: Residuals | None = None

    def statistic(self, z: Array, gain: Array, unshifted: Array | None = None) -> Array:
        """Take maps and gains from `Batch.map`. For `unshifted`, see `Residuals.pseudo_t`."""
        if self.pooling and self.residuals:
            z = self.residuals.pseudo_t(z, self.pooling, unshifted)
        return z * gain


@dataclass(frozen=True, eq=False)
class StatMap(ABC):
    """The tests at the M points of one region or several, of which T can be tested.

    Maps may share their `neighbourhoods`. If another job ran the uncorrected tests, they are
    `given`.
    """

    regions: Sequence[Correspondences]
    measure: str
    contrast: Contrast
    analysis: Analysis
    neighbourhoods: Neighbourhoods | None = field(default=None, kw_only=True)
    given: Tests | None = field(default=None, kw_only=True)

    @cached_property
    def tests(self) -> Tests:
        """The uncorrected tests (M,)."""
        return self.given or self._tests()

    @abstractmethod
    def _tests(self) -> Tests: ...

    @abstractmethod
    def scale(self, fwhm: float) -> Scale:
        """Return the map under a blur, ready to be permuted."""

    @property
    @abstractmethod
    def signed(self) -> bool:
        """Say whether the effect and the statistic have a sign."""

    @property
    def side(self) -> int:
        """The sign that is sought, or 0 for either. A test with no sign cannot be one-sided."""
        return self.analysis.side * self.signed

    def sought(self, statistic: Array) -> Array:
        """Set to zero the values of a statistic that a one-sided test does not seek."""
        return statistic * (self.side * statistic > 0) if self.side else statistic

    @cached_property
    def tested(self) -> Array:
        return np.isfinite(self.tests.p)

    @property
    def borrows(self) -> bool:
        """Say whether points can borrow from others, which only permutations can allow for."""
        placed = all(region.points.position is not None for region in self.regions)
        return placed and self.analysis.permutes

    @property
    def weighted(self) -> bool:
        return self.analysis.permutes and self.analysis.weigh_scans

    @cached_property
    def scales(self) -> list[Scale]:
        return list(map(self.scale, self.analysis.scales if self.borrows else [0]))

    def free(self) -> None:
        """Drop the cached values that grow with the cohort. They are made again if needed."""
        for name in ("scales", "values", "_by_scan", "_common_frame"):
            vars(self).pop(name, None)

    @cached_property
    def _near(self) -> Neighbourhoods:
        return self.neighbourhoods or Neighbourhoods([region.points for region in self.regions])

    def by_region(self, values: Array) -> list[Array]:
        """Split values (M,) into those of each region."""
        return np.split(values, np.cumsum([len(region.points) for region in self.regions])[:-1])

    def enhancement(self) -> Callable[[Array], Array]:
        """Return the function from a statistic (T,) to its scores, which have no sign."""
        if self.analysis.correction != "tfce":
            return np.abs
        from wmdrift.statistics import tfce  # numba is slow to import

        links = self._near.links(self.tested)
        power, floor = self.analysis.extent_power, self.analysis.least_height
        return partial(tfce.enhance, graph=links, extent_power=power, least_height=floor)


@dataclass(frozen=True, eq=False)
class MeasureMap(StatMap):
    """The map of one measure, such as FA. It may cover only a run of the regions' `points`."""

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
        """The measure, and then the maps that are covariates: (K, M, D + C)."""
        return self._read(self.points or self._all_points)

    @property
    def testable(self) -> ScratchTable:
        """Those values at the T points that could be tested."""
        return self.values.only(self.tested)

    @property
    def _all_points(self) -> range:
        return range(sum(len(region.points) for region in self.regions))

    def _read(self, points: range) -> ScratchTable:
        """Read the contrast's scans at points that are numbered through all of the regions."""
        contrast, first, readers = self.contrast, 0, []
        names = self.measure, *(factor.column for factor in contrast.maps)
        for region in self.regions:
            own = [n - first for n in points if 0 <= n - first < len(region.points)]
            first += len(region.points)
            if own:
                at = slice(own[0], own[-1] + 1, points.step)
                columns = [measures.reader(region, name, at) for name in names]
                readers.append((np.array(region.rows(contrast.ids)), columns))
        shape = (
            len(contrast.ids),
            len(points),
            measures.dimensions(self.measure) + len(contrast.maps),
        )
        precision = np.result_type(*(read(slice(0)) for read in readers[0][1]), np.float32)
        table = ScratchTable(shape, block_size(shape[0], len(contrast.columns)), precision)

        def fill(scans: slice) -> None:
            parts = [
                np.dstack([read(rows[scans]) for read in columns]) for rows, columns in readers
            ]
            table.write(scans, np.hstack(parts))

        parallel.each(fill, scan_chunks(*shape[:2]))
        return table.mapped(self._transformed) if any(f.function for f in contrast.maps) else table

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
        return weighting.sample(values.blocks, values.shape[1], len(self.contrast.maps))

    def _tests(self) -> Tests:
        return joined(parallel.stream(partial(self._test, self.harmonised), self.values.blocks()))

    def _test(self, contrast: Contrast, values: Array) -> Tests:
        """Test the points of a block at which every group has enough values."""
        tests = run_tests(values, contrast, self.analysis.welch, self.side)
        enough = np.array(True)
        if least := self.analysis.min_per_group:
            counts = self.contrast.head_counts(complete(values))
            for group, size in self.contrast.sizes.items():
                enough = enough & (counts[group] >= min(least, size))
        return tests.only(enough)

    def scale(self, fwhm: float) -> Scale:
        analysis, values, blur = self.analysis, self.testable, self._near.blur(fwhm, self.tested)
        pooling = self._near.blur(analysis.variance_smoothing if self.borrows else 0, self.tested)
        if blur:
            values = blur.of_scans(values, self._common_frame, not self.contrast.one_sample)
        contrast, spread = self._by_scan if self.weighted else (self.harmonised, None)
        if self.weighted and blur:  # blurred values hold less evidence, so start from the plain
            contrast, spread = weighting.by_scan(contrast, self._sample(values))
        residuals = Residuals.of(values, contrast) if blur or pooling else None
        permuted = partial(
            permuted_maps, values, contrast, seed=self._seed, welch=analysis.welch, spread=spread
        )
        return Scale(fwhm, permuted, self.enhancement(), blur, pooling, residuals)

    @cached_property
    def _by_scan(self) -> tuple[Contrast, Spread]:
        return weighting.by_scan(self.harmonised, self._sample(self.testable))

    @property
    def _seed(self) -> int | list[int]:
        """Maps that are corrected together share their permutations if they share their scans.

        Otherwise those must be independent, which errs on the safe side.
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
