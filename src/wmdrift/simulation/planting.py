"""A real person's twin: their own scan, with known changes at places of the reference.

Damage is done to the tensor's eigenvalues, so FA, MD and RD move together as they do in disease.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.core.series import Series
from wmdrift.core.warp import Warp
from wmdrift.fields import tensors
from wmdrift.fields.regions import white_matter_fa
from wmdrift.simulation.changes import KINDS
from wmdrift.simulation.variation import turned

FADE = 8.0  # mm beyond its ball, over which a squeeze ends
_TUBE = 3.0  # mm, the radius of a thin tract that has no label
_LESIONED = 1 / 3  # of a zone of patchy lesions
_SPOT = 1.5  # mm, the SD of the blur that shapes the lesions, which are then about 4 mm wide
_TENSOR_SCALARS = ("fa", "md", "rd", "ad")


class Anatomy(NamedTuple):
    """The reference's FA and labels."""

    fa: Image
    labels: Image


@dataclass(frozen=True)
class Place:
    """A ball in the reference's world, and the change of `kind` and `size` that is made there.

    The fibres run `along` one direction. They are turned towards `across`, or the tract is
    squeezed that way. With a `label`, only that tract changes. `tract` is `thick` or `thin`.
    """

    kind: str
    size: float
    centre: Sequence[float]
    radius: float
    tract: str
    label: int
    along: Sequence[float]
    across: Sequence[float]

    @property
    def measure(self) -> str:
        return KINDS[self.kind].measure

    @property
    def squeeze(self) -> float:
        """The share of its width that the tract loses."""
        return {"thinning": self.size, "atrophy": 2 * self.size}.get(self.kind, 0)

    def holds(self, points: Array, anatomy: Anatomy, rim: float = 0.0) -> Array:
        """Say which points (N, 3) of the reference are changed, and `rim` mm inside the ball."""
        offset = points - np.asarray(self.centre)
        inside = np.linalg.norm(offset, axis=1) <= self.radius - rim
        if self.kind == "widespread":
            inside &= anatomy.fa.within(points) >= white_matter_fa(anatomy.fa)
        elif self.label:
            inside[inside.copy()] = anatomy.labels.nearest(points[inside]) == self.label
        elif self.kind == "thin_tract":
            inside &= np.linalg.norm(np.cross(offset, self.along), axis=1) <= _TUBE
        return inside


class Twin(NamedTuple):
    """The changed `maps`, and the `truth` on their grid.

    The truth is known in the voxels of the places alone. It has their `place`, counted from 1,
    and what the damage added to each of the tensor's scalars, before any tract was squeezed.
    """

    maps: Maps
    truth: Maps


def twin(
    maps: Maps,
    there: Warp,
    back: Warp,
    anatomy: Anatomy,
    places: Sequence[Place],
    rng: np.random.Generator,
) -> Twin:
    """Change a scan at places that do not touch. `there` takes it to the reference, `back` returns.

    Where lesions fall within their zone is drawn from `rng`.
    """
    valid = maps.valid
    points = maps.grid.to_world(np.argwhere(valid))
    scalars = {name: values[valid] for name, values in maps.scalars.items()}
    axis, number, in_reference = maps.axis[valid], np.zeros(len(points)), there(points)
    noise = ndimage.gaussian_filter(rng.normal(size=valid.shape), _SPOT / maps.grid.voxel_size)

    def directions(place: Place) -> Array:
        jacobian = back.jacobian(np.asarray(place.centre), 2 * JACOBIAN_STEP)
        return axes.turn(np.array([place.along, place.across]), jacobian)

    def as_maps() -> Maps:
        volumes = {name: fill(valid, values) for name, values in scalars.items()}
        return replace(maps, axis=fill(valid, axis), scalars=volumes)

    for n, place in enumerate(places, 1):
        zone = np.flatnonzero(place.holds(in_reference, anatomy))
        number[zone] = n
        if place.kind == "lesions":
            zone = zone[np.argsort(noise[valid][zone])[: round(_LESIONED * len(zone))]]
        if place.measure == "fa":
            _damage(scalars, zone, place)
        elif place.measure == "axis":
            along, across = directions(place)
            axis[zone] = turned(axis[zone], along, across, place.size)
    damaged, planted = as_maps(), fill(valid, np.where(number > 0, number, np.nan))
    added = {
        name: np.where(planted > 0, damaged.scalars[name] - maps.scalars[name], np.nan)
        for name in _TENSOR_SCALARS
        if name in scalars
    }
    for place in (place for place in places if place.squeeze):
        offset = points - back(np.asarray(place.centre))
        near = np.flatnonzero(np.linalg.norm(offset, axis=1) < place.radius + FADE)
        across = directions(place)[1]
        new_scalars, new_axis = _squeezed(damaged, points[near], offset[near], across, place)
        known = np.isfinite(new_scalars["fa"])
        axis[near[known]] = new_axis[known]
        for name, values in new_scalars.items():
            scalars[name][near[known]] = values[known]
    return Twin(as_maps(), Maps(maps.affine, damaged.axis, added | {"place": planted}))


