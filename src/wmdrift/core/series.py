"""Define a diffusion series: its signal, its b-values and its gradient directions in the world."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid

B0 = 80.0  # s/mm²; volumes up to this count as unweighted, since some scanners list them at 65
_MAX_ATTENUATION = 1.2  # of S / S₀; noise can explain this much above 1
_SAME_AXIS_COSINE = 0.9995  # axes within about 1.8° are repeats


@dataclass(frozen=True, eq=False)
class Series:
    """A series has a `signal` (X, Y, Z, V), `b_values` (V,) in s/mm² and `directions` (V, 3).

    The directions are in world RAS. `mask` (X, Y, Z) is the brain, where the b=0 signal is above 0.
    """

    signal: Array
    affine: Array
    b_values: Array
    directions: Array
    mask: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.mask.shape, self.affine)

    @property
    def volume(self) -> float:
        """Return the volume of the brain in mm³."""
        return float(self.mask.sum() * abs(np.linalg.det(self.affine)))

    def packed(self) -> dict[str, Array]:
        """Return the series as named arrays for storage, with the signal of the brain only."""
        return {
            "affine": self.affine,
            "values": self.b_values,
            "directions": self.directions,
            "mask": self.mask,
            "signal": self.signal[self.mask],
        }

    @classmethod
    def unpacked(cls, arrays: Mapping[str, Array]) -> "Series":
        """Rebuild a series from the arrays of `packed`. The signal is zero outside the brain."""
        mask = arrays["mask"]
        signal = np.zeros((*mask.shape, len(arrays["values"])), np.float32)
        signal[mask] = arrays["signal"]
        return cls(signal, arrays["affine"], arrays["values"], arrays["directions"], mask)

    def unweighted(self) -> Array:
        """Return the mean b=0 image (X, Y, Z)."""
        return self.signal[..., self.b_values <= B0].mean(axis=-1)

    def attenuation(self) -> Array:
        """Return S / S₀ (N, V) in the N voxels of the mask, clipped to what noise can explain."""
        ratio = self.signal[self.mask] / self.unweighted()[self.mask][:, None]
        return ratio.clip(0, _MAX_ATTENUATION)


def shells(b_values: Array) -> list[Array]:
    """Return the volume numbers of each shell of weighted volumes, lowest b-value first.

    A shell takes the b-values up to 10% plus 50 s/mm² above its lowest.
    """
    groups: list[list[int]] = []
    for n in np.argsort(b_values, kind="stable"):
        if b_values[n] > B0:
            if not groups or b_values[n] > 1.1 * b_values[groups[-1][0]] + 50:
                groups.append([])
            groups[-1].append(n)
    return [np.sort(group) for group in groups]


def count_distinct_axes(directions: Array) -> int:
    """Count the axes (V, 3) that are not repeats of an earlier axis."""
    same_axis = np.abs(directions @ directions.T) > _SAME_AXIS_COSINE
    is_repeat = np.tril(same_axis, -1).any(axis=1)
    return int(np.sum(~is_repeat))
