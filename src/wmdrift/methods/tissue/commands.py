"""Tissue templates from structural scans, and the segmentation of scans by them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Arrays
from wmdrift.core.errors import InputError, about, warn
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
from wmdrift.methods.shared.commands import require_room, require_several
from wmdrift.methods.shared.rounds import Source
from wmdrift.methods.tissue import Settings, brain, channels, classes, detail, shooting
from wmdrift.methods.tissue import template as cohort
from wmdrift.methods.tissue.register import LEVELS, Fit, level_of
from wmdrift.methods.tissue.sampling import Subject
from wmdrift.methods.tissue.segment import segment

_DRAFT, _FINAL = 15, 25  # steps on the detail: for the mean intensities, and for a warp
_PER_CONTRAST = [f"{name}_{contrast}" for name in ("corrected", "bias") for contrast in CONTRASTS]
OUTPUTS = {
    "register": ("warp", "moved", "measures", "volumes", "registration", *_PER_CONTRAST),
    "template": (*rounds.OUTPUTS, "volumes", *(f"mean_{contrast}" for contrast in CONTRASTS)),
}


def register(fixed: Path, moving: Path, out: Path, options: Options) -> None:
    """`fixed` may be a template's model.npz, and a scan may be a sheet of one participant."""

    def read(path: Path) -> Arrays:
        first, *others = _sources({"": path}, out, "register").values()
        if others:
            raise InputError(f"{path}: lists several participants. Register one at a time.")
        return prepare(first, options)

    one, other = rounds.pair("tissue", fixed, moving, read)
    settings, grid = Settings.of(options), None
    if not rounds.is_template(fixed):
        subject = Subject.unpacked(one)
        grid, centre = _stored_grid(one), subject.centre
        one = cohort.of_one(subject, options["gaussians"], settings)
    fit = cohort.register(Subject.unpacked(other), one, settings)
    warp = _warp(fit, other, one, options)
    if grid is not None:
        centred = Grid(grid.shape, grid.affine - np.outer([*centre, 0], [0, 0, 0, 1]))
        shifts = _sound(fit, Warp.from_targets(centred, warp(centred.points()))).displacement.data
        shifts = shifts - centre.astype(np.float32)
        warp = Warp(Image(shifts, grid.affine))
    corrected = _write(out, fit, other, warp, options)
    targets = warp.grid.points() + warp.displacement.data
    moved = corrected.within(targets)
    save_image(out / "moved.nii.gz", Image(moved.astype(np.float32), warp.grid.affine))


def template(files: Mapping[str, Path], out: Path, options: Options) -> None:
    sources = _sources(files, out, "template")
    require_several(len(sources), files)
    rounds.build("tissue", sources, out, options)
    volumes([out / "participants" / who for who in sources], out / "volumes.tsv")


def volumes(folders: list[Path], table: Path) -> None:
    """Tabulate each participant's volume of each tissue."""
    rows = pd.concat([read_table(folder / "volumes.tsv") for folder in folders])
    rows.insert(0, "participant_id", [folder.name for folder in folders])
    write_table(table, rows)


def _sources(files: Mapping[str, Path], out: Path, command: str) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for name, path in files.items():
        listed = read_heads(path) if is_sheet(path) else {name: {"head": path}}
        for who, own in listed.items():
            if who in sources:
                raise InputError(f"{path}: '{who}' is in another file too. List each person once.")
            require_room(out, list(own.values()), OUTPUTS[command])
            sources[who] = {"files": own}
    return sources


def _scans(files: Mapping[str, Path], options: Options) -> tuple[dict[str, Path], dict[str, Image]]:
    if "head" not in files:
        paths = {contrast: files[contrast] for contrast in CONTRASTS if contrast in files}
        return paths, {contrast: structural.load_scan(path) for contrast, path in paths.items()}
    path, scan = files["head"], structural.load_scan(files["head"])
    contrast = options.get("contrast") or structural.named_contrast(path)
    if contrast is None:
        with about(path):
            contrast = brain.guess_contrast(scan)
        warn(f"{path}: is taken to be {contrast.upper()}, from its look. If not, set --contrast.")
    return {contrast: path}, {contrast: scan}


def prepare(source: Source, options: Options) -> Arrays:
    """With diffusion `maps` among the files, the scans are moved rigidly into their world."""
    files = source["files"]
    paths, scans = _scans(files, options)
    lead = next(iter(scans))
    stored, first = scans[lead].grid, scans[lead].canonical()
    with about(paths[lead]):
        found, stripped = brain.find(first, lead)
    levels, move = [], np.eye(4)
    if "maps" in files:
        maps = load_maps(files["maps"])
        seen = [
            Image(np.nan_to_num(maps.scalars[k]), maps.affine)
            for k in ("fa", "md")
            if k in maps.scalars
        ]
        inside = Image(maps.fa.data > 0, maps.affine)
        move = np.linalg.inv(information.align(seen, inside, first, found))
    for contrast, scan in scans.items():
        with about(paths[contrast]):
            own = channels.aligned(first, found, scan.canonical(), contrast)
        levels.append(channels.level(own, found))
        if np.isnan(levels[-1]):
            raise InputError(
                f"{paths[contrast]}: is empty where {paths[lead]} has its brain. Check the row."
            )
        scans[contrast] = Image(own.data / np.float32(levels[-1]), move @ first.affine)
    codes = channels.coded(first, found, stripped)
    if path := files.get("tissue_labels"):
        labels = structural.load_training(path, structural.meanings(options))
        known = labels.nearest(first.grid.points())
        if not known.any():
            raise InputError(f"{path}: lies outside {paths[lead]}. Give labels in its space.")
        codes = np.where(known, known, codes)
    found = Image(found.data, move @ found.affine)
    return {
        **Subject.of(scans, codes, found, options["resolution"]).packed(),
        **{"scans": np.stack([scan.data for scan in scans.values()], axis=-1), "all_codes": codes},
        **{"affine": move @ first.affine, "levels": np.array(levels), "rigid": move},
        **{"stored_shape": np.array(stored.shape), "stored_affine": move @ stored.affine},
    }


