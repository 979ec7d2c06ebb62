"""Writing the phantom, and the scans of simulated participants."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from wmdrift.core import axes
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

_MICRONS = 1e6  # µm² in a mm²
SEEDS = 600
REACH = 6.0  # mm beyond the true region at which lines are cut
_SNR = 25  # at b = 0, in tissue
_NOISE, _BIAS = 0.03, 0.2


def phantom(source: Path, atlas_fa: Path, atlas_labels: Path, atlas_names: Path) -> None:
    """Make the phantom: its atlas, and the noise-free maps that its participants come from."""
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
    world = simulate(
        maps, grid, Deformation.seeded(**shape), planted(changes, balls), noise, rng
    ).data
    to_world = frame_matrix("voxel", grid.affine)
    stored = axes.pack(to_world.T @ axes.unpack(world) @ to_world) * _MICRONS
    save_image(tensor, Image(stored.round().astype(np.float32), grid.affine))


def planted(changes: list[dict[str, Any]], balls: Path | None) -> list[Change]:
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
    scan, to_source = load_maps(maps), Deformation.seeded(**shape)
    truth = regions.mask_in_reference(region, load_labels(labels), load_maps(source).fa)
    rng = np.random.default_rng([*shape["seed"], 2])
    voxels = np.argwhere(scan.fa.data > tracking.MIN_FA)
    voxels = voxels[truth.nearest(to_source(scan.grid.to_world(voxels)))]
    if not len(voxels):
        raise InputError(f"{labels}: the region has no white matter to track. Check its labels.")
    seeds = scan.grid.to_world(rng.choice(voxels, SEEDS) + rng.uniform(-0.5, 0.5, (SEEDS, 3)))
    tree = cKDTree(truth.nonzero_points())
    save_bundle(bundle, tracking.track(scan, seeds, lambda x: tree.query(to_source(x))[0] < REACH))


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
    maps, to_source = load_maps(source), Deformation.seeded(**shape)
    grid = anatomy.scan_grid() if phantom else Grid.around(maps.fa.nonzero_points(), 2.5, 5.0)
    rng, table = np.random.default_rng([*shape["seed"], 3]), signals.scheme(signals.FIVE_SHELLS)
    packed = simulate(maps, grid, to_source, planted(changes, balls), 0.0, rng).data
    mask = np.abs(packed).max(axis=-1) > 0
    clean, points = signals.attenuation(packed[mask], *table), grid.points()[mask]
    if phantom:
        share, axis = anatomy.crossing(to_source(points))
        axis = axes.turn_back(axis, to_source.jacobian(points))
        other = tensors.compose(axis, np.full(len(axis), 0.7), tensors.TISSUE_MD)
        clean += share[:, None] * (signals.attenuation(other, *table) - clean)
    signal = np.zeros((*grid.shape, clean.shape[1]), np.int16)
    signal[mask] = signals.rician(1000 * clean, 1000 / _SNR, rng).round()
    save_series(dwi.with_name("dwi"), Series(signal, grid.affine, *table, mask))


def head(shape: dict[str, Any], source: Path, labels: Path, **scans: Path) -> None:
    """Simulate one participant's structural scans. The head moves between T1 and the other two."""
    head, to_source = heads.of_maps(load_maps(source)), Deformation.seeded(**shape)
    rng = np.random.default_rng([*shape["seed"], 4])
    outline = Image(head.data.max(axis=-1) > 0, head.affine).nonzero_points()

    def posed(spacing: float) -> Image:
        turn, shift = Rotation.from_rotvec(rng.normal(0, 0.04, 3)).as_matrix(), rng.normal(0, 2, 3)
        grid = Grid.around(outline, spacing, 8.0)
        return heads.seen(head, grid, lambda x: to_source(x @ turn.T + shift))

    first, second = posed(2.0), posed(2.2)
    save_image(labels, heads.labels(first))
    for contrast, own in (("t1", first), ("t2", second), ("pd", second)):
        bias = heads.bias_field(own, _BIAS, rng)
        save_image(scans[contrast], heads.scan(own, contrast, _NOISE, bias, rng))
