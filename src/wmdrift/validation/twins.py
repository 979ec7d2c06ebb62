"""These steps make twins of a study's own participants, and score a method on them."""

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

_MIN_COVERAGE = 0.75  # the share of people who must have data where a change is centred
_PLACE_COLUMNS = ["cohort", "place", "planted", "size", "radius", "tract", "label", "x", "y", "z"]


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
    """Choose and write the places of the twins' changes, where most people have data."""

    def scatter(points: Array) -> Array:
        """Return people's mean FA n nᵀ (N, 6) at points (N, 3), or NaN if too few have data."""
        total = np.zeros((len(points), 6))
        counts = np.zeros(len(points))
        for scan, warp in zip(maps, from_reference, strict=True):
            reading = read_through(load_maps(scan), nifti.load_warp(warp), points)
            total += np.nan_to_num(reading.scalars["fa"][:, None] * axes.dyad(reading.aligned_axis))
            counts += np.isfinite(reading.scalars["fa"])
        return total / np.where(counts >= _MIN_COVERAGE * len(maps), counts, np.nan)[:, None]

    anatomy = _load_anatomy(reference_fa, reference_labels)
    rng = np.random.default_rng(seed)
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
    """Plant the changes in one participant's maps, and write their twin's maps, FA and truth."""
    warps = nifti.load_warp(to_reference), nifti.load_warp(from_reference)
    anatomy = _load_anatomy(reference_fa, reference_labels)
    rng = np.random.default_rng(seed)
    twin = planting.twin(load_maps(source), *warps, anatomy, _read_places(places), rng)
    save_maps(maps, twin.maps)
    save_maps(truth, twin.truth)
    nifti.save_image(fa_image, twin.maps.fa)


def copy(sources: list[Path], copies: list[Path]) -> None:
    """Copy a participant's files, as scanned, into a cohort of twins."""
    for source, path in zip(sources, copies, strict=True):
        with storage.atomic(path) as scratch:
            shutil.copyfile(source, scratch)


def series(
    scan_format: dict[str, Any],
    before: Path,
    after: Path,
    twin_series: list[Path],
    twin_mask: Path,
    **files: Path,
) -> None:
    """Write a twin's diffusion series to the files `twin_series`, and its mask to `twin_mask`.

    The participant's series is read from `files`, in the format `scan_format`. It is given the
    change between their maps `before` and the twin's maps `after`.
    """
    twin = planting.series(
        load_series({**scan_format, "files": files}), load_maps(before), load_maps(after)
    )
    save_series(twin_series[0].with_name("dwi"), twin)
    nifti.save_image(twin_mask, Image(twin.mask.astype(np.uint8), twin.affine))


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
    """Write the effect on every measure at every place whose core holds some of the points."""
    pairs = load_correspondences(correspondences)
    anatomy = _load_anatomy(reference_fa, reference_labels)
    true_positions = _true_positions(pairs, to_reference)
    planted = recovery.planted_at_points(pairs, map(load_maps, truths))
    rows = []
    for number, place in enumerate(_read_places(places), 1):
        core = np.flatnonzero(place.contains(true_positions, anatomy, scoring.CORE))
        setup = [place.measure, place.size, place.radius, place.tract, place.label, *place.centre]
        effects = recovery.effects(pairs, planted, core, place, number)
        rows += [[name, number, *setup, *effect, place.kind] for effect in effects]
    write_table(
        table, pd.DataFrame(rows, columns=[*_PLACE_COLUMNS, *recovery.Effect._fields, "kind"])
    )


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
    """Simulate `count` group studies, and write which of the region's changes each one finds."""
    pairs = load_correspondences(correspondences)
    anatomy = _load_anatomy(reference_fa, reference_labels)
    all_places = _read_places(places)
    mask = load_region(region, reference_labels, reference_fa)
    changes = [
        change
        for change in studies.targets(_true_positions(pairs, to_reference), all_places, anatomy)
        if change.kind == "widespread"
        or mask.nearest(np.array(all_places[change.number - 1].centre))
    ]
    analysis = _with_fewer_permutations(Analysis.of(options), tail_count=10)
    rng = np.random.default_rng([analysis.seed, text_hash(name)])
    write_table(table, studies.run(pairs, changes, count, analysis, rng, size).assign(cohort=name))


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
    """Summarise the twins' scores by measure, beside two figures from the study's unchanged scans.

    `false_share` is the share of random splits of the `people` in which anything is significant.
    That list has one scan of each person, since only those can be split at random. `detectable` is
    the effect that the first contrast could detect, divided by the share that the method recovers.
    """
    cohort = load_correspondences(correspondences)
    analysis = Analysis.of(options)
    splits = scoring.half_splits(people, null_splits + 1, analysis.seed)
    null_contrasts = [design.contrasts(split) for split in splits][1:]  # the first is not random
    contrasts = design.contrasts(sheet, analysis) or null_contrasts[0]
    quick_analysis = _with_fewer_permutations(analysis, tail_count=2)
    changed_measure_scores = pd.concat(map(read_table, scores)).query("measure == planted")
    rows = []
    for measure, measure_scores in changed_measure_scores.groupby("measure", sort=False):
        row: dict[str, Any] = {"region": roi, "measure": measure, "method": method}
        row |= recovery.summary(measure_scores)
        if contrasts and measure in measures:
            stat_map = MeasureMap([cohort], str(measure), contrasts[0], analysis)
            false_positives = [
                infer(cohort, stat_map.measure, contrast, quick_analysis)["significant"].any()
                for split_contrasts in null_contrasts
                for contrast in split_contrasts
            ]
            false_share = np.mean(false_positives) if false_positives else np.nan
            row |= {"false_share": false_share, "contrast": contrasts[0].name}
            row["detectable"] = power.detectable(stat_map, radius) / row["recovered"]
        rows.append(row)
    columns = ["region", "measure", "method", "places", "d", "recovered", "least_recovered"]
    write_table(
        table, pd.DataFrame(rows, columns=[*columns, "false_share", "detectable", "contrast"])
    )


def _with_fewer_permutations(analysis: Analysis, tail_count: int) -> Analysis:
    """Cap an analysis's permutations, so that about `tail_count` lie beyond the critical value."""
    enough = round(tail_count / analysis.alpha)
    return replace(analysis, permutations=min(analysis.permutations, enough))


def _true_positions(pairs: Correspondences, to_reference: list[Path]) -> Array:
    """Return the points' true positions (M, 3) in the reference, averaged over the people.

    They are true in that the changes were planted through the same warps.
    """
    warps = map(nifti.load_warp, to_reference)
    return np.mean([warp(pairs.spatial.position[k]) for k, warp in enumerate(warps)], axis=0)


def _read_places(path: Path) -> list[planting.Place]:
    return [planting.Place(**place) for place in storage.read_json(path)["places"]]


def _load_anatomy(fa: Path, labels: Path) -> planting.Anatomy:
    return planting.Anatomy(load_fa(fa), images.load_labels(labels))