def _stored_grid(scan: Arrays) -> Grid:
    return Grid(tuple(scan["stored_shape"].tolist()), scan["stored_affine"])


def start(scans: Mapping[str, Arrays], options: Options) -> Arrays:
    subject = Subject.unpacked(scans[rounds.median_brain(scans)])
    return cohort.first(subject, options["gaussians"], options["resolution"])


def _stage(number: int, options: Options) -> tuple[int, bool]:
    """Return a round's level, and whether it is that level's last."""
    level = level_of(number, options["rounds"])
    return level, number == options["rounds"] or level != level_of(number + 1, options["rounds"])


def align(
    scan: Arrays, template: Arrays, state: Arrays | None, number: int, options: Options
) -> Arrays:
    level, last = _stage(number, options)
    fit = cohort.resume(Subject.unpacked(scan), template, state, Settings.of(options), level)
    cohort.advance(fit)
    state = cohort.share(fit, renew=last)
    if number < options["rounds"]:
        return state
    moved = detail.seen(fit, _image(scan), _warp(fit, scan, template, options, _DRAFT))
    return {**state, "moved": moved}


def update(template: Arrays, states: Iterable[Arrays], number: int, options: Options) -> Arrays:
    return cohort.update(template, states, *_stage(number, options))


def deliver(
    scan: Arrays, template: Arrays, state: Arrays | None, options: Options, folder: Path
) -> None:
    subject, settings = Subject.unpacked(scan), Settings.of(options)
    if state is None:
        fit = cohort.register(subject, template, settings)
    else:
        fit = cohort.resume(subject, template, state, settings, len(LEVELS) - 1)
        fit.improve(1, move=False)
    _write(folder, fit, scan, _warp(fit, scan, template, options), options)


def _image(scan: Arrays) -> Image:
    return Image(scan["scans"], scan["affine"])


def _warp(fit: Fit, scan: Arrays, template: Arrays, options: Options, steps: int = _FINAL) -> Warp:
    """Return the warp from the template to a scan: the fit's inverse, and then the detail."""
    warp = fit.warp().inverse(cohort.theta(template).grid)
    means = np.moveaxis(template["means"], -1, 0)[scan["channels"]]
    moved = detail.seen(fit, _image(scan), warp)
    return _sound(fit, detail.refined(warp, means, moved, options["regularisation"], steps))


def _sound(fit: Fit, warp: Warp) -> Warp:
    return warp.unfolded(np.linalg.inv(fit.affine.matrix), 2 * shooting.SQUEEZE)


def _write(folder: Path, fit: Fit, scan: Arrays, warp: Warp, options: Options) -> Image:
    """Write a participant's results, and return the first of their corrected scans."""

    def save(name: str, values: Any) -> Image:
        image = stored_like(Image(values.astype(np.float32), scan["affine"]), _stored_grid(scan))
        save_image(folder / f"{name}.nii.gz", image)
        return image

    save_warp(folder / "warp.nii.gz", warp)
    save_image(folder / "measures" / "jacobian.nii.gz", warp.volumes())
    tissues, bias = segment(fit, _image(scan), scan["all_codes"])
    for name, values in zip(TISSUES, np.moveaxis(tissues, -1, 0), strict=True):
        save(f"measures/{name}", np.round(values * 1024) / 1024)
    corrected = []
    for d, contrast in enumerate(np.array(CONTRASTS)[scan["channels"]]):
        save(f"bias_{contrast}", np.round(bias[..., d] * 4096) / 4096)
        values = np.nan_to_num(scan["scans"][..., d]) * scan["levels"][d] / bias[..., d]
        corrected.append(save(f"corrected_{contrast}", values))
    sizes = tissues.sum(axis=(0, 1, 2), dtype=float) * abs(np.linalg.det(scan["affine"])) / 1000
    write_table(folder / "volumes.tsv", pd.DataFrame([sizes], columns=[f"{t}_ml" for t in TISSUES]))
    record = {"bound": fit.bound(), "least_jacobian": warp.least_volume(), "settings": options}
    storage.write_json(folder / "registration.json", record | {"to_diffusion": scan["rigid"]})
    return corrected[0]


def publish(template: Arrays, options: Options, folder: Path) -> dict[str, Any]:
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