def series(own: Series, before: Maps, after: Maps) -> Series:
    """Change a series as much as a tensor's signal changes between a scan's maps and its twin's."""
    points, signal, decays = own.grid.points()[own.mask], own.signal.astype(np.float32), []
    for maps in (before, after):
        axis = Image(maps.axis, maps.affine).nearest(points)
        md = maps.scalars.get("md", np.full(maps.grid.shape, tensors.TISSUE_MD))
        fa, md = maps.fa.nearest(points).clip(0, 0.95), Image(md, maps.affine).nearest(points)
        tensor = axes.unpack(tensors.compose(axis, fa, md))
        decays.append(np.einsum("va,nab,vb->nv", own.directions, tensor, own.directions))
    signal[own.mask] *= np.exp(np.nan_to_num(own.values * (decays[0] - decays[1])).clip(-1, 1))
    return replace(own, signal=signal)


def _damage(scalars: dict[str, Array], zone: Array, place: Place) -> None:
    """Raise the radial diffusivity in some of the voxels (N,), and renew the tensor's scalars."""
    known = {name: scalars[name][zone] for name in _TENSOR_SCALARS if name in scalars}
    values = tensors.eigenvalues(known)
    # A user's maps may have gaps, or come from another fit than FA. Only FA changes there.
    fits = np.abs(tensors.scalars(values)["fa"] - known["fa"]) < 0.01
    values[~fits] = tensors.eigenvalues({"fa": known["fa"][~fits]})
    if place.kind == "radial":
        # No eigenvalue may reach the largest, or the axis would change, and FA could be zero.
        ceiling = values + 0.9 * (values[:, 2:] - values)
        values = np.minimum(np.where(values > 0, values * (1 + place.size), values), ceiling)
    else:
        values = tensors.with_lower_fa(values, place.size)
    for name, new in tensors.scalars(values).items():
        if name in known:
            scalars[name][zone] = new if name == "fa" else np.where(fits, new, known[name])


def _squeezed(
    maps: Maps, points: Array, offset: Array, across: Array, place: Place
) -> tuple[dict[str, Array], Array]:
    """Return the scalars (N,) and axes (N, 3) at points, drawn in from farther across the tract."""
    beyond = np.clip((np.linalg.norm(offset, axis=1) - place.radius) / FADE, 0, 1)
    stretch = place.squeeze / (1 - place.squeeze) * np.cos(np.pi / 2 * beyond)[:, None] ** 2
    sample = maps.sample(points + stretch * np.outer(offset @ across, across), cubic=True)
    jacobian = np.eye(3) + stretch[..., None] * np.outer(across, across)
    return sample.scalars, axes.turn_back(sample.axis, jacobian)
