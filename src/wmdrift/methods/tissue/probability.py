"""The tissue probability maps are the mixture's prior, and are updated by equations 31 to 37.

The coefficients θ (X, Y, Z, K) sum to 1 in each voxel. The prior is θ, blurred as the level says,
read through cubic B-splines, and raised by a floor.
"""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.fields.channels import Channels
from wmdrift.fields.separable import separable_leading, smoothing_matrices
from wmdrift.methods.tissue import classes

FLOOR = 0.002  # so that a scan can show a tissue where no other had it
# The Dirichlet prior's α − 1 for each class. Where there are no data, it favours what is not brain.
_PRIOR_COUNTS = np.array([1e-4] * 3 + [3e-3] * 3, np.float32)


@dataclass(frozen=True, eq=False)
class ProbabilityMaps:
    """These are the maps θ at one `blur`, in mm, ready to be read at any point.

    `reader` interpolates the prior of each Gaussian, whose classes are `gaussian_classes` (G,).
    """

    theta: Image
    blur: float
    gaussian_classes: Array
    reader: Channels

    @classmethod
    def of(cls, theta: Image, blur: float, gaussian_classes: Array) -> "ProbabilityMaps":
        """Blur θ, raise it by the floor, and repeat each class for each of its Gaussians."""
        raised = Image(theta.data[..., None, :] + np.float32(FLOOR), theta.affine)
        by_class = Channels.of(raised, blur)
        table = by_class.table[:, : len(classes.NAMES)] @ _membership(gaussian_classes)
        reader = Channels(table, by_class.shape, by_class.to_voxel)
        return cls(theta, blur, gaussian_classes, reader)

    def __call__(self, points: Array) -> Array:
        """Return the priors (N, 16) at template points (N, 3), before the tissue weights."""
        return self.reader(points)[:, 0]

    def by_class(self, values: Array) -> Array:
        """Sum the Gaussians' values (N, 16) into their classes' (N, K)."""
        return values @ _membership(self.gaussian_classes).T

    def spread(self, points: Array, values: Array) -> Array:
        """Return the sums (X, Y, Z, C) of values (N, C) at points, over the template's voxels.

        Where the warp gathers more points, the sums are larger, which weighs them by the Jacobian.
        """
        sums = self.reader.spread(points, classes.in_lanes(values))
        return np.ascontiguousarray(sums[..., : values.shape[1]])

    def update_sums(self, points: Array, gamma: Array, weights: Array) -> Array:
        """Return one scan's sums (X, Y, Z, 2 K) for `updated_theta`, from γ (N, 16).

        The first K are the `gain` Σ γ / π, and the others the `loss` Σ w / wᵀπ, where π is the
        prior at each point and w the tissue weights.
        """
        prior = self(points)
        padded = classes.in_lanes(weights)
        gain = self.by_class(gamma / np.maximum(prior, 1e-9))
        loss = self.by_class(padded) / (prior @ padded)[:, None]
        return self.spread(points, np.hstack([gain, loss]))


def _membership(gaussian_classes: Array) -> Array:
    """Return the matrix (K, 16) that is 1 where a Gaussian belongs to a class."""
    return classes.in_lanes(gaussian_classes == np.arange(len(classes.NAMES))[:, None])


def log_prior(theta: Array) -> float:
    """Return the log of the Dirichlet prior of θ, Σ (α − 1) log θ, up to a constant."""
    return float(np.sum(_PRIOR_COUNTS * np.log(theta), dtype=float))


def from_counts(counts: Array) -> Array:
    """Return θ from the tissue that the cohort brings to each voxel (equation 34)."""
    counts = counts + _PRIOR_COUNTS
    return counts / counts.sum(axis=-1, keepdims=True)


def updated_theta(theta: Image, blur: float, total_sums: Array) -> Array:
    """Return a θ at which the bound is no lower, given all scans' `update_sums` added up.

    Equations 36 and 37 solve without the constraint and then rescale. Here the constraint's
    multiplier λ is solved for in each voxel, so that θ = gain / (loss + λ) sums to 1.
    """
    blurs = smoothing_matrices(theta.grid.shape, blur / theta.grid.voxel_size)
    sums = np.moveaxis(separable_leading(total_sums, [matrix.T for matrix in blurs]), -1, 0)
    gain, loss = np.split(np.ascontiguousarray(sums), 2)
    gain = gain * np.moveaxis(theta.data, -1, 0) + _PRIOR_COUNTS[:, None, None, None]
    loss -= loss.min(axis=0)
    multiplier = np.max(gain - loss, axis=0)
    for _ in range(8):  # Newton's method on the reciprocal of the sum, which rises from below
        estimate = gain / (loss + multiplier)
        total = estimate.sum(axis=0)
        multiplier += total * (total - 1) / np.sum(estimate / (loss + multiplier), axis=0)
    return np.ascontiguousarray(np.moveaxis(estimate / total, 0, -1))
