"""Simulate structural scans of a head whose tissues are known."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import ndimage
from scipy.special import expit

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.fields import tensors
from wmdrift.fields.morphology import filled
from wmdrift.simulation.signals import rician
from wmdrift.simulation.variation import Field

# A head is an image (X, Y, Z, 6) of the shares of GM, WM, CSF, bone, muscle and fat.
_BRIGHTNESS = {
    "t1": (0.74, 1.0, 0.28, 0.13, 0.56, 1.3),
    "t2": (0.5, 0.38, 1.0, 0.05, 0.2, 0.4),
    "pd": (0.93, 0.78, 1.0, 0.1, 0.65, 0.85),
}
BRAINWEB = {2: 0, 8: 0, 3: 1, 1: 2, 7: 3, 5: 4, 6: 4, 9: 4, 4: 5}  # glia count as grey matter
_LAYER_ENDS = (2.5, 8.0, 11.0, 14.0)  # of CSF, bone, muscle and fat, in mm from the brain


def of_maps(maps: Maps) -> Image:
    """Return a head with white matter from FA and fluid from MD, wrapped in skull and scalp."""
    voxel_size = maps.grid.voxel_size
    padding = int(_LAYER_ENDS[-1] / voxel_size.min()) + 2
    brain = np.pad(filled(maps.valid), padding)
    affine = maps.affine.copy()
    affine[:3, 3] = maps.grid.to_world(np.full(3, -padding))
    relative_md = maps.scalars.get("md", np.zeros(maps.grid.shape)) / tensors.TISSUE_MD
    fluid = np.pad(np.where(maps.valid, (relative_md - 1.3) / 2, 1).clip(0, 1), padding)
    white = expit((np.pad(maps.fa.data, padding) - 0.22) / 0.03) * (1 - fluid)
    layer = np.searchsorted(_LAYER_ENDS, ndimage.distance_transform_edt(~brain, voxel_size))
    # The first layer is CSF, which is tissue 2. The seventh row is all zero, for the air.
    shares = np.eye(7, 6, dtype=np.float32)[2 + layer]
    shares[brain, :3] = np.column_stack(
        [1 - white[brain] - fluid[brain], white[brain], fluid[brain]]
    )
    return Image(shares, affine)


def of_labels(labels: Image, tissues: Mapping[int, int]) -> Image:
    """Return a head from discrete labels, blurred by half a voxel to stand for partial volume.

    `tissues` maps each label to the index of its tissue.
    """
    shares = np.zeros((*labels.grid.shape, 6), np.float32)
    for label, tissue in tissues.items():
        shares[..., tissue] += labels.data == label
    return Image(ndimage.gaussian_filter(shares, 0.5, axes=(0, 1, 2)), labels.affine)


def warped(head: Image, grid: Grid, to_head: Callable[[Array], Array]) -> Image:
    """Return the head on `grid` that shows, at each point x, what `head` has at `to_head(x)`."""
    head_points = to_head(grid.points())
    shares = head.linear_or_zero(head_points)
    return Image(shares.astype(np.float32), grid.affine)


def labels(head: Image) -> Image:
    """Return each voxel's main tissue as a label: 1 for GM, 2 for WM, 3 for CSF, 4 for the rest."""
    rest = 1 - head.data[..., :3].sum(axis=-1, keepdims=True)
    main_tissue = np.concatenate([head.data[..., :3], rest], axis=-1).argmax(axis=-1)
    return Image((1 + main_tissue).astype(np.uint8), head.affine)


def bias_field(head: Image, span: float, rng: np.random.Generator) -> Array:
    """Return a smooth field (X, Y, Z) that runs from 1 − span / 2 to 1 + span / 2 in the brain."""
    field = Field.random(rng, 1.0, 70.0, 1)(head.grid.points())[..., 0]
    inside = field[head.data[..., :3].sum(axis=-1) > 0.5]
    return 1 + span * ((field - inside.min()) / np.ptp(inside) - 0.5)


def scan(head: Image, contrast: str, noise: float, bias: Array, rng: np.random.Generator) -> Image:
    """Simulate a scan of a head with the contrast "t1", "t2" or "pd", and a bias field (X, Y, Z).

    The SD of the Rician `noise` is a share of the brain's brightest tissue, as in BrainWeb.
    """
    clean = 1000 * head.data @ np.array(_BRIGHTNESS[contrast], np.float32) * bias
    return Image(rician(clean, 1000 * noise, rng).round().astype(np.int16), head.affine)
