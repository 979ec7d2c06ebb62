"""A diffusion series: its signal, and its gradients in the world."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid

B0 = 80.0  # s/mm²; volumes up to this count as unweighted, since some scanners list them at 65


@dataclass(frozen=True, eq=False)
class Series:
    """`signal` is (X, Y, Z, V), `values` (V,) in s/mm², `directions` (V, 3) in world RAS.

    `mask` (X, Y, Z) is the brain, where the b=0 signal is above 0.
    """

    signal: Array
    affine: Array
    values: Array
    directions: Array
    mask: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.mask.shape, self.affine)

    @property
    def volume(self) -> float:
        """The brain's, in mm³."""
        return float(self.mask.sum() * abs(np.linalg.det(self.affine)))

    def packed(self) -> dict[str, Array]:
        """Return the arrays that `unpacked` needs: only the brain's voxels are kept."""
        arrays = {name: getattr(self, name) for name in ("affine", "values", "directions", "mask")}
        return arrays | {"signal": self.signal[self.mask]}

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "Series":
        mask = arrays["mask"]
        signal = np.zeros((*mask.shape, len(arrays["values"])), np.float32)
        signal[mask] = arrays["signal"]
        return cls(signal, arrays["affine"], arrays["values"], arrays["directions"], mask)

    def unweighted(self) -> Array:
        """Return the mean b=0 image (X, Y, Z)."""
        return self.signal[..., self.values <= B0].mean(axis=-1)

    def attenuation(self) -> Array:
        """Return S / S₀ (N, V) in the mask, kept within what noise can explain."""
        return (self.signal[self.mask] / self.unweighted()[self.mask][:, None]).clip(0, 1.2)


def shells(values: Array) -> list[Array]:
    """Group the weighted volumes by b-value, lowest first; return each shell's volume numbers."""
    groups: list[list[int]] = []
    for n in np.argsort(values, kind="stable"):
        if values[n] > B0:
            if not groups or values[n] > 1.1 * values[groups[-1][0]] + 50:
                groups.append([])
            groups[-1].append(n)
    return [np.sort(group) for group in groups]


def distinct(directions: Array) -> int:
    """Count the axes (V, 3) that are not repeats of an earlier one."""
    return int(np.sum(~np.tril(np.abs(directions @ directions.T) > 0.9995, -1).any(axis=1)))
