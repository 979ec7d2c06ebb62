"""This computes a scan's log evidence under the warped template, and its derivatives.

It follows Appendices A and B. The responsibilities are kept at their optimum, so the gradient is
that of equations A.2 and B.3.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges
from wmdrift.fields import lanes
from wmdrift.fields.channels import Channels, read_world
from wmdrift.methods.tissue.classes import in_lanes

SYMMETRIC = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])  # a Hessian's columns in `derivatives`


@dataclass(frozen=True, eq=False)
class Match:
    """A match is the log evidence, `value`, with its derivatives by each point's position.

    `derivatives` (N, 9) holds the gradient and then the curvature. The curvature is the Fisher
    information plus the gradient's square, which shortens the step of a voxel that the template
    does not expect.
    """

    value: float
    derivatives: Array


@dataclass(frozen=True, eq=False)
class Matcher:
    """Compares a scan's likelihoods (N, 16) and tissue weights (G,) with the template's priors."""

    template: Channels
    likelihood: Array
    weights: Array

    def __call__(self, points: Array) -> Match:
        """Return the log evidence when the voxels lie at template points (N, 3), in mm."""
        out = np.empty((len(points), 9), np.float32)
        arguments = self.template.parts, points, self.likelihood, in_lanes(self.weights[None])
        return Match(sum(in_ranges(_match, len(points), *arguments, out)), out)


@compiled
def _match(
    start: int, stop: int, parts: Any, points: Array, likelihood: Array, weights: Array, out: Array
) -> float:
    """Return Σ log(Σ w π L / Σ w π) over a range of points, and put its derivatives in `out`.

    The inner sums are over the Gaussians, with tissue weights w, priors π and likelihoods L.
    """
    total = 0.0
    scratch = np.empty((3, 8), np.float32)
    weight = lanes.load(weights, 0, 0)
    for n in range(start, stop):
        prior, dx, dy, dz = read_world(parts, points[n, 0], points[n, 1], points[n, 2], scratch)
        weighted = prior * weight
        joint = weighted * lanes.load(likelihood, n, 0)
        joint_sum, prior_sum = lanes.total(joint), lanes.total(weighted)
        total += np.log(joint_sum / prior_sum)
        gamma = joint / joint_sum
        normalised = weighted / prior_sum
        # dx, dy and dz become the derivatives of the log of each normalised prior.
        inverse = 1 / lanes.maximum(prior, 1e-9)
        dx, dy, dz = dx * inverse, dy * inverse, dz * inverse
        dx -= lanes.total(normalised * dx)
        dy -= lanes.total(normalised * dy)
        dz -= lanes.total(normalised * dz)
        x, y, z = lanes.total(gamma * dx), lanes.total(gamma * dy), lanes.total(gamma * dz)
        out[n, 0], out[n, 1], out[n, 2] = x, y, z
        out[n, 3] = x * x + lanes.total(normalised * dx * dx)
        out[n, 4] = x * y + lanes.total(normalised * dx * dy)
        out[n, 5] = x * z + lanes.total(normalised * dx * dz)
        out[n, 6] = y * y + lanes.total(normalised * dy * dy)
        out[n, 7] = y * z + lanes.total(normalised * dy * dz)
        out[n, 8] = z * z + lanes.total(normalised * dz * dz)
    return total
