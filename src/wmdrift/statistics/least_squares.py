"""One linear model, fitted at many points, where any scan may be missing at any point."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array

# Between one person's scans. It weighs people with few scans against those with many; the
# sandwich variance is right whatever the true correlation.
CORRELATION = 0.75

Blocks = Callable[[], Iterable[Array]]
"""Gives values (K, m, D + C) for one run of points after another; see `Observations.of`."""


def complete(values: Array) -> Array:
    """Say where (...) all of the values (..., D) are known."""
    return reduce(np.logical_and, np.isfinite(np.moveaxis(values, -1, 0)))


class Observations(NamedTuple):
    """The tested values `y` (M, D, K) and the `covariates` (M, C, K) that differ between points.

    Both are zero where a scan is not `present` (M, K).
    """

    y: Array
    covariates: Array
    present: Array

    @classmethod
    def of(cls, values: Array, covariates: int = 0) -> "Observations":
        """Arrange values (K, M, D + C), whose last C are the covariates and NaN means missing.

        At each point, the covariates are given a mean of zero and a length of one.
        """
        present = np.ascontiguousarray(complete(values).T)
        filled = np.array(values.transpose(1, 2, 0), float, order="C")
        known = present[:, None]
        np.copyto(filled, 0, where=~known)
        y, raw = np.split(filled, [values.shape[2] - covariates], axis=1)
        if not covariates:
            return cls(y, raw, present)
        mean = raw.sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2, keepdims=True), 1)
        centred = (raw - mean) * known
        length = np.linalg.norm(centred, axis=2, keepdims=True)
        scaled = centred / np.where(length > 1e-6 * np.abs(mean), length, np.inf)
        return cls(np.ascontiguousarray(y), scaled, present)


class LeastSquares:
    """Generalised least squares on a design matrix (K, P), and on each point's own covariates.

    Scans of one `person` (K,) are taken to be correlated, and `scan_weights` (K,) are the inverses
    of their variances; without those, this is ordinary least squares.

    Points with the same scans and no covariates of their own share one of U designs, and
    `pattern` (M,) says which. For each design, `present` (U, K) marks its scans, `basis`
    (U, P + C, K) is its whitened columns made orthonormal, and `root` (U, P + C, P + C) turns a fit
    to that basis into coefficients.
    """

    def __init__(
        self,
        design_matrix: Array,
        observations: Observations,
        person: Array | None = None,
        scan_weights: Array | None = None,
    ) -> None:
        _, covariates, present = observations
        first = self.pattern = np.arange(len(present))
        if not covariates.shape[1]:
            bits = np.ascontiguousarray(np.packbits(present, axis=1))
            keys = bits.view(f"V{bits.shape[1]}")[:, 0]
            _, first, self.pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.present, self._person = present[first].astype(float), person
        self._scale = None if scan_weights is None else np.sqrt(scan_weights)
        if person is not None:
            count = np.maximum(sums(self.present, person)[:, person], 1)
            shrunk = np.sqrt((1 - CORRELATION) / (1 + (count - 1) * CORRELATION))
            self._pull = (self.present * (1 - shrunk) / count)[:, None]
        self.columns = np.hstack([design_matrix.T * self.present[:, None], covariates[first]])
        white = self.whiten(self.columns, slice(None))
        self.gram = white @ white.mT
        self.root = inverse_root(self.gram)
        self.basis = self.root.mT @ white
        self.rank = self.root.any(axis=1).sum(axis=1)

    def at_points(self, matrices: Array) -> Array:
        """Give each point the matrix (U, ...) of its design. A single one is left to broadcast."""
        return matrices if len(matrices) == 1 else matrices[self.pattern]

    def whiten(self, values: Array, designs: slice | None = None) -> Array:
        """Make errors independent and alike in values (M, D, K), or in (U, D, K) of `designs`."""
        return self._decorrelate(values if self._scale is None else values * self._scale, designs)

    def weigh(self, white: Array) -> Array:
        """Turn whitened values (M, D, K) into the values times the inverse of their covariance."""
        return self._decorrelate(white) * (1 if self._scale is None else self._scale)

    def _decorrelate(self, values: Array, designs: slice | None = None) -> Array:
        if self._person is None:
            return values
        pull = self._pull[designs] if designs else self.at_points(self._pull)
        return values - pull * sums(values, self._person)[..., self._person]

    def fit(self, y: Array) -> tuple[Array, Array]:
        """Return the fit (M, D, P + C) to `basis`, and the whitened residuals (M, D, K)."""
        white, basis = self.whiten(y), self.at_points(self.basis)
        fit = np.einsum("mdk,mpk->mdp", white, basis)
        return fit, white - np.einsum("mdp,mpk->mdk", fit, basis)

    def coefficients(self, fit: Array) -> Array:
        return fit @ self.at_points(self.root).mT

    def padded(self, weights: Array) -> Array:
        """Extend a contrast's weights (Q, P) by zeros for the points' own covariates."""
        return np.pad(weights, [(0, 0), (0, self.gram.shape[1] - weights.shape[1])])

    def estimable(self, weights: Array) -> Array:
        """Say in which designs (U,) the scans determine all of a contrast's weights (Q, P)."""
        weights = self.padded(weights)
        miss = weights @ self.root @ self.root.mT @ self.gram - weights
        return np.linalg.norm(miss, axis=(1, 2)) < 1e-5 * np.linalg.norm(weights)

    @property
    def residual_dof(self) -> Array:
        """The number of scans less that of coefficients, at each point (M,)."""
        return (self.present.sum(axis=1) - self.rank)[self.pattern]


def inverse_root(gram: Array) -> Array:
    """Return R (..., P, P) such that R Rᵀ is the pseudo-inverse of a Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-11 * values[..., -1:]
    return vectors * (kept / np.sqrt(np.where(kept, values, 1)))[..., None, :]


def sums(values: Array, index: Array) -> Array:
    """Add up values (..., K) by `index` (K,), giving (..., G)."""
    from scipy import sparse  # which checking a study need not wait for

    members = sparse.csr_array((np.ones(len(index)), (np.arange(len(index)), index)))
    return (values.reshape(-1, len(index)) @ members).reshape(*values.shape[:-1], members.shape[1])
