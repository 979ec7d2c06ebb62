"""One test, as matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.least_squares import LeastSquares, Observations

FEW_CLUSTERS = 6  # with fewer, no flip of their signs can be as rare as 5%


class Repeats(NamedTuple):
    """How K scans depend on each other. `person` and `cluster` (K,) number them from 0.

    A cluster is a block, or else a person. The design is `between` times `within` (K, P), the
    parts that are and are not the same throughout every cluster. If something of the first kind
    is tested, clusters can be `exchanged`.
    """

    person: Array
    cluster: Array
    between: Array
    within: Array
    exchanged: bool


class Comparison(NamedTuple):
    """What a contrast does with one factor: it takes the `second` levels from the `first`.

    A number has no levels, and the contrast takes its slope.
    """

    factor: str
    first: list[str]
    second: list[str]


@dataclass(frozen=True, eq=False)
class Contrast:
    """The test of `weights` (Q, P) in the model `design_matrix` (K, P) of the scans `ids`.

    `columns` names the design's. `group` (K,) numbers the groups that Welch's test gives their own
    variance, and `compared` marks the scans (K,) of each group that is compared; for a slope, that
    is everyone. The effects (Q,) of an `f_test` have the length of the SD that its term gives the
    fitted values. `maps` are further covariates, which have their own values at each point.

    `factors` are the sheet's columns that are tested, and `categorical` says of each of the sheet's
    columns in the model whether it is so. `sites` (K,) numbers those to harmonise.
    Scans are permuted only within `exchangeability_blocks` (K,).
    `scan_weights` (K,) are the inverses of the scans' variances, up to a factor.
    """

    name: str
    ids: list[str]
    design_matrix: Array
    weights: Array
    columns: list[str]
    group: Array
    compared: dict[str, Array]
    f_test: bool = False
    maps: Sequence[Factor] = ()
    formula: str | None = None
    comparisons: Sequence[Comparison] = ()
    factors: Sequence[str] = ()
    categorical: Mapping[str, bool] = field(default_factory=dict)
    repeats: Repeats | None = None
    sites: Array | None = None
    exchangeability_blocks: Array | None = None
    scan_weights: Array | None = None

    def signed(self, size: int) -> bool:
        """Say whether the statistic of an effect with `size` numbers has a sign."""
        return size == 1 and not self.f_test

    @cached_property
    def nuisance(self) -> Array:
        """The design matrix (K, P − Q) of the null hypothesis."""
        _, sizes, directions = np.linalg.svd(self.weights)
        return self.design_matrix @ directions[np.sum(sizes > 1e-10 * sizes[0]) :].T

    @cached_property
    def one_sample(self) -> bool:
        """Say whether the null hypothesis fixes the values' level, and not only a difference."""
        ones = np.ones(len(self.ids))
        return not np.allclose(self.nuisance @ np.linalg.lstsq(self.nuisance, ones)[0], ones)

    @property
    def person(self) -> Array | None:
        return self.repeats.person if self.repeats else None

    @cached_property
    def dependent_pairs(self) -> tuple[Array, ...]:
        """The first and second scan (N,) of each pair in one cluster, and of each with itself."""
        scans = np.arange(len(self.ids))
        if not self.repeats:
            return scans, scans
        from scipy import sparse  # which checking a study need not wait for

        members = sparse.csr_array((np.ones(len(scans)), (scans, self.repeats.cluster)))
        return (members @ members.T).nonzero()

    def model(self, observations: Observations, null: bool = False) -> LeastSquares:
        """Return the fit of the full model to some points, or that of the `null` hypothesis."""
        design_matrix = self.nuisance if null else self.design_matrix
        return LeastSquares(design_matrix, observations, self.person, self.scan_weights)

    def head_counts(self, present: Array) -> dict[str, Array]:
        """Count the people (M,) of each compared group who have a scan that is `present` (K, M)."""
        person = self.repeats.person if self.repeats else np.arange(len(self.ids))
        counts = {}
        for name, members in self.compared.items():
            rows = np.flatnonzero(members)[np.argsort(person[members])]
            first = np.unique(person[rows], return_index=True)[1]
            counts[name] = np.logical_or.reduceat(present[rows], first).sum(axis=0)
        return counts

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of people in each compared group."""
        counts = self.head_counts(np.ones((len(self.ids), 1), bool))
        return {name: int(count[0]) for name, count in counts.items()}


def f_test_weights(design_matrix: Array, weights: Array) -> Array:
    """Recombine an F-test's weights (Q, P) into independent rows, scaled as `Contrast` says."""
    covariance = weights @ np.linalg.inv(design_matrix.T @ design_matrix) @ weights.T
    sizes, directions = np.linalg.eigh(covariance)
    kept = sizes > 1e-10 * sizes[-1]
    return (directions[:, kept] / np.sqrt(len(design_matrix) * sizes[kept])).T @ weights
