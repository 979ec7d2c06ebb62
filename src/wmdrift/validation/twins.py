"""The jobs that make twins of a study's own participants, and score a method on them."""

import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences, read_through
from wmdrift.core.image import Image
from wmdrift.core.names import text_hash
from wmdrift.core.parallel import serial_blas
from wmdrift.fields.regions import Region
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences, load_maps, save_maps
from wmdrift.io.atlas import load_fa, load_region
from wmdrift.io.series import save_series
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare.series import load_series
from wmdrift.simulation import planting
from wmdrift.statistics import design, power
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.statistics.model import Sheet
from wmdrift.statistics.stat_maps import MeasureMap
from wmdrift.validation import places as placing
from wmdrift.validation import recovery, scoring, studies

_PLACE = ["cohort", "place", "planted", "size", "radius", "tract", "label", "x", "y", "z"]


def draw(
    rois: list[Region],
    sizes: dict[str, float],
    radius: float,
    seed: list[int],
    reference_fa: Path,
    reference_labels: Path,
    maps: list[Path],
    from_reference: list[Path],
    places: Path,
) -> None:
    """Choose where the twins differ, among the places that three people in four have."""

    def scatter(points: Array) -> Array:
        total, seen = np.zeros((len(points), 6)), np.zeros(len(points))
        for scan, warp in zip(maps, from_reference, strict=True):
            own = read_through(load_maps(scan), nifti.load_warp(warp), points)
            total += np.nan_to_num(own.scalars["fa"][:, None] * axes.dyad(own.aligned_axis))
            seen += np.isfinite(own.scalars["fa"])
        return total / np.where(seen >= 0.75 * len(maps), seen, np.nan)[:, None]

    anatomy, rng = _anatomy(reference_fa, reference_labels), np.random.default_rng(seed)
    masks = [load_region(region, reference_labels, reference_fa) for region in rois]
    drawn = placing.draw(anatomy, masks, scatter, sizes, radius, rng)
    storage.write_json(places, {"places": list(map(asdict, drawn))})


def make(
    seed: list[int],
    source: Path,
    to_reference: Path,
    from_reference: Path,
    reference_fa: Path,
    reference_labels: Path,
    places: Path,
    maps: Path,
    fa_image: Path,
    truth: Path,
) -> None:
    warps = nifti.load_warp(to_reference), nifti.load_warp(from_reference)
    anatomy, rng = _anatomy(reference_fa, reference_labels), np.random.default_rng(seed)
    twin = planting.twin(load_maps(source), *warps, anatomy, _places(places), rng)
    save_maps(maps, twin.maps)
    save_maps(truth, twin.truth)
    nifti.save_image(fa_image, twin.maps.fa)


def copy(sources: list[Path], copies: list[Path]) -> None:
    for source, path in zip(sources, copies, strict=True):
        with storage.atomic(path) as scratch:
            shutil.copyfile(source, scratch)


def series(
    how: dict[str, Any], before: Path, after: Path, new: list[Path], inside: Path, **files: Path
) -> None:
    own = planting.series(load_series({**how, "files": files}), load_maps(before), load_maps(after))
    save_series(new[0].with_name("dwi"), own)
    nifti.save_image(inside, Image(own.mask.astype(np.uint8), own.affine))


def score(
    name: str,
    correspondences: Path,
    to_reference: list[Path],
    truths: list[Path],
    reference_fa: Path,
    reference_labels: Path,
    places: Path,
    table: Path,
) -> None:
    """Score every measure at every place that the region reaches."""
    pairs, anatomy = load_correspondences(correspondences), _anatomy(reference_fa, reference_labels)
    true, planted = (
        _in_reference(pairs, to_reference),
        recovery.planted_at_points(pairs, map(load_maps, truths)),
    )
    rows = []
    for number, place in enumerate(_places(places), 1):
        core = np.flatnonzero(place.holds(true, anatomy, scoring.CORE))
        where = [place.measure, place.size, place.radius, place.tract, place.label, *place.centre]
        effects = recovery.effects(pairs, planted, core, place, number)
        rows += [[name, number, *where, *effect, place.kind] for effect in effects]
    write_table(table, pd.DataFrame(rows, columns=[*_PLACE, *recovery.Effect._fields, "kind"]))


