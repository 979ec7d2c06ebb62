"""A low-rank basis for displacements under a Gaussian kernel (equation 6b)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from wmdrift.core.arrays import Array

TOLERANCE = 1e-3  # the largest error in any entry of the kernel matrix G
MAX_RANK = 2000


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions Φ(x) with Φ(x) · Φ(y) ≈ exp(−|x − y|² / 2 width²) around the template.

    A displacement v = Φ a then has the roughness φ(v) = |a|². `pivots` (r, 3) are template
    points in mm, and `factor` (r, r) is the Cholesky factor of their kernel matrix.
    """

    pivots: Array
    factor: Array
    width: float

    @classmethod
    def around(cls, points: Array, width: float) -> "Basis":
        """Return the basis that reproduces the kernel among points (M, 3) to within `TOLERANCE`.

        It comes from a pivoted Cholesky factorisation, which never forms the M x M matrix, and
        stops at `MAX_RANK`.
        """
        rows = np.empty((min(len(points), MAX_RANK), len(points)))
        residual_diagonal = np.ones(len(points))
        pivots: list[int] = []
        while len(pivots) < len(rows) and residual_diagonal.max() > TOLERANCE:
            # Far points tie at 1. Taking the first that is near the maximum keeps rounding
            # from deciding among them.
            pivot = int(np.argmax(residual_diagonal > 0.9 * residual_diagonal.max()))
            rank = len(pivots)
            row = _kernel(points[[pivot]], points, width)[0] - rows[:rank, pivot] @ rows[:rank]
            rows[rank] = row / np.sqrt(residual_diagonal[pivot])
            residual_diagonal -= rows[rank] ** 2
            pivots.append(pivot)
        return cls(points[pivots], np.tril(rows[: len(pivots), pivots].T), width)

    def __len__(self) -> int:
        return len(self.pivots)

    def __call__(self, points: Array) -> Array:
        """Return Φ (r, P) at any points (P, 3); it fades to zero far from the template."""
        return solve_triangular(self.factor, _kernel(self.pivots, points, self.width), lower=True)

    def slope(self, coefficients: Array, points: Array) -> Array:
        """Return the derivative dv/dx (P, 3, 3) of a displacement, at points (P, 3).

        With `coefficients` (3, r) rewritten as weights w_i of the kernels k_i at the pivots p_i,
        dv/dx = Σ_i k_i(x) w_i (p_i − x)ᵀ / width².
        """
        weights = solve_triangular(self.factor.T, coefficients.T)
        kernel = _kernel(points, self.pivots, self.width)
        pivot_terms = kernel @ (weights[:, :, None] * self.pivots[:, None]).reshape(-1, 9)
        point_terms = (kernel @ weights)[:, :, None] * points[:, None]
        return (pivot_terms.reshape(-1, 3, 3) - point_terms) / self.width**2


def _kernel(first: Array, second: Array, width: float) -> Array:
    """Return the Gaussian kernel (A, B) between points (A, 3) and (B, 3). `width` is its SD."""
    return np.exp(cdist(first, second, "sqeuclidean") / (-2 * width**2))
