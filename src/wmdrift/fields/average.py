"""Average a cohort's directional profiles in a template's space, and compute its mean shape.

Profiles are images (X, Y, Z, B, 15) of harmonics, which are zero outside the brain.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.warp import Warp, fit_affine
from wmdrift.fields import angular

_MARGIN = 15.0  # mm around the first brain
_MIN_VOXEL_SIZE = 1.5  # mm


def brain(profiles: Image) -> Image:
    """Return the mask of the voxels that hold a profile."""
    return Image(profiles.data[..., 0, 0] != 0, profiles.affine)


def resample(profiles: Image, warp: Warp, rigid: bool) -> Image:
    """Resample profiles onto a warp's grid, reoriented by its Jacobian or, if `rigid`, rotation."""
    return angular.pull(profiles, brain(profiles), warp, warp.grid, rigid)


def on_padded_grid(profiles: Image) -> Image:
    """Resample a scan onto a world-aligned grid that has a margin for other, larger brains.

    The margin is a whole number of voxels, so that a thin slab loses none of its slices.
    """
    voxel_size = max(round(float(profiles.grid.voxel_size.min()), 2), _MIN_VOXEL_SIZE)
    grid = Grid.around(
        brain(profiles).nonzero_points(), voxel_size, voxel_size * np.ceil(_MARGIN / voxel_size)
    )
    return resample(profiles, Warp.from_affine(grid, np.eye(4)), rigid=True)


def packed(name: str, profiles: Image) -> dict[str, Array]:
    """Return profiles as arrays for storage under `name`, keeping only the brain's voxels."""
    inside = brain(profiles).data
    return {name: profiles.data[inside], f"{name}_mask": inside, f"{name}_grid": profiles.affine}


def unpacked(name: str, arrays: Arrays) -> Image:
    """Rebuild the profiles that `packed` stored under `name`."""
    data = np.zeros((*arrays[f"{name}_mask"].shape, *arrays[name].shape[1:]), np.float32)
    data[arrays[f"{name}_mask"]] = arrays[name]
    return Image(data, arrays[f"{name}_grid"])


def contribution(template: Image, scan: Image, warp: Warp, rigid: bool) -> dict[str, Array]:
    """Return one scan's contribution to `mean`, as named arrays.

    `moved` is the scan on the warp's grid, packed, and `jacobian` is the warp's determinant in its
    brain. `affine` is the affine that best fits the warp in the template's brain. `shape` is the
    displacement without its rigid part, and `seen` marks the scan's field of view.
    """
    points = warp.grid.points()
    inside = brain(template).data
    targets = points + warp.displacement.data
    affine = fit_affine(points[inside], targets[inside])
    centre = points[inside].mean(axis=0)
    rigid_part = np.eye(4)
    rigid_part[:3, :3] = axes.nearest_rotation(affine[:3, :3])
    rigid_part[:3, 3] = transform(affine, centre) - rigid_part[:3, :3] @ centre
    resampled = resample(scan, warp, rigid)
    return packed("moved", resampled) | {
        "affine": affine,
        "shape": (transform(np.linalg.inv(rigid_part), targets) - points).astype(np.float32),
        "seen": scan.grid.contains(targets),
        "jacobian": np.linalg.det(warp.jacobian(points[brain(resampled).data])).astype(np.float32),
    }


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean holds the averaged `profiles`, and the sum of the scans' weights in `weight`.

    `to_old` maps points of the cohort's mean shape to the template on which the mean was taken.
    """

    profiles: Image
    weight: Image
    to_old: Warp

    def recentred(self, rigid: bool) -> "Mean":
        """Return the profiles and weights resampled to the cohort's mean shape."""
        weights = self.weight.linear(self.to_old(self.weight.grid.points()))
        profiles = resample(self.profiles, self.to_old, rigid)
        return Mean(profiles, Image(weights, self.weight.affine), self.to_old)


def mean(template: Image, contributions: Iterable[Arrays], by_volume: bool) -> Mean:
    """Average the scans' profiles on a template's grid, given what `contribution` returns for each.

    A voxel is kept if it is brain in at least half of the scans whose field of view holds it.
    With `by_volume`, each scan is weighted by the Jacobian determinant |Dφ| of its warp.
    """
    grid = template.grid
    total = np.zeros(template.data.shape)
    weight = np.zeros(grid.shape)
    votes = np.zeros(grid.shape)  # +1 for brain, −1 for background within the field of view
    displacement = np.zeros((*grid.shape, 3))
    n_scans = 0
    for scan in contributions:
        inside = scan["moved_mask"]
        determinant = scan["jacobian"].clip(1e-3)
        scan_weight = determinant if by_volume else np.ones_like(determinant)
        total[inside] += scan_weight[:, None, None] * scan["moved"]
        weight[inside] += scan_weight
        votes += 2.0 * inside - scan["seen"]
        displacement += scan["shape"]
        n_scans += 1
    is_brain = (votes >= 0) & (weight > 0)
    data = total * (is_brain / np.maximum(weight, 1e-9))[..., None, None]
    to_old = Warp(Image((displacement / n_scans).astype(np.float32), grid.affine)).inverse(grid)
    return Mean(Image(data.astype(np.float32), grid.affine), Image(weight, grid.affine), to_old)