@serial_blas()
def whole_studies(
    name: str,
    region: Region,
    count: int,
    size: int | None,
    options: dict[str, Any],
    correspondences: Path,
    to_reference: list[Path],
    reference_fa: Path,
    reference_labels: Path,
    places: Path,
    table: Path,
) -> None:
    """Run studies of different people, and say which of the changes in the region each finds."""
    pairs, anatomy = load_correspondences(correspondences), _anatomy(reference_fa, reference_labels)
    planted, mask = _places(places), load_region(region, reference_labels, reference_fa)
    changes = [
        one
        for one in studies.targets(_in_reference(pairs, to_reference), planted, anatomy)
        if one.kind == "widespread" or mask.nearest(np.array(planted[one.number - 1].centre))
    ]
    chosen = _with_fewer_permutations(Analysis.of(options), 10)
    rng = np.random.default_rng([chosen.seed, text_hash(name)])
    write_table(table, studies.run(pairs, changes, count, chosen, rng, size).assign(cohort=name))


def sensitivity(
    method: str,
    roi: str,
    sheet: Sheet,
    people: list[str],
    options: dict[str, Any],
    measures: list[str],
    radius: float,
    null_splits: int,
    correspondences: Path,
    scores: list[Path],
    table: Path,
) -> None:
    """Join the twins' scores with what the study's own, unchanged participants show.

    `people` has one scan of each person, since only those can be split at random.
    """
    found, chosen = load_correspondences(correspondences), Analysis.of(options)
    splits = scoring.splits(people, null_splits + 1, chosen.seed)
    halves = [design.contrasts(sheet) for sheet in splits][1:]
    contrasts = design.contrasts(sheet, chosen) or halves[0]
    quick = _with_fewer_permutations(chosen, 2)
    planted = pd.concat(map(read_table, scores)).query("measure == planted")
    rows = []
    for measure, own in planted.groupby("measure", sort=False):
        row = {"region": roi, "measure": measure, "method": method} | recovery.summary(own)
        if contrasts and measure in measures:
            stat_map = MeasureMap([found], str(measure), contrasts[0], chosen)
            hits = [
                infer(found, stat_map.measure, half, quick)["significant"].any()
                for pair in halves
                for half in pair
            ]
            row |= {"false_share": np.mean(hits) if hits else np.nan, "contrast": contrasts[0].name}
            row["detectable"] = power.detectable(stat_map, radius) / row["recovered"]
        rows.append(row)
    columns = ["region", "measure", "method", "places", "d", "recovered", "least_recovered"]
    write_table(
        table, pd.DataFrame(rows, columns=[*columns, "false_share", "detectable", "contrast"])
    )


def _with_fewer_permutations(options: Analysis, beyond: int) -> Analysis:
    """Keep no more permutations than it takes for some to lie `beyond` the critical value."""
    return replace(options, permutations=min(options.permutations, round(beyond / options.alpha)))


def _in_reference(pairs: Correspondences, to_reference: list[Path]) -> Array:
    """Return where the points (M, 3) truly lie, by the warps through which changes were planted."""
    warps = map(nifti.load_warp, to_reference)
    return np.mean([warp(pairs.spatial.position[k]) for k, warp in enumerate(warps)], axis=0)


def _places(path: Path) -> list[planting.Place]:
    return [planting.Place(**place) for place in storage.read_json(path)["places"]]


def _anatomy(fa: Path, labels: Path) -> planting.Anatomy:
    return planting.Anatomy(load_fa(fa), images.load_labels(labels))
