"""This module holds one test as matrices: its design matrix and its contrast weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.least_squares import LeastSquares, Observations

FEW_CLUSTERS = 6  # with fewer clusters, no set of sign flips is as rare as 5%


class Repeats(NamedTuple):
    """Repeats say how K scans depend on each other.

    `person` and `cluster` (K,) number the scans' people and clusters from 0. A cluster of scans is
    a block, or else a person. The design matrix is the elementwise product of `between` and
    `within` (K, P), which hold the factors that are constant within every cluster and those that
    are not. If a constant factor is tested, whole clusters are `exchanged` by the permutations.
    """

    person: Array
    cluster: Array
    between: Array
    within: Array
    exchanged: bool


class Comparison(NamedTuple):
    """A comparison subtracts the `second` levels of one factor from its `first` levels.

    A numeric factor has no levels: both lists are empty, and its slope is tested.
    """

    factor: str
    first: list[str]
    second: list[str]


@dataclass(frozen=True, eq=False)
class Contrast:
    """A contrast tests `weights` (Q, P) in the model `design_matrix` (K, P) of the scans `ids`.

    `columns` names the columns of the design matrix. `group` (K,) numbers the groups that get their
    own variance in Welch's test. `compared` marks the scans (K,) of each group that is compared,
    which for a slope is everyone. The weights of an `f_test` are scaled so that the length of its
    effects (Q,) is the SD that the tested terms give the fitted values. `maps` are further
    covariates, which have their own values at each point.

    `factors` are the sheet's columns that are tested, and `categorical` says whether each of the
    sheet's columns in the model holds categories. `sites` (K,) numbers the sites to harmonise.
    Scans are permuted only within `exchangeability_blocks` (K,). `scan_weights` (K,) are
    proportional to the inverses of the scans' variances.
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

    def signed(self, dimensions: int) -> bool:
        """Return whether the statistic has a sign, for an effect of so many `dimensions`."""
        return dimensions == 1 and not self.f_test

    @cached_property
    def confounds(self) -> Array:
        """The confounds (K, P − Q), which are the design matrix under the null hypothesis."""
        _, singular_values, directions = np.linalg.svd(self.weights)
        rank = np.sum(singular_values > 1e-10 * singular_values[0])
        return self.design_matrix @ directions[rank:].T

    @cached_property
    def one_sample(self) -> bool:
        """Whether the mean itself is tested, which is so if the confounds hold no intercept."""
        ones = np.ones(len(self.ids))
        return not np.allclose(self.confounds @ np.linalg.lstsq(self.confounds, ones)[0], ones)

    @property
    def person(self) -> Array | None:
        """The number (K,) of each scan's person, or None if the scans are independent."""
        return self.repeats.person if self.repeats else None

    @cached_property
    def dependent_pairs(self) -> tuple[Array, ...]:
        """The first and second scans (N,) of all pairs within a cluster, self-pairs included."""
        scans = np.arange(len(self.ids))
        if not self.repeats:
            return scans, scans
        from scipy import sparse  # SciPy is slow to import, and checking a study can do without

        members = sparse.csr_array((np.ones(len(scans)), (scans, self.repeats.cluster)))
        return (members @ members.T).nonzero()

    def model(self, observations: Observations, null: bool = False) -> LeastSquares:
        """Return the least-squares model at some points: the full one, or the `null` model."""
        design_matrix = self.confounds if null else self.design_matrix
        return LeastSquares(design_matrix, observations, self.person, self.scan_weights)

    def head_counts(self, present: Array) -> dict[str, Array]:
        """Count the people (M,) of each compared group who have a scan that is `present` (K, M)."""
        person = self.repeats.person if self.repeats else np.arange(len(self.ids))
        counts = {}
        for name, members in self.compared.items():
            rows = np.flatnonzero(members)[np.argsort(person[members])]
            first_scans = np.unique(person[rows], return_index=True)[1]
            counts[name] = np.logical_or.reduceat(present[rows], first_scans).sum(axis=0)
        return counts

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The number of people in each compared group."""
        counts = self.head_counts(np.ones((len(self.ids), 1), bool))
        return {name: int(count[0]) for name, count in counts.items()}


def f_test_weights(design_matrix: Array, weights: Array) -> Array:
    """Return an F-test's weights (Q, P), recombined into rows whose effects are uncorrelated.

    Redundant rows are dropped, and the rest are scaled as `Contrast` describes.
    """
    covariance = weights @ np.linalg.inv(design_matrix.T @ design_matrix) @ weights.T
    eigenvalues, directions = np.linalg.eigh(covariance)
    is_nonzero = eigenvalues > 1e-10 * eigenvalues[-1]
    return (
        directions[:, is_nonzero] / np.sqrt(len(design_matrix) * eigenvalues[is_nonzero])
    ).T @ weights
