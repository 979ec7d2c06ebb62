"""A statistical map: one contrast, tested in one measure at every point.

A test is a chain of parts. `measures` gives the values, `linear` fits the model, `schemes` and
`permutation` permute it, a `Scale` turns each map into scores, and `correction` judges a list of
maps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.names import text_hash
from wmdrift.statistics import measures, weighting
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.least_squares import Blocks, Observations
from wmdrift.statistics.linear import Tests, joined, run_tests
from wmdrift.statistics.permutation import Batch, permuted_maps
from wmdrift.statistics.scales import Blur, Residuals
from wmdrift.statistics.weighting import Spread


@dataclass(frozen=True, eq=False)
class Scale:
    """A map under a `blur` of `fwhm` mm, at the T points that are tested.

    `permuted(count)` gives its z-scores under so many permutations. `enhance` turns a statistic
    (T,) into the scores whose largest is compared. With `pooling`, that statistic is a pseudo-t,
    whose variance is pooled by that blur.
    """

    fwhm: float
    permuted: Callable[[int], Iterator[Batch]]
    enhance: Callable[[Array], Array]
    blur: Blur | None = None
    pooling: Blur | None = None
    residuals: Residuals | None = None

    def statistic(self, z: Array, gain: float, unshifted: Array | None = None) -> Array:
        """Take one map of a `Batch` and its gain. For `unshifted`, see `Residuals.pseudo_t`."""
        if self.pooling and self.residuals:
            z = self.residuals.pseudo_t(z, self.pooling, unshifted)
        return z * gain


@dataclass(frozen=True, eq=False)
class StatMap(ABC):
    """The tests at the M points of one region or several, of which T can be tested."""

    regions: Sequence[Correspondences]
    measure: str
    contrast: Contrast
    analysis: Analysis

    @cached_property
    def tests(self) -> Tests:
        """The uncorrected tests (M,)."""
        return self._tests()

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

    def scales(self) -> Iterator[Scale]:
        return map(self.scale, self.analysis.scales if self.borrows else [0])

    def by_region(self, values: Array) -> list[Array]:
        """Split values (M,) into those of each region."""
        return np.split(values, np.cumsum([len(region.points) for region in self.regions])[:-1])

    def enhancement(self) -> Callable[[Array], Array]:
        """Return the function from a statistic (T,) to its scores, which have no sign."""
        if self.analysis.correction != "tfce":
            return np.abs
        from wmdrift.statistics import tfce  # numba is slow to import

        own = [region.points.adjacency for region in self.regions]
        links = sparse.block_diag(own, "csr")[self.tested][:, self.tested]
        # Once, so that no permutation has to.
        links.indices, links.indptr = sparse.safely_cast_index_arrays(links, np.int32)
        power, floor = self.analysis.extent_power, self.analysis.least_height
        return partial(tfce.enhance, graph=links, extent_power=power, least_height=floor)


@dataclass(frozen=True, eq=False)
class MeasureMap(StatMap):
    """The map of one measure, such as FA."""

    @property
    def dimensions(self) -> int:
        """How many numbers the effect has at each point."""
        return len(self.contrast.weights) * (1 + (self.measure == "axis"))

    @property
    def signed(self) -> bool:
        return self.contrast.signed(self.dimensions)

    def blocks(self) -> Iterator[Array]:
        """Give the measure and then the maps that are covariates, (K, m, D + C), block by block."""
        for region in self.regions:
            rows = region.rows(self.contrast.ids)
            for block in region.blocks(width=len(self.contrast.columns)):
                factors = Factor(self.measure), *self.contrast.maps
                parts = (
                    f.transform(measures.values(region, f.column, block)[rows]) for f in factors
                )
                yield np.dstack(list(parts))

    @cached_property
    def harmonised(self) -> Contrast:
        """The contrast, with its scans weighted by site if sites are harmonised."""
        if self.contrast.sites is None:
            return self.contrast
        points = sum(len(region.points) for region in self.regions)
        return weighting.by_site(self.contrast, self._sample(self.blocks, points))

    def _sample(self, blocks: Blocks, points: int) -> Observations:
        return weighting.sample(blocks, points, len(self.contrast.maps))

    def _tests(self) -> Tests:
        return joined(map(self._test, self.blocks()))

    def _test(self, values: Array) -> Tests:
        """Test the points of a block at which every group has enough values."""
        tests = run_tests(values, self.harmonised, self.analysis.welch, self.side)
        enough = np.array(True)
        if least := self.analysis.min_per_group:
            counts = self.contrast.head_counts(np.all(np.isfinite(values), axis=2))
            for group, size in self.contrast.sizes.items():
                enough = enough & (counts[group] >= min(least, size))
        return tests.only(enough)

    def testable(self) -> Iterator[Array]:
        """Give the blocks without the points that could not be tested."""
        start = 0
        for values in self.blocks():
            tested, start = self.tested[start : start + values.shape[1]], start + values.shape[1]
            if tested.any():
                yield values[:, tested]

    def scale(self, fwhm: float) -> Scale:
        blur, values = self._blur(fwhm), self.testable
        blocks: Blocks = values
        if blur:
            blocks = blur.of_scans(values, self._common_frame(), not self.contrast.one_sample)
        contrast, spread = self.harmonised, None
        if self.weighted:
            contrast, spread = self._by_scan
        if self.weighted and blur:  # blurred values hold less evidence, so start from the plain
            contrast, spread = weighting.by_scan(contrast, self._sample(blocks, self.tested.sum()))
        residuals = Residuals.of(blocks, contrast) if blur or self._pooling else None
        permuted = partial(
            permuted_maps,
            blocks,
            contrast,
            seed=self._seed,
            welch=self.analysis.welch,
            spread=spread,
        )
        return Scale(fwhm, permuted, self.enhancement(), blur, self._pooling, residuals)

    @cached_property
    def _pooling(self) -> Blur | None:
        return self._blur(self.analysis.variance_smoothing * self.borrows)

    @cached_property
    def _by_scan(self) -> tuple[Contrast, Spread]:
        return weighting.by_scan(self.harmonised, self._sample(self.testable, self.tested.sum()))

    @property
    def _seed(self) -> int | list[int]:
        """Maps that are corrected together share their permutations if they share their scans.

        Otherwise those must be independent, which errs on the safe side.
        """
        if "contrasts" not in self.analysis.across:
            return self.analysis.seed
        return [self.analysis.seed, text_hash("\n".join(sorted(self.contrast.ids)))]

    def _blur(self, fwhm: float) -> Blur | None:
        if not fwhm:
            return None
        sets = []
        for region, tested in zip(self.regions, self.by_region(self.tested), strict=True):
            is_linked = region.points.links is not None
            links = region.points.adjacency[tested][:, tested] if is_linked else None
            sets.append((region.template[tested], links))
        return Blur.over(sets, fwhm)

    def _common_frame(self) -> Array:
        """Extend the measure's common frame (T, A, D) by the covariates, which need none."""
        frames = [measures.common_frame(region, self.measure) for region in self.regions]
        count = len(self.contrast.maps)
        frame = np.pad(np.concatenate(frames)[self.tested], [(0, 0), (0, count), (0, count)])
        frame[:, frame.shape[1] - count :, frame.shape[2] - count :] = np.eye(count)
        return frame
