"""These steps write the phantom, and the scans of simulated participants."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid, Image
from wmdrift.core.series import Series
from wmdrift.fields import regions, tensors
from wmdrift.io import storage
from wmdrift.io.archives import load_maps, save_maps
from wmdrift.io.frames import frame_matrix
from wmdrift.io.images import load_labels
from wmdrift.io.nifti import save_image
from wmdrift.io.series import save_series
from wmdrift.io.tractograms import save_bundle
from wmdrift.simulation import anatomy, heads, signals, tracking
from wmdrift.simulation.variation import Change, Deformation, simulate

_UM2_PER_MM2 = 1e6
_N_SEEDS = 600
_TRACKING_MARGIN = 6.0  # mm beyond the true region at which lines are cut
_SNR = 25  # at b = 0, in tissue
_HEAD_NOISE = 0.03  # as a share of the brain's brightest tissue
_BIAS_SPAN = 0.2  # the range of a structural scan's bias field in the brain


def phantom(source: Path, atlas_fa: Path, atlas_labels: Path, atlas_names: Path) -> None:
    """Write the phantom's atlas, and the noise-free maps from which its participants are made."""
    maps, labels = anatomy.phantom()
    save_maps(source, maps)
    save_image(atlas_fa, anatomy.atlas_fa(maps))
    save_image(atlas_labels, labels)
    storage.write_text(atlas_names, "".join(f"{n}\t{name}\n" for n, name in anatomy.NAMES.items()))


def scan(
    shape: dict[str, Any],
    noise: float,
    changes: list[dict[str, Any]],
    phantom: bool,
    source: Path,
    tensor: Path,
    balls: Path | None = None,
) -> None:
    """Make one participant from a source scan, and write their tensors as TORTOISE would.

    `shape` seeds the deformation. With `balls`, the changes are planted in each of those.
    """
    maps = load_maps(source)
    grid = anatomy.scan_grid() if phantom else maps.grid
    rng = np.random.default_rng([*shape["seed"], 1])
    to_source = Deformation.seeded(**shape)
    planted = _planted_changes(changes, balls)
    world_tensors = simulate(maps, grid, to_source, planted, noise, rng).data
    to_world = frame_matrix("voxel", grid.affine)
    stored = axes.pack(to_world.T @ axes.unpack(world_tensors) @ to_world) * _UM2_PER_MM2
    save_image(tensor, Image(stored.round().astype(np.float32), grid.affine))


def _planted_changes(changes: list[dict[str, Any]], balls: Path | None) -> list[Change]:
    """Return each change in each of the `balls`; with no such file, changes name their own ball."""
    places = list(storage.read_json(balls)["balls"].values()) if balls else [{}]
    return [Change(**place, **change) for change in changes for place in places]


def bundle(
    shape: dict[str, Any],
    region: regions.Region,
    source: Path,
    labels: Path,
    maps: Path,
    bundle: Path,
) -> None:
    """Track one region's bundle in a simulated participant's scan."""
    scan = load_maps(maps)
    to_source = Deformation.seeded(**shape)
    true_region = regions.mask_in_reference(region, load_labels(labels), load_maps(source).fa)
    rng = np.random.default_rng([*shape["seed"], 2])
    voxels = np.argwhere(scan.fa.data > tracking.MIN_FA)
    voxels = voxels[true_region.nearest(to_source(scan.grid.to_world(voxels)))]
    if not len(voxels):
        raise InputError(f"{labels}: the region has no white matter to track. Check its labels.")
    seeds = scan.grid.to_world(rng.choice(voxels, _N_SEEDS) + rng.uniform(-0.5, 0.5, (_N_SEEDS, 3)))
    tree = cKDTree(true_region.nonzero_points())

    def is_near_region(points: Array) -> Array:
        return tree.query(to_source(points))[0] < _TRACKING_MARGIN

    save_bundle(bundle, tracking.track(scan, seeds, is_near_region))


def series(
    shape: dict[str, Any],
    changes: list[dict[str, Any]],
    phantom: bool,
    source: Path,
    dwi: Path,
    balls: Path | None = None,
    **_: Any,
) -> None:
    """Simulate one participant's five-shell series, of the same anatomy as their tensors."""
    maps = load_maps(source)
    to_source = Deformation.seeded(**shape)
    grid = anatomy.scan_grid() if phantom else Grid.around(maps.fa.nonzero_points(), 2.5, 5.0)
    rng = np.random.default_rng([*shape["seed"], 3])
    table = signals.scheme(signals.FIVE_SHELLS)
    packed = simulate(maps, grid, to_source, _planted_changes(changes, balls), 0.0, rng).data
    mask = np.abs(packed).max(axis=-1) > 0
    attenuation = signals.attenuation(packed[mask], *table)
    points = grid.points()[mask]
    if phantom:
        share, axis = anatomy.crossing(to_source(points))
        axis = axes.turn_back(axis, to_source.jacobian(points))
        crossing = tensors.compose(axis, np.full(len(axis), 0.7), tensors.TISSUE_MD)
        attenuation += share[:, None] * (signals.attenuation(crossing, *table) - attenuation)
    signal = np.zeros((*grid.shape, attenuation.shape[1]), np.int16)
    signal[mask] = signals.rician(1000 * attenuation, 1000 / _SNR, rng).round()
    save_series(dwi.with_name("dwi"), Series(signal, grid.affine, *table, mask))


def head(shape: dict[str, Any], source: Path, labels: Path, **scans: Path) -> None:
    """Simulate one participant's structural scans. The head moves between T1 and the other two."""
    head = heads.of_maps(load_maps(source))
    to_source = Deformation.seeded(**shape)
    rng = np.random.default_rng([*shape["seed"], 4])
    outline = Image(head.data.max(axis=-1) > 0, head.affine).nonzero_points()

    def in_random_pose(spacing: float) -> Image:
        """Return the head, rotated and shifted at random, on a grid of `spacing` mm."""
        rotation = Rotation.from_rotvec(rng.normal(0, 0.04, 3)).as_matrix()
        shift = rng.normal(0, 2, 3)
        grid = Grid.around(outline, spacing, 8.0)
        return heads.warped(head, grid, lambda x: to_source(x @ rotation.T + shift))

    t1_head, t2_head = in_random_pose(2.0), in_random_pose(2.2)
    save_image(labels, heads.labels(t1_head))
    for contrast, posed_head in (("t1", t1_head), ("t2", t2_head), ("pd", t2_head)):
        bias = heads.bias_field(posed_head, _BIAS_SPAN, rng)
        save_image(scans[contrast], heads.scan(posed_head, contrast, _HEAD_NOISE, bias, rng))
