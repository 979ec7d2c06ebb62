"""Testing one measure and contrast over a region, with the correction that the study chose."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wmdrift.core import graph
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import measures
from wmdrift.statistics.design import Contrast
from wmdrift.statistics.linear import Tests, run_tests
from wmdrift.statistics.options import Options


@dataclass(frozen=True, eq=False)
class Family:
    """The tests that are corrected together. Maps (T,) cover the points that could be tested."""

    found: Correspondences
    measure: str
    contrast: Contrast
    options: Options

    def blocks(self) -> Iterator[Array]:
        """Give the values (K, m, D) of the contrast's participants, a few points at a time."""
        row = {who: k for k, who in enumerate(self.found.participant_id)}
        rows = [row[who] for who in self.contrast.ids]
        return (measures.values(self.found, self.measure, b)[rows] for b in self.found.blocks())

    @cached_property
    def tests(self) -> Tests:
        parts = [run_tests(values, self.contrast, self.options.welch) for values in self.blocks()]
        return Tests(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def tested(self) -> Array:
        return np.isfinite(self.tests.p)

    def shuffled(self, count: int) -> Iterator[Array]:
        """Give batches of maps (R, T) for `count` permutations, the first the true order."""
        from wmdrift.statistics.permutation import shuffled_maps

        def testable() -> Iterator[Array]:
            pairs = zip(self.blocks(), self.found.blocks(), strict=True)
            kept = (values[:, self.tested[block]] for values, block in pairs)
            return (values for values in kept if values.size)

        return shuffled_maps(testable, self.contrast, count, self.options.seed, self.options.welch)

    def enhance(self, statistic: Array) -> Array:
        """Turn a signed map into the scores whose largest the permutations compare."""
        if self.options.correction != "tfce":
            return np.abs(statistic)
        from wmdrift.statistics import tfce

        return tfce.enhance(statistic, self._links, self.options.extent_power)

    @cached_property
    def _links(self) -> sparse.csr_array:
        return graph.neighbours(self.found.template)[self.tested][:, self.tested]

    def discoveries(self, p: Array) -> Array:
        """Adjust p-values for the false discovery rate."""
        from statsmodels.stats.multitest import fdrcorrection

        return fdrcorrection(p, method="n" if self.options.correction == "by" else "i")[1]


def infer(
    found: Correspondences, measure: str, contrast: Contrast, options: Options
) -> dict[str, Array]:
    """Return the fields of `Tests`, the corrected p-value `q` and `significant`, each (M,)."""
    family = Family(found, measure, contrast, options)
    tested, q = family.tested, np.full(len(found.template), np.nan)
    if tested.any() and options.permutes:
        from wmdrift.statistics.permutation import family_wise

        q[tested] = family_wise(family.shuffled(options.permutations), family.enhance)
    elif tested.any():
        q[tested] = family.discoveries(family.tests.p[tested])
    return {**family.tests._asdict(), "q": q, "significant": q <= options.alpha + 1e-12}
