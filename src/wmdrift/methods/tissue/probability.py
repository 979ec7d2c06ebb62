"""The tissue probability maps: reading them, and their Dirichlet update (equations 31 to 37).

The coefficients θ (X, Y, Z, K) sum to 1 in each voxel. The prior is θ, blurred as the level says,
read through cubic B-splines, and raised by a floor.
"""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.fields.channels import Channels
from wmdrift.fields.separable import across, smoothing_matrices
from wmdrift.methods.tissue import classes

FLOOR = 0.002  # so that a scan can show a tissue where no other had it
_COUNTS = np.array([1e-4] * 3 + [3e-3] * 3, np.float32)  # α − 1: with no data, there is no brain


@dataclass(frozen=True, eq=False)
class Atlas:
    """`reader` gives the prior of each Gaussian, whose classes are `owners` (G,)."""

    theta: Image
    blur: float
    owners: Array
    reader: Channels

    @classmethod
    def of(cls, theta: Image, blur: float, owners: Array) -> "Atlas":
        raised = Image(theta.data[..., None, :] + np.float32(FLOOR), theta.affine)
        plain = Channels.of(raised, blur)
        table = plain.table[:, : len(classes.NAMES)] @ _members(owners)
        return cls(theta, blur, owners, Channels(table, plain.shape, plain.to_voxel))

    def __call__(self, points: Array) -> Array:
        """Return the priors (N, 16) at template points (N, 3), before the tissue weights."""
        return self.reader(points)[:, 0]

    def by_class(self, values: Array) -> Array:
        """Sum lanes (N, 16) into classes (N, K)."""
        return values @ _members(self.owners).T

    def pushed(self, points: Array, values: Array) -> Array:
        """Spread values (N, C) over the template's voxels, which weighs them by the Jacobian."""
        sums = self.reader.spread(points, classes.in_lanes(values))
        return np.ascontiguousarray(sums[..., : values.shape[1]])

    def share(self, points: Array, gamma: Array, weights: Array) -> Array:
        """Return one scan's sums (X, Y, Z, 2 K) for `improved`, from responsibilities (N, 16)."""
        prior, padded = self(points), classes.in_lanes(weights)
        gain = self.by_class(gamma / np.maximum(prior, 1e-9))
        loss = self.by_class(padded) / (prior @ padded)[:, None]
        return self.pushed(points, np.hstack([gain, loss]))


def _members(owners: Array) -> Array:
    return classes.in_lanes(owners == np.arange(len(classes.NAMES))[:, None])


def log_prior(theta: Array) -> float:
    return float(np.sum(_COUNTS * np.log(theta), dtype=float))


def from_counts(counts: Array) -> Array:
    """Return θ from the tissue that the cohort brings to each voxel (equation 34)."""
    counts = counts + _COUNTS
    return counts / counts.sum(axis=-1, keepdims=True)


def improved(theta: Image, blur: float, shares: Array) -> Array:
    """Return a θ at which the bound is no lower, given the sum of the scans' shares.

    Equations 36 and 37 solve without the constraint and then rescale. Here the constraint's
    multiplier λ is solved for in each voxel, so that θ = gain / (loss + λ) sums to 1.
    """
    blurs = smoothing_matrices(theta.grid.shape, blur / theta.grid.voxel_size)
    sums = np.moveaxis(across(shares, [matrix.T for matrix in blurs]), -1, 0)
    gain, loss = np.split(np.ascontiguousarray(sums), 2)
    gain = gain * np.moveaxis(theta.data, -1, 0) + _COUNTS[:, None, None, None]
    loss -= loss.min(axis=0)
    multiplier = np.max(gain - loss, axis=0)
    for _ in range(8):  # Newton's method on the reciprocal of the sum, which rises from below
        new = gain / (loss + multiplier)
        total = new.sum(axis=0)
        multiplier += total * (total - 1) / np.sum(new / (loss + multiplier), axis=0)
    return np.ascontiguousarray(np.moveaxis(new / total, 0, -1))
