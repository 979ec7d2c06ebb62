"""Define smoothness priors on vector fields: Gaussian kernels, and an elastic operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, threads
from wmdrift.fields.separable import separable


def cosine_waves(shape: Sequence[int], step: Array, shortest: float) -> tuple[list[Array], Array]:
    """Return a cosine basis for each axis of a grid, and |k|² (A, B, C) of the bases' products.

    Each basis has orthonormal columns, with wavelengths down to `shortest` mm. `step` (3,) is the
    voxel size, and the wave vector k is in radians per mm.
    """
    waves, squared_frequencies = [], []
    for n, voxel_size in zip(shape, step, strict=True):
        order = np.arange(min(n, int(2 * n * voxel_size / shortest) + 1))
        wave = np.cos(np.pi * np.outer(np.arange(n) + 0.5, order) / n)
        waves.append((wave / np.linalg.norm(wave, axis=0)).astype(np.float32))
        squared_frequencies.append((np.pi * order / (n * voxel_size)) ** 2)
    return waves, np.asarray(sum(np.ix_(*squared_frequencies)))


@dataclass(frozen=True, eq=False)
class Cosines:
    """Cosines are the square root of a Gaussian kernel, in a separable cosine basis.

    Coefficients drawn from N(0, I) give fields whose covariance is the kernel. `waves` holds the
    basis of each axis, and `amplitude` (A, B, C) is the square root of the kernel's spectrum.
    """

    waves: list[Array]
    amplitude: Array

    @classmethod
    def on(
        cls,
        shape: Sequence[int],
        step: float,
        scales: Sequence[tuple[float, float]],
        shortest: float,
    ) -> "Cosines":
        """Return the basis of a sum of Gaussian kernels, on a grid with voxels of `step` mm.

        The kernel at a distance d is Σ size² exp(−d² / 2 width²), over the (size, width) in
        `scales`, in mm. Waves shorter than `shortest` mm are left out.
        """
        waves, k_squared = cosine_waves(shape, np.full(3, step), shortest)
        power = sum(
            size**2 * (np.sqrt(2 * np.pi) * width / step) ** 3 * np.exp(-k_squared * width**2 / 2)
            for size, width in scales
        )
        return cls(waves, np.sqrt(power).astype(np.float32))

    def pooled(self, size: int) -> "Cosines":
        """Return the basis whose fields are the means of this one's, in cubes of `size` voxels."""
        pooled_waves = []
        for waves in self.waves:
            groups = np.split(waves, range(size, len(waves), size))
            pooled_waves.append(np.array([group.mean(axis=0) for group in groups]))
        return Cosines(pooled_waves, self.amplitude)

    def field(self, coefficients: Array) -> Array:
        """Turn coefficients (..., 3, A, B, C) into displacements (..., 3, X, Y, Z) in mm."""
        return separable(self.amplitude * coefficients, self.waves)

    def adjoint(self, field: Array) -> Array:
        """Apply the transpose of `Cosines.field`, from (..., 3, X, Y, Z) to (..., 3, A, B, C)."""
        return self.amplitude * separable(field, [wave.T for wave in self.waves])


@dataclass(frozen=True, eq=False)
class Elastic:
    """The elastic operator L†L acts on periodic fields (X, Y, Z, 3).

    Its Fourier symbol is a I + b k kᵀ.
    """

    level: Array  # a
    bulk: float  # b
    waves: tuple[Array, ...]  # k, along each axis

    @classmethod
    def on(cls, shape: Sequence[int], step: float, weights: Sequence[float]) -> "Elastic":
        """Return the operator on a grid of `shape`, for fields in voxels of `step` mm.

        `weights` are those of absolute, membrane, bending, shear and divergence energy, per mm³.
        ⟨v, L†L v⟩ is the integral of the energy.
        """
        absolute, membrane, bending, shear, divergence = np.multiply(weights, step**5)
        frequencies = [*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2])]
        second_differences = [(2 * np.sin(np.pi * f) / step) ** 2 for f in frequencies]
        laplacian = sum(np.ix_(*second_differences))  # the symbol of −∇²
        level = absolute + (membrane + shear) * laplacian + bending * laplacian**2
        waves = tuple((np.sin(2 * np.pi * f) / step).astype(np.float32) for f in frequencies)
        return cls(level.astype(np.float32), shear + divergence, waves)

    def __call__(self, velocity: Array) -> Array:
        """Return the momentum L†L v of a velocity v."""
        return self._filter(velocity, shift=0.0, inverse=False)

    def solve(self, momentum: Array, shift: float = 0.0) -> Array:
        """Return (L†L + shift I)⁻¹ momentum. With no shift, that is the momentum's velocity."""
        return self._filter(momentum, shift, inverse=True)

    def _filter(self, field: Array, shift: float, inverse: bool) -> Array:
        """Apply L†L + shift I, or its inverse, to a field through the FFT."""
        from scipy import fft

        options = {"axes": (0, 1, 2), "workers": threads()}
        spectrum = fft.rfftn(field.astype(np.float32, copy=False), **options)
        symbol = (self.level, self.bulk, self.waves, float(shift), inverse)
        in_ranges(_apply_symbol, len(spectrum), spectrum, *symbol)
        return fft.irfftn(spectrum, field.shape[:3], overwrite_x=True, **options)


@compiled
def _apply_symbol(
    start: int,
    stop: int,
    spectrum: Array,
    level: Array,
    bulk: float,
    waves: tuple[Array, ...],
    shift: float,
    inverse: bool,
) -> None:
    """Multiply each vector of a spectrum, in place, by (a + shift) I + b k kᵀ or its inverse."""
    for i in range(start, stop):
        for j in range(spectrum.shape[1]):
            for k in range(spectrum.shape[2]):
                x, y, z = waves[0][i], waves[1][j], waves[2][k]
                a, b = level[i, j, k] + shift, bulk
                if inverse:  # by the Sherman–Morrison formula, the inverse has the same form
                    a, b = 1 / a, -b / (a * (a + b * (x * x + y * y + z * z)))
                u, v, w = spectrum[i, j, k, 0], spectrum[i, j, k, 1], spectrum[i, j, k, 2]
                real = b * (x * u.real + y * v.real + z * w.real)
                imag = b * (x * u.imag + y * v.imag + z * w.imag)
                spectrum[i, j, k, 0] = complex(a * u.real + x * real, a * u.imag + x * imag)
                spectrum[i, j, k, 1] = complex(a * v.real + y * real, a * v.imag + y * imag)
                spectrum[i, j, k, 2] = complex(a * w.real + z * real, a * w.imag + z * imag)
