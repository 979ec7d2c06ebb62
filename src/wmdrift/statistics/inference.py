"""Testing one measure and contrast over a region, with the correction that the study chose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from wmdrift.core import graph
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import measures
from wmdrift.statistics.combat import ComBat
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.estimate import Blocks
from wmdrift.statistics.linear import Tests, joined, run_tests
from wmdrift.statistics.options import Options
from wmdrift.statistics.scales import Blur, Residuals

if TYPE_CHECKING:
    from wmdrift.statistics.permutation import Batch


@dataclass(frozen=True, eq=False)
class Family:
    """The tests that are corrected together: those at the M points of one region or several.

    Maps (T,) cover the points that could be tested.
    """

    regions: Sequence[Correspondences]
    measure: str
    contrast: Contrast
    options: Options

    def blocks(self) -> Iterator[Array]:
        """Give the values (K, m, D) that are tested, a few points at a time."""
        for found, combat in zip(self.regions, self._combats, strict=True):
            for values, block in zip(self._raw(found), found.blocks(), strict=True):
                yield combat.apply(values, block) if combat else values

    def _raw(self, found: Correspondences) -> Iterator[Array]:
        row = {who: k for k, who in enumerate(found.participant_id)}
        rows = [row[who] for who in self.contrast.ids]
        return (measures.values(found, self.measure, block)[rows] for block in found.blocks())

    @cached_property
    def _combats(self) -> list[ComBat | None]:
        design, sites, weights = self.contrast.design, self.contrast.sites, self.contrast.weights
        return [
            None if sites is None else ComBat.of(self._raw(found), design, sites).keeping(weights)
            for found in self.regions
        ]

    @cached_property
    def tests(self) -> Tests:
        return joined(map(self._test, self.blocks()))

    def _test(self, values: Array) -> Tests:
        """Test the points of a block (K, m, D) at which every group has enough values."""
        tests, enough = run_tests(values, self.contrast, self.options.welch), np.array(True)
        if least := self.options.min_per_group:
            counts = self.contrast.head_counts(np.all(np.isfinite(values), axis=2))
            for group, size in self.contrast.sizes.items():
                enough = enough & (counts[group] >= min(least, size))
        return tests.only(enough)

    @cached_property
    def tested(self) -> Array:
        return np.isfinite(self.tests.p)

    def testable(self) -> Iterator[Array]:
        """Give the blocks without the points that could not be tested."""
        start = 0
        for values in self.blocks():
            own, start = self.tested[start : start + values.shape[1]], start + values.shape[1]
            if own.any():
                yield values[:, own]

    @property
    def dimensions(self) -> int:
        """How many numbers the effect has at each point."""
        return len(self.contrast.weights) * (1 + (self.measure == "axis"))

    @property
    def signed(self) -> bool:
        return self.contrast.signed(self.dimensions)

    def scales(self) -> Iterator["Scale"]:
        """Give the scales at which the test looks.

        Only permutations can allow for several, or for pooled variance. An axis has neither, since
        its tilts at two points lie in different planes.
        """
        if not self.options.permutes or self.measure == "axis":
            yield Scale(self, self.testable)
            return
        pooling = self._blur(self.options.variance_smoothing)
        for blur in map(self._blur, self.options.scales):
            yield Scale(
                self, blur.departures(self.testable) if blur else self.testable, blur, pooling
            )

    def _blur(self, fwhm: float) -> Blur | None:
        starts = np.cumsum([len(found.template) for found in self.regions])[:-1]
        pairs = zip(self.regions, np.split(self.tested, starts), strict=True)
        return (
            Blur.over([found.template[tested] for found, tested in pairs], fwhm) if fwhm else None
        )

    def enhance(self, statistic: Array) -> Array:
        """Turn a signed map into the scores whose largest the permutations compare."""
        if self.options.correction != "tfce":
            return np.abs(statistic)
        from wmdrift.statistics import tfce

        return tfce.enhance(statistic, self._links, self.options.extent_power)

    @cached_property
    def _links(self) -> sparse.csr_array:
        own = [graph.neighbours(found.template) for found in self.regions]
        links = sparse.block_diag(own, "csr")[self.tested][:, self.tested]
        # Once, so that no permutation has to.
        links.indices, links.indptr = sparse.safely_cast_index_arrays(links, np.int32)
        return links

    def discoveries(self, p: Array) -> Array:
        """Adjust p-values for the false discovery rate."""
        order, ranks = np.argsort(p), np.arange(1, len(p) + 1)  # scipy.stats is slow to import
        factor = len(p) * (np.sum(1 / ranks) if self.options.correction == "by" else 1)
        q = np.empty(len(p))
        q[order] = np.minimum.accumulate((p[order] * factor / ranks)[::-1])[::-1]
        return q.clip(0, 1)

    def results(self) -> dict[str, Array]:
        """Return the fields of `Tests`, the corrected p-value `q` and `significant`, each (M,)."""
        tested, q = self.tested, np.full(len(self.tested), np.nan)
        if tested.any() and self.options.permutes:
            q[tested] = self._family_wise()
        elif tested.any():
            q[tested] = self.discoveries(self.tests.p[tested])
        return {**self.tests._asdict(), "q": q, "significant": q <= self.options.alpha + 1e-12}

    def _family_wise(self) -> Array:
        """Return corrected p-values (T,). A blur finds no point whose own effect opposes it."""
        from wmdrift.statistics import permutation

        scores, largest = [], []
        for scale in self.scales():
            batches = scale.shuffled(self.options.permutations)
            observed, null = permutation.scores_and_null(batches, scale.score)
            if scale.blur and self.signed:
                observed[observed * self.tests.effect[self.tested] <= 0] = 0
            scores.append(observed)
            largest.append(null)
        return permutation.family_wise(scores, largest, self.options.alpha)


@dataclass(frozen=True, eq=False)
class Scale:
    """A family's `values` at its T tested points, after any `blur`.

    With `pooling`, each point's variance is pooled by that blur.
    """

    family: Family
    values: Blocks
    blur: Blur | None = None
    pooling: Blur | None = None

    def shuffled(self, count: int) -> Iterator["Batch"]:
        """Give the maps of `count` orders, the first of which is the true one."""
        from wmdrift.statistics.permutation import shuffled_maps

        options = self.family.options
        return shuffled_maps(self.values, self.family.contrast, count, options.seed, options.welch)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.values, self.family.contrast)

    def score(self, z: Array, unshifted: Array | None = None) -> Array:
        """Turn one of those maps into scores (T,). For `unshifted`, see `Residuals.pseudo_t`."""
        if self.pooling:
            z = self.residuals.pseudo_t(z, self.pooling, unshifted)
        return self.family.enhance(z)


def infer(
    found: Correspondences, measure: str, contrast: Contrast, options: Options
) -> dict[str, Array]:
    """Test one region; see `Family.results`."""
    return Family([found], measure, contrast, options).results()
