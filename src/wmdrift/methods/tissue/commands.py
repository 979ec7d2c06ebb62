"""These are `register tissue` and `template tissue`, and the tasks of `shared.rounds.Rounds`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.errors import InputError, faults_in_file, warn
from wmdrift.core.image import Grid, Image
from wmdrift.core.names import CONTRASTS, TISSUES
from wmdrift.core.warp import Warp
from wmdrift.fields import information
from wmdrift.io import storage, structural
from wmdrift.io.archives import load_maps
from wmdrift.io.heads import is_sheet, read_heads
from wmdrift.io.images import stored_like
from wmdrift.io.nifti import save_image, save_warp
from wmdrift.io.tables import read_table, write_table
from wmdrift.methods.record import Options
from wmdrift.methods.shared import rounds
from wmdrift.methods.shared.commands import require_safe_output, require_several
from wmdrift.methods.shared.rounds import ScanSource
from wmdrift.methods.tissue import Settings, brain, channels, classes, detail
from wmdrift.methods.tissue import register as pairwise
from wmdrift.methods.tissue import template as groupwise
from wmdrift.methods.tissue.register import FINEST, LEVELS, Fit
from wmdrift.methods.tissue.sampling import SampledScan
from wmdrift.methods.tissue.segment import segment

_MEAN_STEPS = 15  # on the fine detail, for the warps that make the template's mean intensities
_FINAL_STEPS = 25  # on the fine detail, for a warp that is written
_PER_CONTRAST = [f"{name}_{contrast}" for name in ("corrected", "bias") for contrast in CONTRASTS]
OUTPUTS = {
    "register": ("warp", "moved", "measures", "volumes", "registration", *_PER_CONTRAST),
    "template": (*rounds.OUTPUTS, "volumes", *(f"mean_{contrast}" for contrast in CONTRASTS)),
}


def register(fixed: Path, moving: Path, out: Path, options: Options) -> None:
    """Register one head to another, and write the warp, the moved scan and its segmentation.

    `fixed` may be a template's model.npz, and a scan may be a sheet of one participant.
    """

    def read(path: Path) -> Arrays:
        source, *extra_sources = _sources({"": path}, out, "register").values()
        if extra_sources:
            raise InputError(f"{path}: lists several participants. Register one at a time.")
        return prepare(source, options)

    model, scan = rounds.read_pair("tissue", fixed, moving, read)
    settings = Settings.of(options)
    fixed_grid: Grid | None = None
    if not rounds.is_template(fixed):
        fixed_scan = SampledScan.unpacked(model)
        fixed_grid = _stored_grid(model)
        model = groupwise.of_single_scan(fixed_scan, settings)
    fit = pairwise.register(SampledScan.unpacked(scan), model, settings)
    warp = pairwise.warp_from_template(fit, _full_scans(scan), model, settings, _FINAL_STEPS)
    if fixed_grid is not None:
        warp = pairwise.warp_from_scan(fit, warp, fixed_grid, fixed_scan.centre)
    corrected = _write_results(out, fit, scan, warp, options)
    moved = corrected.linear_or_zero(warp.grid.points() + warp.displacement.data)
    save_image(out / "moved.nii.gz", Image(moved.astype(np.float32), warp.grid.affine))


def template(files: Mapping[str, Path], out: Path, options: Options) -> None:
    """Build and write the template of several heads, with each one's warp and segmentation."""
    sources = _sources(files, out, "template")
    require_several(len(sources), files)
    rounds.build("tissue", sources, out, options)
    volumes([out / "participants" / who for who in sources], out / "volumes.tsv")


def volumes(folders: list[Path], table: Path) -> None:
    """Tabulate each participant's volume of each tissue."""
    rows = pd.concat([read_table(folder / "volumes.tsv") for folder in folders])
    rows.insert(0, "participant_id", [folder.name for folder in folders])
    write_table(table, rows)


