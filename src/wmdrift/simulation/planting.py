"""Make a real participant's twin: their scan, with known changes at places of the reference.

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
_TUBE_RADIUS = 3.0  # mm, the radius of a thin tract that has no label
_LESION_SHARE = 1 / 3  # of a zone of patchy lesions
_LESION_BLUR = 1.5  # mm, the SD of the blur that shapes lesions, which are then about 4 mm wide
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

    def contains(self, points: Array, anatomy: Anatomy, rim: float = 0.0) -> Array:
        """Return which reference points (N, 3) are changed, and lie `rim` mm inside the ball."""
        offset = points - np.asarray(self.centre)
        inside = np.linalg.norm(offset, axis=1) <= self.radius - rim
        if self.kind == "widespread":
            inside &= anatomy.fa.linear_or_zero(points) >= white_matter_fa(anatomy.fa)
        elif self.label:
            in_ball = np.flatnonzero(inside)
            inside[in_ball] = anatomy.labels.nearest(points[in_ball]) == self.label
        elif self.kind == "thin_tract":
            inside &= np.linalg.norm(np.cross(offset, self.along), axis=1) <= _TUBE_RADIUS
        return inside


class Twin(NamedTuple):
    """A twin's changed `maps`, and the `truth` on their grid.

    The truth has values only in the voxels of the places. It holds their `place`, counted from 1,
    and what the damage added to each of the tensor's scalars, before any tract was squeezed.
    """

    maps: Maps
    truth: Maps


def twin(
    maps: Maps,
    to_reference: Warp,
    from_reference: Warp,
    anatomy: Anatomy,
    places: Sequence[Place],
    rng: np.random.Generator,
) -> Twin:
    """Return the twin of a scan, with changes planted at places that do not touch each other.

    The warps join the scan and the reference. Where lesions fall within their zone is drawn from
    `rng`.
    """
    valid = maps.valid
    points = maps.grid.to_world(np.argwhere(valid))
    scalars = {name: values[valid] for name, values in maps.scalars.items()}
    axis = maps.axis[valid]
    place_numbers = np.zeros(len(points))
    reference_points = to_reference(points)
    noise = ndimage.gaussian_filter(
        rng.normal(size=valid.shape), _LESION_BLUR / maps.grid.voxel_size
    )

    def directions(place: Place) -> Array:
        """Return the place's directions `along` and `across` (2, 3) in the scan's world."""
        jacobian = from_reference.jacobian(np.asarray(place.centre), 2 * JACOBIAN_STEP)
        return axes.turn(np.array([place.along, place.across]), jacobian)

    def as_maps() -> Maps:
        volumes = {name: fill(valid, values) for name, values in scalars.items()}
        return replace(maps, axis=fill(valid, axis), scalars=volumes)

    for n, place in enumerate(places, 1):
        zone = np.flatnonzero(place.contains(reference_points, anatomy))
        place_numbers[zone] = n
        if place.kind == "lesions":
            zone = zone[np.argsort(noise[valid][zone])[: round(_LESION_SHARE * len(zone))]]
        if place.measure == "fa":
            _damage(scalars, zone, place)
        elif place.measure == "axis":
            along, across = directions(place)
            axis[zone] = turned(axis[zone], along, across, place.size)
    damaged = as_maps()
    place_map = fill(valid, np.where(place_numbers > 0, place_numbers, np.nan))
    added = {
        name: np.where(place_map > 0, damaged.scalars[name] - maps.scalars[name], np.nan)
        for name in _TENSOR_SCALARS
        if name in scalars
    }
    for place in places:
        if not place.squeeze:
            continue
        offset = points - from_reference(np.asarray(place.centre))
        near = np.flatnonzero(np.linalg.norm(offset, axis=1) < place.radius + FADE)
        across = directions(place)[1]
        new_scalars, new_axis = _squeezed(damaged, points[near], offset[near], across, place)
        has_data = np.isfinite(new_scalars["fa"])
        axis[near[has_data]] = new_axis[has_data]
        for name, values in new_scalars.items():
            scalars[name][near[has_data]] = values[has_data]
    return Twin(as_maps(), Maps(maps.affine, damaged.axis, added | {"place": place_map}))


def series(original: Series, before: Maps, after: Maps) -> Series:
    """Return a series changed as much as the tensor's signal changes from `before` to `after`.

    These are the maps of a scan and of its twin. For gradient direction g, the signal is multiplied
    by exp(b gᵀ ΔD g), with the exponent kept within ±1. ΔD is the tensor before less the one after.
    """
    points = original.grid.points()[original.mask]
    signal = original.signal.astype(np.float32)
    diffusivities = []
    for maps in (before, after):
        axis = Image(maps.axis, maps.affine).nearest(points)
        md = maps.scalars.get("md", np.full(maps.grid.shape, tensors.TISSUE_MD))
        fa = maps.fa.nearest(points).clip(0, 0.95)
        md = Image(md, maps.affine).nearest(points)
        tensor = axes.unpack(tensors.compose(axis, fa, md))
        diffusivities.append(
            np.einsum("va,nab,vb->nv", original.directions, tensor, original.directions)
        )
    diffusivity_fall = diffusivities[0] - diffusivities[1]
    log_factor = np.nan_to_num(original.b_values * diffusivity_fall).clip(-1, 1)
    signal[original.mask] *= np.exp(log_factor)
    return replace(original, signal=signal)


def _damage(scalars: dict[str, Array], zone: Array, place: Place) -> None:
    """Raise the radial diffusivity in the voxels of `zone`, and update `scalars` in place.

    For the kind `radial`, the place's `size` is the relative rise of the two smaller eigenvalues.
    For the other kinds, it is the relative fall of FA.
    """
    old_scalars = {name: scalars[name][zone] for name in _TENSOR_SCALARS if name in scalars}
    eigenvalues = tensors.eigenvalues(old_scalars)
    # A user's maps may have gaps, or come from another fit than FA. Only FA changes there.
    is_consistent = np.abs(tensors.scalars(eigenvalues)["fa"] - old_scalars["fa"]) < 0.01
    eigenvalues[~is_consistent] = tensors.eigenvalues({"fa": old_scalars["fa"][~is_consistent]})
    if place.kind == "radial":
        # No eigenvalue may reach the largest, or the axis would change, and FA could be zero.
        ceiling = eigenvalues + 0.9 * (eigenvalues[:, 2:] - eigenvalues)
        eigenvalues = np.minimum(
            np.where(eigenvalues > 0, eigenvalues * (1 + place.size), eigenvalues), ceiling
        )
    else:
        eigenvalues = tensors.with_lower_fa(eigenvalues, place.size)
    for name, new_values in tensors.scalars(eigenvalues).items():
        if name in old_scalars:
            scalars[name][zone] = (
                new_values
                if name == "fa"
                else np.where(is_consistent, new_values, old_scalars[name])
            )


def _squeezed(
    maps: Maps, points: Array, offset: Array, across: Array, place: Place
) -> tuple[dict[str, Array], Array]:
    """Return the scalars (N,) and axes (N, 3) at points (N, 3), after the tract is made thinner.

    Each point is sampled from farther out along the direction `across` (3,). `offset` (N, 3) runs
    from the ball's centre to the points. The squeeze fades as cos² over `FADE` mm beyond the ball.
    """
    fade_fraction = np.clip((np.linalg.norm(offset, axis=1) - place.radius) / FADE, 0, 1)
    stretch = place.squeeze / (1 - place.squeeze) * np.cos(np.pi / 2 * fade_fraction)[:, None] ** 2
    sample = maps.sample(points + stretch * np.outer(offset @ across, across), cubic=True)
    jacobian = np.eye(3) + stretch[..., None] * np.outer(across, across)
    return sample.scalars, axes.turn_back(sample.axis, jacobian)
