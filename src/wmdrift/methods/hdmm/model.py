"""A fitted model: the template, and what it takes to fit a participant to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array, flatten, unflatten
from wmdrift.methods.hdmm import Settings
from wmdrift.methods.hdmm.basis import Basis
from wmdrift.methods.hdmm.parameters import Mixture, Poses

MAX_COMPONENTS = 200_000


@dataclass(frozen=True, eq=False)
class Model:
    """A template, with the basis and the settings by which a participant is fitted to it.

    `levels` holds the similarity stage's mixtures, coarse to fine, and `mixture` is the final one.
    `anchors` (M, 3), the centres as the similarity stage left them, are where the displacement is
    evaluated: component j lies at its centre plus v(anchors[j]).
    """

    levels: tuple[Mixture, ...]
    mixture: Mixture
    basis: Basis
    settings: Settings

    @property
    def anchors(self) -> Array:
        return self.levels[-1].centre

    def deform(self, poses: Poses, points: Array) -> Array:
        """Map any template points (P, 3) to every participant, (K, P, 3).

        A point's anchor is found from the shifts between centre and anchor of the four nearest
        components, weighted by inverse squared distance. So the template's own points land exactly
        on their fitted positions.
        """
        from scipy.spatial import cKDTree

        count = min(4, len(self.anchors))
        distance, nearest = cKDTree(self.mixture.centre).query(points, range(1, count + 1))
        weight = 1 / (distance**2 + 1e-12)
        shifts = (self.anchors - self.mixture.centre)[nearest]
        anchors = points + np.einsum("pn,pna->pa", weight / weight.sum(1, keepdims=True), shifts)
        displacement = (poses.coefficients @ self.basis(anchors)).swapaxes(1, 2)
        return poses.place(points + displacement)

    def to_arrays(self) -> dict[str, Any]:
        """Return the model as named arrays, such as `mixture.centre`, for saving."""
        parts: dict[str, Any] = {f"level{n}": level for n, level in enumerate(self.levels)}
        parts |= {"mixture": self.mixture, "basis": self.basis, "settings": self.settings}
        arrays: dict[str, Any] = {}
        for name, part in parts.items():
            arrays |= flatten(name, part)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Model":
        """Rebuild a model from the arrays that `to_arrays` returns."""
        level_count = sum(key.startswith("level") and key.endswith(".centre") for key in arrays)
        return cls(
            tuple(unflatten(Mixture, f"level{n}", arrays) for n in range(level_count)),
            unflatten(Mixture, "mixture", arrays),
            unflatten(Basis, "basis", arrays),
            unflatten(Settings, "settings", arrays),
        )
