"""A low-rank basis for displacements under a Gaussian kernel (equation 6b)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from wmdrift.core.arrays import Array

TOLERANCE = 1e-3  # the largest error in any entry of G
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
        """Build it for points (M, 3) by pivoted Cholesky, which never forms the M x M matrix."""
        rows = np.empty((min(len(points), MAX_RANK), len(points)))
        unexplained = np.ones(len(points))
        chosen: list[int] = []
        while len(chosen) < len(rows) and unexplained.max() > TOLERANCE:
            # Far points tie at 1; the slack lets their numbering decide, not the rounding.
            pivot, rank = int(np.argmax(unexplained > 0.9 * unexplained.max())), len(chosen)
            row = _kernel(points[[pivot]], points, width)[0] - rows[:rank, pivot] @ rows[:rank]
            rows[rank] = row / np.sqrt(unexplained[pivot])
            unexplained -= rows[rank] ** 2
            chosen.append(pivot)
        return cls(points[chosen], np.tril(rows[: len(chosen), chosen].T), width)

    def __len__(self) -> int:
        return len(self.pivots)

    def __call__(self, points: Array) -> Array:
        """Return Φ (r, P) at any points (P, 3); it fades to zero far from the template."""
        return solve_triangular(self.factor, _kernel(self.pivots, points, self.width), lower=True)

    def slope(self, coefficients: Array, points: Array) -> Array:
        """Return dv/dx (P, 3, 3) for `coefficients` (3, r), at points (P, 3)."""
        weights = solve_triangular(self.factor.T, coefficients.T)
        kernel = _kernel(points, self.pivots, self.width)
        pulls = kernel @ (weights[:, :, None] * self.pivots[:, None]).reshape(-1, 9)
        return (
            pulls.reshape(-1, 3, 3) - (kernel @ weights)[:, :, None] * points[:, None]
        ) / self.width**2


def _kernel(first: Array, second: Array, width: float) -> Array:
    return np.exp(cdist(first, second, "sqeuclidean") / (-2 * width**2))
