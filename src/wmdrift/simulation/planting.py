"""A real person's twin: their own scan, with known changes at places of the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wmdrift.core import axes, tensors
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.series import Series
from wmdrift.core.warp import Warp
from wmdrift.simulation.variation import turned

FADE = 8.0  # mm beyond its ball, over which a squeeze ends


@dataclass(frozen=True)
class Place:
    """A ball in the reference's world, and what is done there.

    `kind` is `fa` (it falls by the share `size`), `axis` (fibres turn by `size` degrees, from
    `along` towards `across`) or `thickness` (the tract loses that share of its width in the
    direction `across`). With a `label`, only that tract changes. `tract` is `thick` or `thin`.
    """

    kind: str
    size: float
    centre: Sequence[float]
    radius: float
    tract: str
    label: int
    along: Sequence[float]
    across: Sequence[float]

    def holds(self, points: Array, labels: Image, rim: float = 0.0) -> Array:
        """Say which points (..., 3) of the reference are changed, and `rim` mm inside the ball."""
        inside = np.linalg.norm(points - np.asarray(self.centre), axis=-1) <= self.radius - rim
        if self.label:
            inside[inside.copy()] = labels.nearest(points[inside]) == self.label
        return inside


def twin(maps: Maps, there: Warp, back: Warp, labels: Image, places: Sequence[Place]) -> Maps:
    """Change a scan's FA and axes. `there` takes it to the reference, and `back` returns."""
    valid = maps.valid
    points = maps.grid.to_world(np.argwhere(valid))
    fa, axis, seen = maps.scalars["fa"][valid], maps.axis[valid], there(points)
    for place in places:
        centre = np.asarray(place.centre)
        jacobian = back.jacobian(centre, 2 * JACOBIAN_STEP)
        along, across = axes.turn(np.array([place.along, place.across]), jacobian)
        inside = place.holds(seen, labels)
        if place.kind == "fa":
            fa[inside] *= 1 - place.size
        elif place.kind == "axis":
            axis[inside] = turned(axis[inside], along, across, place.size)
        else:
            offset = points - back(centre)
            near = np.flatnonzero(np.linalg.norm(offset, axis=1) < place.radius + FADE)
            new_fa, new_axis = _squeezed(maps, points[near], offset[near], across, place)
            known = np.isfinite(new_fa)
            fa[near[known]], axis[near[known]] = new_fa[known], new_axis[known]
    changed = Maps(maps.affine, maps.axis.copy(), {"fa": maps.scalars["fa"].copy()})
    changed.scalars["fa"][valid], changed.axis[valid] = fa, axis
    return changed


def series(own: Series, before: Maps, after: Maps) -> Series:
    """Change a series as much as a tensor's signal changes between a scan's maps and its twin's."""
    points, signal = own.grid.points()[own.mask], own.signal.astype(np.float32)
    md = before.scalars.get("md", np.full(before.grid.shape, tensors.TISSUE_MD))
    md, decays = Image(md, before.affine).nearest(points), []
    for maps in (before, after):
        axis = Image(maps.axis, maps.affine).nearest(points)
        tensor = axes.unpack(tensors.compose(axis, maps.fa.nearest(points).clip(0, 0.95), md))
        decays.append(np.einsum("va,nab,vb->nv", own.directions, tensor, own.directions))
    signal[own.mask] *= np.exp(np.nan_to_num(own.values * (decays[0] - decays[1])).clip(-1, 1))
    return replace(own, signal=signal)


def _squeezed(
    maps: Maps, points: Array, offset: Array, across: Array, place: Place
) -> tuple[Array, Array]:
    """Return FA (N,) and axes (N, 3) at points, drawn in from farther across the tract."""
    beyond = np.clip((np.linalg.norm(offset, axis=1) - place.radius) / FADE, 0, 1)
    stretch = place.size / (1 - place.size) * np.cos(np.pi / 2 * beyond)[:, None] ** 2
    sample = maps.sample(points + stretch * np.outer(offset @ across, across), cubic=True)
    jacobian = np.eye(3) + stretch[..., None] * np.outer(across, across)
    return sample.scalars["fa"], axes.turn_back(sample.axis, jacobian)