def _sources(files: Mapping[str, Path], out: Path, command: str) -> dict[str, ScanSource]:
    """Return each participant's files by column, from a command's scans and sheets."""
    sources: dict[str, ScanSource] = {}
    for name, path in files.items():
        listed = read_heads(path) if is_sheet(path) else {name: {"head": path}}
        for who, paths in listed.items():
            if who in sources:
                raise InputError(f"{path}: '{who}' is in another file too. List each person once.")
            require_safe_output(out, list(paths.values()), OUTPUTS[command])
            sources[who] = {"files": paths}
    return sources


def _load_scans(
    files: Mapping[str, Path], options: Options
) -> tuple[dict[str, Path], dict[str, Image]]:
    """Return a participant's paths and scans, by contrast.

    The contrast of a lone `head` comes from the options, its file's name, or its intensities.
    """
    if "head" not in files:
        paths = {contrast: files[contrast] for contrast in CONTRASTS if contrast in files}
        return paths, {contrast: structural.load_scan(path) for contrast, path in paths.items()}
    path = files["head"]
    scan = structural.load_scan(path)
    contrast = options.get("contrast") or structural.named_contrast(path)
    if contrast is None:
        with faults_in_file(path):
            contrast = brain.guess_contrast(scan)
        warn(f"{path}: is taken to be {contrast.upper()}, from its look. If not, set --contrast.")
    return {contrast: path}, {contrast: scan}


def prepare(source: ScanSource, options: Options) -> Arrays:
    """Read a participant's scans onto the grid of their first contrast, and sample them.

    Each is divided by its median in the brain, which `levels` keeps. With diffusion `maps` among
    the files, the scans are moved into their world by the 4x4 affine `rigid`.
    """
    files = source["files"]
    paths, scans = _load_scans(files, options)
    first_contrast = next(iter(scans))
    first_path = paths[first_contrast]
    stored_grid = scans[first_contrast].grid
    first = scans[first_contrast].canonical()
    with faults_in_file(first_path):
        mask, is_stripped = brain.find(first, first_contrast)
    rigid = _to_diffusion(files["maps"], first, mask) if "maps" in files else np.eye(4)
    medians = []
    for contrast, scan in scans.items():
        with faults_in_file(paths[contrast]):
            aligned = channels.aligned(first, mask, scan.canonical(), contrast)
        median = channels.brain_median(aligned, mask)
        if np.isnan(median):
            raise InputError(
                f"{paths[contrast]}: is empty where {first_path} has its brain. Check the row."
            )
        medians.append(median)
        scans[contrast] = Image(aligned.data / np.float32(median), rigid @ first.affine)
    codes = channels.voxel_codes(first, mask, is_stripped)
    if path := files.get("tissue_labels"):
        labels = structural.load_training(path, structural.tissue_label_numbers(options))
        training = labels.nearest(first.grid.points())
        if not training.any():
            raise InputError(f"{path}: lies outside {first_path}. Give labels in its space.")
        codes = np.where(training, training, codes)
    mask = Image(mask.data, rigid @ mask.affine)
    return {
        **SampledScan.of(scans, codes, mask, options["resolution"]).packed(),
        "scans": np.stack([scan.data for scan in scans.values()], axis=-1),
        "all_codes": codes,
        "affine": rigid @ first.affine,
        "levels": np.array(medians),
        "rigid": rigid,
        "stored_shape": np.array(stored_grid.shape),
        "stored_affine": rigid @ stored_grid.affine,
    }


def _to_diffusion(maps_file: Path, scan: Image, mask: Image) -> Array:
    """Return the rigid 4x4 map from a structural scan, whose brain is `mask`, to FA and MD."""
    maps = load_maps(maps_file)
    images = [
        Image(np.nan_to_num(maps.scalars[name]), maps.affine)
        for name in ("fa", "md")
        if name in maps.scalars
    ]
    diffusion_mask = Image(maps.fa.data > 0, maps.affine)
    return np.linalg.inv(information.align(images, diffusion_mask, scan, mask))


def _stored_grid(scan: Arrays) -> Grid:
    """Return the grid of a prepared scan's first file, with its axes in the file's order."""
    return Grid(tuple(scan["stored_shape"].tolist()), scan["stored_affine"])


def _full_scans(scan: Arrays) -> Image:
    """Return a prepared scan's channels (X, Y, Z, D) at their full resolution."""
    return Image(scan["scans"], scan["affine"])


