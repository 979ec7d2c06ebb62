"""The BFOR basis represents the signal in q-space (equations 1 to 3). q is in cycles per mm."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import optimize
from scipy.special import spherical_jn

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Image
from wmdrift.core.series import B0, Series, shells
from wmdrift.fields import sphere

MAX_RADIAL_ORDER = 6  # as in the paper
_SMOOTHNESS = 1e-4  # the weight of ∫ |∇²E|², with the cut-off as the unit of q
_DAMPING = 10.0  # a factor on that weight for the anisotropic terms, in a damped fit
_B_MARGIN = 1.1  # times the basis's highest b; no volume above that is fitted
_B0_WEIGHT = 100  # of all b=0 volumes together in the fit, where each other volume has 1


def require_shells(values: Array) -> list[float]:
    """Return the b-value of each shell, or refuse a table that has only one."""
    b_values = [float(values[shell].mean()) for shell in shells(values)]
    if len(b_values) < 2:
        raise InputError(
            f"has a single shell, at b = {b_values[0]:.0f} s/mm², and 'hydi' needs two or more. "
            "Use the method 'lor', which aligns one shell."
        )
    return b_values


@dataclass(frozen=True)
class Basis:
    """A basis has N = `radial_order` radial functions for each of the 15 spherical harmonics.

    It serves b-values up to `max_b` s/mm², at a `diffusion_time` in seconds. All of its functions
    are zero from the radius `cutoff` (the paper's τ).
    """

    radial_order: int
    max_b: float
    diffusion_time: float

    @classmethod
    def for_tables(
        cls, tables: Iterable[Array], diffusion_time: float, radial_order: int = 0
    ) -> "Basis":
        """Return the basis that all these tables of b-values support.

        Its highest b is the one that all tables reach, but leaves each of them two shells. Unless
        `radial_order` is given, each shell determines one radial function, and b = 0 one more.
        """
        shell_lists = [require_shells(values) for values in tables]
        reached_by_all = min(b_values[-1] for b_values in shell_lists)
        max_b = max(reached_by_all, *(b_values[1] for b_values in shell_lists))
        shell_count = min(sum(b <= _B_MARGIN * max_b for b in b_values) for b_values in shell_lists)
        return cls(radial_order or min(shell_count + 1, MAX_RADIAL_ORDER), max_b, diffusion_time)

    def fitted_shells(self, values: Array) -> list[float]:
        """Return the b-value of each of a table's shells that a fit in this basis uses."""
        return [b for b in require_shells(values) if b <= _B_MARGIN * self.max_b]

    def radius(self, values: Array | float) -> Array:
        """Return |q| of b-values, from b = 4π² q² t."""
        return np.sqrt(np.asarray(values) / self.diffusion_time) / (2 * np.pi)

    @cached_property
    def cutoff(self) -> float:
        """The radius τ is one radial step past the last shell, so no shell is forced to zero."""
        return float(self.radius(self.max_b)) * (1 + 1 / max(self.radial_order - 1, 2))

    @cached_property
    def roots(self) -> Array:
        """The roots α (N, 15) are the zeros of each harmonic order's spherical Bessel function."""
        zeros = [np.pi * np.arange(1.0, self.radial_order + 5)]
        for order in range(1, 5):  # each order's zeros lie between those of the one before
            spans = pairwise(zeros[-1])
            zeros.append(np.array([optimize.brentq(_bessel, *span, (order,)) for span in spans]))
        return np.array([zeros[order][: self.radial_order] for order in sphere.ORDERS]).T

    def radial(self, radius: Array) -> Array:
        """Return the radial parts (V, N, 15) at |q| (V,), which have unit norm in the ball."""
        norm = np.sqrt(2 / self.cutoff**3) / np.abs(spherical_jn(sphere.ORDERS + 1, self.roots))
        relative = (radius / self.cutoff)[:, None, None]
        return norm * spherical_jn(sphere.ORDERS, self.roots * relative) * (relative < 1)

    def design(self, values: Array, directions: Array) -> Array:
        """Return the design matrix Ψ (V, N × 15) at b-values (V,) and unit vectors (V, 3)."""
        weighted = values > B0
        angular = sphere.harmonics(np.where(weighted[:, None], directions, [0, 0, 1.0]))
        radial = self.radial(self.radius(values * weighted))
        return (radial * angular[:, None]).reshape(len(values), -1)

    def on_shell(self, coefficients: Array, value: float) -> Array:
        """Return the harmonics (..., 15) of the signal at a b-value, from (..., N, 15)."""
        return np.sum(coefficients * self.radial(self.radius(np.array([value])))[0], axis=-2)

    def fitter(self, values: Array, directions: Array, damped: bool = False) -> Array:
        """Return the matrix (N × 15, V) of the regularised fit, which holds E(0) near 1.

        The basis functions are the Laplacian's eigenfunctions, so its penalty is diagonal. A
        `damped` fit penalises anisotropy more, which helps matching but would bias the measures.
        """
        design = self.design(values, directions) * self.cutoff**1.5
        is_b0 = values <= B0
        weights = np.where(is_b0, _B0_WEIGHT / np.sum(is_b0), values <= _B_MARGIN * self.max_b)
        damping = np.where(sphere.ORDERS > 0, _DAMPING, 1.0) if damped else 1.0
        penalty = _SMOOTHNESS * damping * self.roots**4
        normal = (design.T * weights) @ design + np.diag(penalty.ravel())
        return np.linalg.solve(normal, design.T * weights) * self.cutoff**1.5

    def fit(self, series: Series, damped: bool = True) -> Image:
        """Return the coefficients (X, Y, Z, N, 15) of S / S₀; zero outside the brain."""
        data = np.zeros((*series.grid.shape, self.radial_order, 15), np.float32)
        fitter = self.fitter(series.b_values, series.directions, damped).astype(np.float32)
        data[series.mask] = (series.attenuation() @ fitter.T).reshape(-1, self.radial_order, 15)
        return Image(data, series.affine)


def _bessel(x: float, order: int) -> float:
    return float(spherical_jn(order, x))
