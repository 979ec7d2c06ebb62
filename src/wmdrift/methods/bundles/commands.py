"""The commands `register bundles` and `template bundles` read streamlines and write results."""

from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, collect_faults
from wmdrift.core.image import Grid, Image
from wmdrift.core.streamlines import Bundle
from wmdrift.io import storage
from wmdrift.io.nifti import save_image, save_warp
from wmdrift.io.tractograms import kind_of, load_bundle, save_bundle
from wmdrift.methods.bundles import Settings, density, scores, stored
from wmdrift.methods.bundles import register as pairwise
from wmdrift.methods.bundles import template as groupwise
from wmdrift.methods.shared.commands import require_several

OUTPUTS = {
    "register": ("warp", "moved", "registration"),
    "template": (
        *("template", "variance", "model", "modes", "overlap", "convergence"),
        *("warps", "moved", "residuals"),
    ),
}


def register(fixed: Path, moving: Path, out: Path, options: Mapping[str, Any]) -> None:
    """Register one bundle to another, and write the warp, the moved bundle and their scores.

    `fixed` may be the model.npz of a template.
    """
    settings = Settings.of(options)
    vtk_space = options.get("vtk_space")
    is_template = fixed.suffix == ".npz"
    faults: list[str] = []
    grid: Grid | None = None
    with collect_faults(faults):
        if is_template:
            fixed_bundles, grid = stored.load_template(fixed)
        else:
            fixed_bundles = [load_bundle(fixed, vtk_space)]
    with collect_faults(faults):
        moving_bundle = load_bundle(moving, vtk_space)
    if faults:
        raise InputError(*faults)
    warp = pairwise.register(fixed_bundles, moving_bundle, settings, grid)
    moved = pairwise.moved(moving_bundle, warp)
    save_warp(out / "warp.nii.gz", warp)
    save_bundle(out / f"moved.{kind_of(moving)}", moved, warp.grid)
    fixed_map = density.of_bundles(fixed_bundles, settings.radius)
    moved_map = density.of_bundles([moved], settings.radius)
    record = {
        "cost": density.cost(fixed_map, moved_map),
        "least_jacobian": warp.min_jacobian_determinant(),
    }
    if not is_template:
        record |= scores.pair_dice(fixed_bundles[0], moved, settings.radius)
    storage.write_json(out / "registration.json", record | {"settings": options})


def template(files: Mapping[str, Path], out: Path, options: Mapping[str, Any]) -> None:
    """Build and write the template of several bundles, with each one's warp and residual map.

    Files are read again as they are needed, so that only one is ever whole in memory.
    """
    import pandas as pd

    from wmdrift.io.tables import write_table

    require_several(len(files), files)
    settings = Settings.of(options)
    vtk_space = options.get("vtk_space")
    result = groupwise.build(_load_bundles(files, vtk_space), len(files), settings)
    warp_grid = result.warps[0].grid
    grid = scores.map_grid(result.extent, settings.radius)
    sparse_maps = {}  # the flat indices and values of each bundle's nonzero voxels
    variance = np.zeros(grid.shape)
    for (name, path), warp in zip(files.items(), result.warps, strict=True):
        moved = pairwise.moved(load_bundle(path, vtk_space), warp)
        save_warp(out / "warps" / f"{name}.nii.gz", warp)
        save_bundle(out / "moved" / f"{name}.{kind_of(path)}", moved, warp_grid)
        volume = density.Density.of(moved, settings.radius).on(grid)
        sparse_maps[name] = (np.flatnonzero(volume), volume[volume != 0].astype(np.float32))
        variance += density.variance(moved, settings.radius, grid) / len(files) ** 2

    def dense_map(name: str) -> Array:
        return np.bincount(*sparse_maps[name], minlength=variance.size).reshape(grid.shape)

    def save(path: Path, values: Array) -> None:
        save_image(path, Image(values.astype(np.float32), grid.affine))

    mean = reduce(np.add, map(dense_map, sparse_maps)) / len(sparse_maps)
    modes = groupwise.modes((dense_map(name) - mean for name in sparse_maps), grid)
    rows = []
    for name, warp, mode_scores in zip(files, result.warps, modes.scores, strict=True):
        save(out / "residuals" / f"{name}.nii.gz", dense_map(name) - mean)
        row = {"participant_id": name, "least_jacobian": warp.min_jacobian_determinant()}
        rows.append(row | scores.map_dice(dense_map(name), mean))
        rows[-1] |= {f"mode{n}": value for n, value in enumerate(mode_scores, 1)}
    save(out / "template.nii.gz", mean)
    save(out / "variance.nii.gz", variance)
    save(out / "modes.nii.gz", modes.maps)
    stored.save_template(out / "model.npz", result.bundles, warp_grid, result.stages)
    write_table(out / "overlap.tsv", pd.DataFrame(rows))
    stage = {"stage": "polyaffine passes", "objective": result.costs}
    record = {"quantity": "mean cost", "stages": [stage], "warnings": []}
    storage.write_json(
        out / "convergence.json", record | {"mode_shares": modes.shares, "settings": options}
    )


def _load_bundles(files: Mapping[str, Path], vtk_space: str | None) -> Iterator[Bundle]:
    """Yield the bundle of each readable file, and then raise the others' faults together."""
    faults: list[str] = []
    for path in files.values():
        with collect_faults(faults):
            yield load_bundle(path, vtk_space)
    if faults:
        raise InputError(*faults)
