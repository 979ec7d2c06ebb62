"""The read-out `core`, which reads a tract with as little of its surroundings as possible.

Real people differ by about a millimetre in where a tract lies, and in how wide it is. A warp
flexible enough to absorb that would also absorb real differences of FA. So the warps stay stiff,
and the weights reach across the tract, where each point counts by the square of the participant's
own FA. Scaling FA leaves those weights as they are, so a change is not assigned to other
components, as it is in equation 19 of Ravikumar et al. 2019.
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
from wmdrift.methods.hdmm_guided.align import SiteModel
from wmdrift.methods.hdmm_guided.readout import Average, weighted_ratio
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components

# Lengths are in units of `smoothing`. The weights fill an ellipsoid, which is shortest along the
# fibres: people's own departures from the mean persist that way, so averaging there gains least.
_ALONG, _BESIDE, _ACROSS = 0.65, 0.88, 1.15
_EDGE = 0.07  # of those half-axes, over which the weights fade
_KAPPA = 1.5  # of the Watson weight
_SHELL_INNER, _SHELL_OUTER = 1.2, 1.65  # the radii of a spherical shell around the ellipsoid
_SHARPEN = 0.22  # of the contrast with that shell, which makes up for the scan's own blur
_PARTIAL_VOLUME_POWER = 0.1  # the power of thickness by which partial volume lowers FA


@dataclass(frozen=True, eq=False)
class Cores(Average):
    """Components that read a participant within an ellipsoid around each centre.

    `mean_fa` (N,) is the group's FA at the region's points. `across` (M, 3) is the direction, at
    right angles to each component's axis, in which that FA changes most.
    """

    mean_fa: Array
    across: Array

    @classmethod
    def of(cls, components: Components, space: Space, site_model: SiteModel) -> "Cores":
        """Add to some components the group's mean FA, and the directions across their tracts."""

        def interpolate(volume: Array, points: Array) -> Array:
            return Image(np.moveaxis(volume, 0, -1), space.grid.affine).linear(points)

        structure_tensor = space.to_volume(axes.dyad(site_model.slope[0].T).T)
        structure_tensor = ndimage.gaussian_filter(
            structure_tensor, 1.0, mode="constant", axes=(1, 2, 3)
        )
        projector = np.eye(3) - axes.unpack(axes.dyad(components.axis))
        scatter = (
            projector @ axes.unpack(interpolate(structure_tensor, components.centre)) @ projector
        )
        return cls(
            **vars(components),
            mean_fa=interpolate(space.to_volume(site_model.fa[None]), components.points)[:, 0],
            across=np.nan_to_num(axes.principal(axes.pack(scatter))),
        )

    @cached_property
    def _core_and_shell(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The weights (M, N) of the ellipsoid, and of the shell around it."""
        unit = max(self.smoothing, 1e-3)
        component, point, nearest = self._pairs_within(_SHELL_OUTER * unit)
        offset = (self.points[point] - self.centre[component]) / unit
        squared_distance = np.vecdot(offset, offset)
        # The radius is in units of the ellipsoid, so it is 1 on the surface.
        squared_radius = squared_distance / _BESIDE**2
        for direction, half_axis in ((self.axis, _ALONG), (self.across, _ACROSS)):
            length = np.vecdot(offset, direction[component])
            squared_radius += length**2 * (half_axis**-2 - _BESIDE**-2)
        core = special.expit((1 - np.sqrt(squared_radius.clip(0))) / _EDGE)
        core = np.where(core > 0.01, core, 0.0)
        is_nearest = np.sqrt(squared_distance) * unit <= nearest + 1e-6
        core = np.where(is_nearest, 1, core)
        shell = (squared_distance > _SHELL_INNER**2).astype(float)
        return (
            self._watson_weighted(component, point, core, _KAPPA),
            self._watson_weighted(component, point, shell, _KAPPA),
        )

    @cached_property
    def _weights(self) -> sparse.csr_array:
        return self._core_and_shell[0]

    def read(self, maps: Maps, warp: Warp) -> Reading:
        """Return a participant's values, with FA corrected for the partial volume of a thin tract.

        FA is multiplied by a small negative power of the tract's thickness, relative to the size of
        the brain.
        """
        reading = super().read(maps, warp)
        relative_thickness = reading.scalars[THICKNESS] / abs(np.linalg.det(warp.trend)) ** (2 / 3)
        correction = np.nan_to_num(relative_thickness, nan=1).clip(0.5, 2) ** -_PARTIAL_VOLUME_POWER
        fa = reading.scalars["fa"] * correction
        return replace(reading, scalars={**reading.scalars, "fa": fa.clip(0, 1)})

    def _average(self, values: Array, fa: Array, name: str) -> Array:
        """Return the means (M,) of `values` (N,) in the ellipsoids, weighted by the squared `fa`.

        FA itself is then sharpened. The group's mean FA is scaled to fit the participant's in the
        shell, which predicts the ellipsoid's value, and the departure from that is enlarged.
        """
        fa_weight = fa**2 + 1e-6
        core = weighted_ratio(self._weights, fa_weight * values, fa_weight)
        if name != "fa":
            return core
        group_fa = self.mean_fa.astype(np.result_type(self.mean_fa, fa))
        group_fa[~np.isfinite(fa)] = np.nan  # so that points without data count in no sum
        shell_ratio = weighted_ratio(self._core_and_shell[1], group_fa * fa, group_fa**2)
        expected = shell_ratio * weighted_ratio(self._weights, group_fa**3, group_fa**2)
        sharpening = np.where(shell_ratio > 0, _SHARPEN * (core - expected), 0.0)
        return (core + sharpening).clip(0, 1)

    def _axis_weights(self, fa: Array) -> Array:
        """Return the group's squared FA (N,), whatever the participant's.

        Where a tract bends, a local fall in a participant's FA would otherwise turn their axis.
        """
        return self.mean_fa**2
