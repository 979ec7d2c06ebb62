"""The parameters that EM estimates."""

from dataclasses import dataclass, replace

import numpy as np

from wmdrift.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """The template: M components, each Student's t x Watson x Gaussian (equation 1a).

    `centre` (M, 3) is in mm and `axis` (M, 3) holds unit axes, both in the template's frame.
    `fa`, `weight` (π), `nu` and `kappa` are (M,). `variance` (σ_p², in participants' mm²) and
    `fa_variance` (σ_f²) are shared by all components.
    """

    centre: Array
    axis: Array
    fa: Array
    weight: Array
    nu: Array
    kappa: Array
    variance: float
    fa_variance: float


@dataclass(frozen=True, eq=False)
class Poses:
    """K transforms from the template: x = scale · rotation (μ + v(μ)) + translation.

    `rotation` is (K, 3, 3), `scale` (K,) and `translation` (K, 3) in mm. `coefficients` (K, 3, r)
    gives the displacement v in a `Basis` of rank r, which is 0 in the similarity stage.
    """

    rotation: Array
    scale: Array
    translation: Array
    coefficients: Array

    @classmethod
    def similarity(cls, rotation: Array, scale: Array, translation: Array) -> "Poses":
        """Return poses that have no displacement."""
        return cls(rotation, scale, translation, np.zeros((len(scale), 3, 0)))

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, index: Array | list[int] | slice) -> "Poses":
        """Return the poses of some of the participants."""
        return Poses(*(values[index] for values in vars(self).values()))

    def undeformed(self, rank: int) -> "Poses":
        """Return the same similarities with no displacement, in a basis of the given rank."""
        return replace(self, coefficients=np.zeros((len(self), 3, rank)))

    def place(self, points: Array) -> Array:
        """Take points (P, 3) or (K, P, 3) through the similarities alone, giving (K, P, 3)."""
        linear = self.scale[:, None, None] * self.rotation
        return points @ linear.swapaxes(1, 2) + self.translation[:, None]
