"""Smoothness priors on vector fields: Gaussian kernels, and an elastic differential operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, threads
from wmdrift.fields.separable import separable


def cosine_waves(shape: Sequence[int], step: Array, shortest: float) -> tuple[list[Array], Array]:
    """Return each axis's orthonormal cosines, down to `shortest` mm, and their products' |k|².

    `step` (3,) is the voxel size, and k is in radians per mm.
    """
    waves, squares = [], []
    for n, size in zip(shape, step, strict=True):
        order = np.arange(min(n, int(2 * n * size / shortest) + 1))
        wave = np.cos(np.pi * np.outer(np.arange(n) + 0.5, order) / n)
        waves.append((wave / np.linalg.norm(wave, axis=0)).astype(np.float32))
        squares.append((np.pi * order / (n * size)) ** 2)
    return waves, np.asarray(sum(np.ix_(*squares)))


@dataclass(frozen=True, eq=False)
class Cosines:
    """The square root of a Gaussian kernel: coefficients from N(0, I) give its prior's fields."""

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
        """The kernel sums size² exp(−d² / 2 width²) over `scales`, of (size, width) in mm."""
        waves, square = cosine_waves(shape, np.full(3, step), shortest)
        power = sum(
            size**2 * (np.sqrt(2 * np.pi) * width / step) ** 3 * np.exp(-square * width**2 / 2)
            for size, width in scales
        )
        return cls(waves, np.sqrt(power).astype(np.float32))

    def pooled(self, size: int) -> "Cosines":
        """Return the basis whose fields are the means of this one's, in cubes of `size` voxels."""
        means = (
            [part.mean(axis=0) for part in np.split(waves, range(size, len(waves), size))]
            for waves in self.waves
        )
        return Cosines(list(map(np.array, means)), self.amplitude)

    def field(self, coefficients: Array) -> Array:
        """Turn coefficients (..., 3, A, B, C) into displacements (..., 3, X, Y, Z) in mm."""
        return separable(self.amplitude * coefficients, self.waves)

    def adjoint(self, field: Array) -> Array:
        return self.amplitude * separable(field, [wave.T for wave in self.waves])


@dataclass(frozen=True, eq=False)
class Elastic:
    """The operator L†L on periodic fields (X, Y, Z, 3), by its Fourier symbol a I + b k kᵀ."""

    level: Array  # a
    bulk: float  # b
    waves: tuple[Array, ...]  # k, along each axis

    @classmethod
    def on(cls, shape: Sequence[int], step: float, weights: Sequence[float]) -> "Elastic":
        """`weights` are of absolute, membrane, bending, shear and divergence energy, per mm³.

        Fields are in voxels of `step` mm, and ⟨v, L†L v⟩ is the integral of the energy.
        """
        absolute, membrane, bending, shear, divergence = np.multiply(weights, step**5)
        turns = [*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2])]
        square = sum(np.ix_(*((2 * np.sin(np.pi * f) / step) ** 2 for f in turns)))
        level = absolute + (membrane + shear) * square + bending * square**2
        waves = tuple((np.sin(2 * np.pi * f) / step).astype(np.float32) for f in turns)
        return cls(level.astype(np.float32), shear + divergence, waves)

    def __call__(self, velocity: Array) -> Array:
        """Return the momentum of a velocity."""
        return self._filter(velocity, 0.0, False)

    def solve(self, momentum: Array, shift: float = 0.0) -> Array:
        """Return (L†L + shift I)⁻¹ momentum; with no shift, that is the kernel."""
        return self._filter(momentum, shift, True)

    def _filter(self, field: Array, shift: float, inverse: bool) -> Array:
        from scipy import fft

        how = {"axes": (0, 1, 2), "workers": threads()}
        spectrum = fft.rfftn(field.astype(np.float32, copy=False), **how)
        symbol = (self.level, self.bulk, self.waves, float(shift), inverse)
        in_ranges(_scale, len(spectrum), spectrum, *symbol)
        return fft.irfftn(spectrum, field.shape[:3], overwrite_x=True, **how)


@compiled
def _scale(
    start: int,
    stop: int,
    spectrum: Array,
    level: Array,
    bulk: float,
    waves: tuple[Array, ...],
    shift: float,
    inverse: bool,
) -> None:
    for i in range(start, stop):
        for j in range(spectrum.shape[1]):
            for k in range(spectrum.shape[2]):
                x, y, z, a, b = waves[0][i], waves[1][j], waves[2][k], level[i, j, k] + shift, bulk
                if inverse:  # Sherman and Morrison
                    a, b = 1 / a, -b / (a * (a + b * (x * x + y * y + z * z)))
                u, v, w = spectrum[i, j, k, 0], spectrum[i, j, k, 1], spectrum[i, j, k, 2]
                real = b * (x * u.real + y * v.real + z * w.real)
                imag = b * (x * u.imag + y * v.imag + z * w.imag)
                spectrum[i, j, k, 0] = complex(a * u.real + x * real, a * u.imag + x * imag)
                spectrum[i, j, k, 1] = complex(a * v.real + y * real, a * v.imag + y * imag)
                spectrum[i, j, k, 2] = complex(a * w.real + z * real, a * w.imag + z * imag)
