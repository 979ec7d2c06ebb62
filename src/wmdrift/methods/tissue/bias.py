"""The multiplicative bias field is the exponential of a sum of cosines (equations 20 to 22)."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.fields.matching import Samples
from wmdrift.fields.priors import cosine_waves
from wmdrift.fields.separable import separable

_STIFFNESS = 1e5  # mm⁴, of the squared Laplacian at each sample
_CONSTANT_PRECISION = (
    1e3  # the precision of the constant term, which the Gaussians' means would mimic
)


@dataclass(frozen=True, eq=False)
class Bias:
    """This is the cosine basis on a scan's samples, with the prior of its coefficients.

    `waves` holds the cosines along each axis, and `precision` (A, B, C) that of each coefficient.
    """

    samples: Samples
    waves: list[Array]
    precision: Array

    @classmethod
    def on(cls, samples: Samples, cutoff: float, weight: float) -> "Bias":
        """Return the basis of wavelengths down to `cutoff` mm. `weight` scales its stiffness."""
        waves, frequency_square = cosine_waves(samples.grid.shape, samples.grid.voxel_size, cutoff)
        precision = np.where(
            frequency_square > 0, weight * _STIFFNESS * frequency_square**2, _CONSTANT_PRECISION
        )
        return cls(samples, waves, precision)

    def field(self, coefficients: Array) -> Array:
        """Return the log of the correction (D, X, Y, Z), from coefficients (D, A, B, C)."""
        return separable(coefficients.astype(np.float32), self.waves)

    def __call__(self, coefficients: Array) -> Array:
        """Return the log of the correction at the samples, (D, N)."""
        return self.field(coefficients).reshape(len(coefficients), -1).take(self.samples.flat, 1)

    def log_prior(self, coefficients: Array) -> float:
        """Return the log of the coefficients' Gaussian prior, up to a constant."""
        return -float(np.sum(self.precision * coefficients**2)) / 2

    def gradient(self, coefficients: Array, slope: Array) -> Array:
        """Return the bound's gradient, from the data's `slope` (D, N) along each log correction."""
        sums = separable(self._dense(slope), [wave.T for wave in self.waves])
        return sums - self.precision * coefficients

    def step(self, coefficients: Array, slope: Array, curvature: Array) -> Array:
        """Return the Gauss-Newton step (D, A, B, C), from the data's derivatives (D, N)."""
        products = [
            (wave[:, :, None] * wave[:, None]).reshape(len(wave), -1).T for wave in self.waves
        ]
        size = self.precision.size
        shape = np.repeat(self.precision.shape, 2)
        hessian = separable(self._dense(curvature), products).reshape(-1, *shape)
        hessian = hessian.transpose(0, 1, 3, 5, 2, 4, 6).reshape(-1, size, size).astype(float)
        hessian += np.diag(self.precision.ravel() + 1e-5 * hessian.max())
        gradient = self.gradient(coefficients, slope).reshape(-1, size, 1)
        return np.linalg.solve(hessian, gradient).reshape(coefficients.shape)

    def _dense(self, values: Array) -> Array:
        """Return values (D, N) on the samples' grid, (D, X, Y, Z), with zero elsewhere."""
        dense = np.zeros((len(values), *self.samples.grid.shape), np.float32)
        dense.reshape(len(values), -1)[:, self.samples.flat] = values
        return dense
