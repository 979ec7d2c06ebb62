"""The read-out `core`: each participant's tract, with as little of its surroundings as can be.

Real people differ in where a tract lies to a millimetre, and in how wide it is. A warp that took
that up would also take up a change of FA. So the warps stay stiff, and the weights reach across
the tract, where each point counts by the square of the participant's own FA. Scaling FA leaves
those weights as they are, so a change is not handed to other components, as in equation 19.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse, special

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.measures import THICKNESS
from wmdrift.core.warp import Warp
from wmdrift.methods.hdmm_guided.align import Template
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components, ratio

# Lengths are in units of `smoothing`. The weights fill an ellipsoid, which is shortest along the
# fibres: people's own departures from the mean persist that way, so averaging there gains least.
_ALONG, _BESIDE, _ACROSS = 0.65, 0.88, 1.15
_EDGE = 0.07  # of those half-axes, over which the weights fade
_KAPPA = 1.5
_SHELL = (1.2, 1.65)
_SHARPEN = 0.22  # of the contrast with that shell, which makes up for the scan's own blur
_PARTIAL = 0.1  # the power of thickness by which partial volume lowers FA


@dataclass(frozen=True, eq=False)
class Cores(Components):
    """`mean_fa` (N,) is the group's. FA falls off most in the direction `across` (M, 3)."""

    mean_fa: Array
    across: Array

    @classmethod
    def of(cls, components: Components, space: Space, template: Template) -> "Cores":
        def at(volume: Array, points: Array) -> Array:
            return Image(np.moveaxis(volume, 0, -1), space.grid.affine).linear(points)

        edges = space.spread(axes.dyad(template.slope[0].T).T)
        edges = ndimage.gaussian_filter(edges, 1.0, mode="constant", axes=(1, 2, 3))
        flat = np.eye(3) - axes.unpack(axes.dyad(components.axis))
        scatter = flat @ axes.unpack(at(edges, components.centre)) @ flat
        return cls(
            **vars(components),
            mean_fa=at(space.spread(template.fa[None]), components.points)[:, 0],
            across=np.nan_to_num(axes.principal(axes.pack(scatter))),
        )

    @cached_property
    def _near(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The weights (M, N) of the ellipsoid, and of the shell around it."""
        unit = max(self.smoothing, 1e-3)
        j, i, nearest = self._pairs(_SHELL[1] * unit)
        offset = (self.points[i] - self.centre[j]) / unit
        square = np.vecdot(offset, offset)
        radius = square / _BESIDE**2
        for way, length in ((self.axis, _ALONG), (self.across, _ACROSS)):
            radius += np.vecdot(offset, way[j]) ** 2 * (length**-2 - _BESIDE**-2)
        inner = special.expit((1 - np.sqrt(radius.clip(0))) / _EDGE)
        inner = np.where(np.sqrt(square) * unit <= nearest + 1e-6, 1, inner * (inner > 0.01))
        shell = 1.0 * (square > _SHELL[0] ** 2)
        return self._matrix(j, i, inner, _KAPPA), self._matrix(j, i, shell, _KAPPA)

    @cached_property
    def _weights(self) -> sparse.csr_array:
        return self._near[0]

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Give back the FA that a tract loses to its surroundings for being thin in this brain."""
        own = super().read(maps, warp)
        relative = own.scalars[THICKNESS] / abs(np.linalg.det(warp.trend)) ** (2 / 3)
        fa = own.scalars["fa"] * np.nan_to_num(relative, nan=1).clip(0.5, 2) ** -_PARTIAL
        return replace(own, scalars={**own.scalars, "fa": fa.clip(0, 1)})

    def _average(self, values: Array, fa: Array, name: str) -> Array:
        share = fa**2 + 1e-6
        core = ratio(self._weights, share * values, share)
        if name != "fa":
            return core
        usual = self.mean_fa + 0 * fa
        level = ratio(self._near[1], usual * fa, usual**2)
        expected = level * ratio(self._weights, usual**3, usual**2)
        return (core + _SHARPEN * (core - expected) * (level > 0)).clip(0, 1)

    def _trust(self, fa: Array) -> Array:
        """Use the group's FA, lest a fall in a participant's move the axis along a bend."""
        return self.mean_fa**2