def start(scans: Mapping[str, Arrays], options: Options) -> Arrays:
    """Return the first template, from the scan whose brain has the median volume."""
    scan = SampledScan.unpacked(scans[rounds.median_brain(scans)])
    return groupwise.start(scan, options["gaussians"], options["resolution"])


def align(
    scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
) -> Arrays:
    """Return a participant's state after a round. The last has their scans on the template too."""
    settings = Settings.of(options)
    level, ends_level = groupwise.stage(number, settings.rounds)
    fit = pairwise.resume(SampledScan.unpacked(scan), template, state, settings, level)
    fit.advance()
    state = groupwise.share(fit, renew=ends_level)
    if number < settings.rounds:
        return state
    scans = _full_scans(scan)
    warp = pairwise.warp_from_template(fit, scans, template, settings, _MEAN_STEPS)
    return {**state, "moved": detail.moved_scans(scans, fit.log_correction(), warp)}


def update(template: Arrays, states: Iterable[Arrays], number: int, options: Options) -> Arrays:
    """Return the template after a round."""
    level, ends_level = groupwise.stage(number, options["rounds"])
    return groupwise.update(template, states, level, renew=ends_level)


def deliver(
    scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
) -> None:
    """Fit a scan to the final template, and write its results. A builder's map does not move."""
    sampled = SampledScan.unpacked(scan)
    settings = Settings.of(options)
    if state is None:
        fit = pairwise.register(sampled, template, settings)
    else:
        fit = pairwise.resume(sampled, template, state, settings, FINEST)
        fit.improve(1, move=False)
    warp = pairwise.warp_from_template(fit, _full_scans(scan), template, settings, _FINAL_STEPS)
    _write_results(folder, fit, scan, warp, options)


def _write_results(folder: Path, fit: Fit, scan: Arrays, warp: Warp, options: Options) -> Image:
    """Write a participant's results, and return the first of their corrected scans."""

    def save(name: str, values: Any) -> Image:
        image = stored_like(Image(values.astype(np.float32), scan["affine"]), _stored_grid(scan))
        save_image(folder / f"{name}.nii.gz", image)
        return image

    save_warp(folder / "warp.nii.gz", warp)
    save_image(folder / "measures" / "jacobian.nii.gz", warp.jacobian_determinants())
    tissues, bias = segment(fit, _full_scans(scan), scan["all_codes"])
    for name, values in zip(TISSUES, np.moveaxis(tissues, -1, 0), strict=True):
        save(f"measures/{name}", np.round(values * 1024) / 1024)
    corrected = []
    for d, contrast in enumerate(np.array(CONTRASTS)[scan["channels"]]):
        save(f"bias_{contrast}", np.round(bias[..., d] * 4096) / 4096)
        values = np.nan_to_num(scan["scans"][..., d]) * scan["levels"][d] / bias[..., d]
        corrected.append(save(f"corrected_{contrast}", values))
    voxel_volume = abs(np.linalg.det(scan["affine"]))
    millilitres = tissues.sum(axis=(0, 1, 2), dtype=float) * voxel_volume / 1000
    columns = [f"{name}_ml" for name in TISSUES]
    write_table(folder / "volumes.tsv", pd.DataFrame([millilitres], columns=columns))
    record = {
        "bound": fit.bound(),
        "least_jacobian": warp.min_jacobian_determinant(),
        "settings": options,
    }
    storage.write_json(folder / "registration.json", record | {"to_diffusion": scan["rigid"]})
    return corrected[0]


def publish(template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
    """Write the template's tissue maps and mean intensities, and return its convergence."""
    save_image(folder / "template.nii.gz", Image(template["maps"], template["affine"]))
    for d in np.flatnonzero(template["contrasts"]):
        mean = Image(template["means"][..., d], template["affine"])
        save_image(folder / f"mean_{CONTRASTS[d]}.nii.gz", mean)
    levels, bounds = template["history"].T
    stages = [
        {"stage": f"level {n}", "objective": bounds[levels == n], "first": 1 + int(sum(levels < n))}
        for n in range(1, len(LEVELS))
    ]
    return {"quantity": "lower bound", "stages": stages, "classes": classes.NAMES}
