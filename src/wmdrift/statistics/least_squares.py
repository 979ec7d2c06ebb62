"""This module fits one linear model at many points, where any scan may be missing at any point."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array

# The working correlation between one person's scans. It weighs people with few scans against those
# with many; the sandwich variance is right whatever the true correlation.
CORRELATION = 0.75

Blocks = Callable[[], Iterable[Array]]
"""A function that yields values (K, m, D + C) for successive runs of points."""


def is_complete(values: Array) -> Array:
    """Return the mask (...) of where all D of the values (..., D) are finite."""
    return reduce(np.logical_and, np.isfinite(np.moveaxis(values, -1, 0)))


class Observations(NamedTuple):
    """Observations hold the tested values `y` (M, D, K) and each point's `covariates` (M, C, K).

    Both are zero where a scan is not `present` (M, K).
    """

    y: Array
    covariates: Array
    present: Array

    @classmethod
    def of(cls, values: Array, covariates: int = 0) -> "Observations":
        """Split values (K, M, D + C), in which NaN means missing, into D tested and C `covariates`.

        At each point, the covariates are given a mean of zero and a length of one. A covariate that
        is constant there becomes zero.
        """
        present = np.ascontiguousarray(is_complete(values).T)
        filled = np.array(values.transpose(1, 2, 0), float, order="C")
        is_present = present[:, None]
        np.copyto(filled, 0, where=~is_present)
        y, raw_covariates = np.split(filled, [values.shape[2] - covariates], axis=1)
        if not covariates:
            return cls(y, raw_covariates, present)
        mean = raw_covariates.sum(axis=2, keepdims=True) / np.maximum(
            is_present.sum(axis=2, keepdims=True), 1
        )
        centred = (raw_covariates - mean) * is_present
        length = np.linalg.norm(centred, axis=2, keepdims=True)
        scaled = centred / np.where(length > 1e-6 * np.abs(mean), length, np.inf)
        return cls(np.ascontiguousarray(y), scaled, present)


class LeastSquares:
    """This fits a design matrix (K, P) and each point's covariates by generalised least squares.

    Scans of one `person` (K,) are taken to be correlated, and `scan_weights` (K,) are the inverses
    of the scans' variances. Without either, this is ordinary least squares.

    Points that have the same scans and no covariates of their own share one of U designs, and
    `pattern` (M,) says which. For each design, `present` (U, K) marks its scans, `columns`
    (U, P + C, K) holds its regressors, and `gram` is XᵀX of the whitened regressors. `basis`
    (U, P + C, K) is an orthonormal basis of the whitened regressors, and `root` (U, P + C, P + C)
    turns a fit to that basis into coefficients.
    """

    def __init__(
        self,
        design_matrix: Array,
        observations: Observations,
        person: Array | None = None,
        scan_weights: Array | None = None,
    ) -> None:
        _, covariates, present = observations
        first_point = self.pattern = np.arange(len(present))
        if not covariates.shape[1]:
            # Points share a design if their masks of present scans are the same bytes.
            bits = np.ascontiguousarray(np.packbits(present, axis=1))
            keys = bits.view(f"V{bits.shape[1]}")[:, 0]
            _, first_point, self.pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.present = present[first_point].astype(float)
        self._person = person
        self._scale = None if scan_weights is None else np.sqrt(scan_weights)
        if person is not None:
            # Subtracting this fraction of a person's sum from their scans decorrelates them.
            scans_of_person = np.maximum(sum_by(self.present, person)[:, person], 1)
            mean_scale = np.sqrt((1 - CORRELATION) / (1 + (scans_of_person - 1) * CORRELATION))
            self._fraction = (self.present * (1 - mean_scale) / scans_of_person)[:, None]
        self.columns = np.hstack([design_matrix.T * self.present[:, None], covariates[first_point]])
        whitened = self.whiten(self.columns, slice(None))
        self.gram = whitened @ whitened.mT
        self.root = inverse_root(self.gram)
        self.basis = self.root.mT @ whitened
        self.rank = self.root.any(axis=1).sum(axis=1)

    def at_points(self, matrices: Array) -> Array:
        """Return each point's matrix (M, ...) from the designs' (U, ...), or one to broadcast."""
        return matrices if len(matrices) == 1 else matrices[self.pattern]

    def whiten(self, values: Array, designs: slice | None = None) -> Array:
        """Return values (M, D, K) whose errors are uncorrelated and of equal variance.

        With `designs`, the values (U, D, K) belong to those designs and not to points.
        """
        if self._scale is not None:
            values = values * self._scale
        return self._decorrelate(values, designs)

    def weigh(self, whitened: Array) -> Array:
        """Return V⁻¹ y from the whitened values (M, D, K) of y, whose covariance is V."""
        scale = 1 if self._scale is None else self._scale
        return self._decorrelate(whitened) * scale

    def _decorrelate(self, values: Array, designs: slice | None = None) -> Array:
        """Remove the working correlation between each person's scans from values (..., K)."""
        if self._person is None:
            return values
        fraction = self._fraction[designs] if designs else self.at_points(self._fraction)
        return values - fraction * sum_by(values, self._person)[..., self._person]

    def fit(self, y: Array) -> tuple[Array, Array]:
        """Return the fit (M, D, P + C) to `basis`, and the whitened residuals (M, D, K)."""
        whitened = self.whiten(y)
        basis = self.at_points(self.basis)
        fit = np.einsum("mdk,mpk->mdp", whitened, basis)
        return fit, whitened - np.einsum("mdp,mpk->mdk", fit, basis)

    def coefficients(self, fit: Array) -> Array:
        """Return the regressors' coefficients (M, D, P + C), from a `fit` to `basis`."""
        return fit @ self.at_points(self.root).mT

    def padded(self, weights: Array) -> Array:
        """Extend a contrast's weights (Q, P) by zeros for the points' own covariates."""
        return np.pad(weights, [(0, 0), (0, self.gram.shape[1] - weights.shape[1])])

    def estimable(self, weights: Array) -> Array:
        """Return in which designs (U,) every row of a contrast's weights (Q, P) is estimable."""
        weights = self.padded(weights)
        error = weights @ self.root @ self.root.mT @ self.gram - weights
        return np.linalg.norm(error, axis=(1, 2)) < 1e-5 * np.linalg.norm(weights)

    @property
    def residual_dof(self) -> Array:
        """The residual degrees of freedom (M,): the number of scans less the rank of the design."""
        return (self.present.sum(axis=1) - self.rank)[self.pattern]


def inverse_root(gram: Array) -> Array:
    """Return R (..., P, P) such that R Rᵀ is the pseudo-inverse of a Gram matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    is_nonzero = eigenvalues > 1e-11 * eigenvalues[..., -1:]
    return eigenvectors * (is_nonzero / np.sqrt(np.where(is_nonzero, eigenvalues, 1)))[..., None, :]


def sum_by(values: Array, index: Array) -> Array:
    """Return the sums (..., G) of values (..., K) within the G groups that `index` (K,) numbers."""
    from scipy import sparse  # SciPy is slow to import, and checking a study can do without

    members = sparse.csr_array((np.ones(len(index)), (np.arange(len(index)), index)))
    return (values.reshape(-1, len(index)) @ members).reshape(*values.shape[:-1], members.shape[1])
