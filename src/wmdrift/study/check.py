"""Open every input of a study, so that all faults are known before any job starts."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.errors import (
    WARNING,
    InputError,
    collect_faults,
    collect_warnings,
    faults_in_file,
    print_faults,
)
from wmdrift.core.image import Image
from wmdrift.core.sources import code_hash
from wmdrift.fields.regions import mask_in_reference
from wmdrift.io import atlas, images, models, series, storage, structural, tractograms
from wmdrift.io.scans import open_scan
from wmdrift.io.stamps import stamp
from wmdrift.methods.registry import METHODS
from wmdrift.prepare import cohort, multishell, placement, scan
from wmdrift.study import atlases
from wmdrift.study.load import read_study
from wmdrift.study.model import TEMPLATE, Study
from wmdrift.study.scale import check_components, check_scale, check_thresholds

QUICK_LIMIT = 200  # with more new scans, a run reads only their headers before it starts
_MAX_WORKERS = 4
_MIN_SCANS_FOR_WORKERS = 8  # fewer are opened in this process
_PROCESS_CONTEXT = get_context("fork" if sys.platform == "linux" else "spawn")
_BRAIN_TO_MNI_VOLUME = 0.8  # a usual brain's volume, over that of MNI space
_QUICKEST_READING = {"tensor_fit": "ols", "compact": True}  # settings for `read_scan`
_MAX_DUPLICATE_WARNINGS = 5  # about rows that name the same files
_Inspection = tuple[list[str], list[str], cohort.Summary | None]  # faults, warnings and summary


def check_study(file: Path, remember: bool = False) -> Study:
    """Return the study after printing its warnings, or raise all of its faults at once.

    With `remember`, as in a run, the output folder keeps a list of the scans without faults, and
    listed scans are not opened again. Without it, a listed scan is skipped only if it was read
    whole.
    """
    faults: list[str] = []
    study = read_study(file, faults)
    cache_file = study.output / ".wmdrift" / "checked.json"
    sound_scans: dict[str, Any] = {}
    with suppress(OSError, ValueError, KeyError):
        # An entry holds a scan's warnings, and its summary if the scan was read whole.
        entries = storage.read_json(cache_file)["scans"]
        sound_scans = {key: entry for key, entry in entries.items() if remember or entry[1]}
    print_faults(study.warnings + _check_inputs(study, faults, sound_scans, remember), WARNING)
    if faults:
        raise InputError(*faults)
    if remember:
        storage.write_json(cache_file, {"scans": sound_scans})
    return study


def _check_inputs(
    study: Study, faults: list[str], sound_scans: dict[str, Any], may_skip_voxels: bool
) -> list[str]:
    """Add the faults of the atlas, scans and saved models to `faults`, and return the warnings.

    `sound_scans` caches the warnings and the summary of each scan without faults, and is updated in
    place. Cached scans are not opened again. With `may_skip_voxels`, only headers are read if more
    than `QUICK_LIMIT` scans are new.
    """
    has_components = any(method.points_per_component for method in study.methods)
    outside_atlas_labels = {*study.bundle_regions, *study.regions_with_label_image}
    regions = {  # those whose volumes must suffice for their components
        name: region
        for name, region in study.settings["rois"].items()
        if has_components and name not in outside_atlas_labels
    }
    volumes: dict[str, float] = {}
    with collect_warnings() as warnings:
        with collect_faults(faults):
            if "tracts" in study.atlas:
                atlases.label_names(study)
            elif "fa" in study.atlas:
                present_labels = atlas.check_atlas(study.atlas)
                if study.needs_atlas:
                    faults += _label_faults(
                        study.settings["rois"],
                        present_labels,
                        study.atlas["labels"],
                        needs_all=True,
                    )
                if regions:
                    fa, labels = study.atlas["fa"], study.atlas["labels"]
                    in_atlas = _region_volumes(
                        regions, atlas.load_fa(fa), images.load_labels(labels)
                    )
                    volumes = {
                        name: _BRAIN_TO_MNI_VOLUME * volume for name, volume in in_atlas.items()
                    }
            elif "names" in study.atlas:
                atlas.read_names(study.atlas["names"])
        for path in study.masks.values():
            with collect_faults(faults):
                if not np.any(images.load_volume(path).data > 0):
                    raise InputError(f"{path}: has no voxel above zero. Give the region's mask.")
        for (method, region), path in study.models.items():
            with collect_faults(faults):
                models.require_compatible(
                    path,
                    method,
                    study.settings["rois"][region],
                    study.settings["spacing"],
                    study.settings["space"],
                )
        with collect_faults(faults):
            if study.earlier_output:
                images.load_volume(study.earlier_output / TEMPLATE)
    if not study.has_scans:
        _check_profiles(study, faults)
    if study.simulated or not study.has_scans:
        return warnings

    # A task's key covers this code, the settings and the files, so a change to any renews it.
    tasks: dict[str, dict[str, Any]] = {}
    ids_by_key: dict[str, list[str]] = {}
    for who, participant in study.participants.items():
        task = study.scan_settings(participant)
        task["labels"] = study.settings["rois"] if participant.labels else None
        task["regions"] = regions
        task["vtk_space"] = study.reading_options("streamlines").get("vtk_space")
        task["series"] = {
            method.name: study.settings[method.name] for method in study.series_methods
        }
        task["multishell"] = study.multishell_models
        task["meanings"] = structural.tissue_label_numbers(study.reading_options("heads"))
        files = participant.files | study.extra_files(participant)
        stamps = {column: [os.path.realpath(path), stamp(path)] for column, path in files.items()}
        key = json.dumps([code_hash("study.check"), task, stamps])
        tasks.setdefault(key, task | {"files": files})
        ids_by_key.setdefault(key, []).append(who)
    for key in sound_scans.keys() - tasks.keys():
        del sound_scans[key]
    new_keys = [key for key in tasks if key not in sound_scans]
    read_whole = not may_skip_voxels or len(new_keys) <= QUICK_LIMIT
    warnings += [note for scan_warnings, _ in sound_scans.values() for note in scan_warnings]
    inspections = _inspect_all([tasks[key] | {"deep": read_whole} for key in new_keys])
    for key, (scan_faults, scan_warnings, summary) in zip(new_keys, inspections, strict=True):
        faults += [
            f"participant '{who}': {fault}" for who in ids_by_key[key] for fault in scan_faults
        ]
        warnings += scan_warnings
        if not scan_faults:
            sound_scans[key] = scan_warnings, summary
    summaries: dict[str, Any] = {}
    for key, (_, summary) in sound_scans.items():
        if summary:
            summaries |= dict.fromkeys(ids_by_key[key], summary)
    warnings += [oddity.message for oddity in cohort.oddities(summaries, study.groups)]
    with collect_warnings() as cohort_warnings, collect_faults(faults, f"{study.file}: "):
        if summaries:
            check_scale(study, list(summaries.values()))
            check_thresholds(study, list(summaries.values()))
        for name in regions:
            by_scan = (summary["volumes"] for summary in summaries.values())
            if sizes := [scan_volumes[name] for scan_volumes in by_scan if name in scan_volumes]:
                volumes[name] = float(np.median(sizes))
        check_components(study, volumes)
    warnings += cohort_warnings
    sharing_files = [ids for ids in ids_by_key.values() if len(ids) > 1]
    without_fingerprint = [
        ids for ids in sharing_files if not summaries.get(ids[0], {}).get("fingerprint")
    ]
    warnings += [
        cohort.same_scan_warning(ids, study.groups)
        for ids in without_fingerprint[:_MAX_DUPLICATE_WARNINGS]
    ]
    return warnings


def _check_profiles(study: Study, faults: list[str]) -> None:
    """Read the study's tables of tract profiles, and add their faults to `faults`."""
    from wmdrift.io import tract_profiles  # pandas is slow to import

    tables = {
        who: study.extra_files(participant) for who, participant in study.participants.items()
    }
    with collect_faults(faults):
        if study.method_measures:  # which it lacks if a table could not be opened
            tract_profiles.read_profiles(
                list(tables), list(study.method_measures), study.table, tables
            )


def _inspect_all(tasks: list[dict[str, Any]]) -> Iterator[_Inspection]:
    """Yield each scan's inspection in order. Many scans are opened in parallel, with progress."""
    if len(tasks) < _MIN_SCANS_FOR_WORKERS:
        yield from map(_inspect, tasks)
        return
    print(f"Opening {len(tasks)} scans ...", file=sys.stderr, flush=True)
    yield _inspect(tasks[0])  # which loads the compiled code, for every process that is forked
    chunk_size = len(tasks) // 200 + 1
    progress_interval = max(50, len(tasks) // 20)
    with ProcessPoolExecutor(min(_MAX_WORKERS, os.cpu_count() or 1), _PROCESS_CONTEXT) as pool:
        inspections = pool.map(_inspect, tasks[1:], chunksize=chunk_size)
        for done, inspection in enumerate(inspections, start=2):
            if done % progress_interval == 0:
                print(f"{done} of {len(tasks)}", file=sys.stderr, flush=True)
            yield inspection


def _inspect(task: Mapping[str, Any]) -> _Inspection:
    """Return one scan's faults, warnings and summary.

    Unless the task is `deep`, only headers are read. The summary is None if no maps were read.
    """
    faults: list[str] = []
    files = dict(task["files"])
    maps = None
    label_image = None
    labels = files.pop("labels", None)
    bundles = [files.pop(column) for column in list(files) if column.startswith("bundle_")]
    structural_scans = {
        column: files.pop(column) for column in structural.COLUMNS if column in files
    }
    with collect_warnings() as warnings:
        with collect_faults(faults):
            if task["deep"]:
                maps, record = scan.read_scan({**task, "files": files, **_QUICKEST_READING})
            else:
                open_scan({**task, "files": files})
            if (task["series"] or task["multishell"]) and "dwi" in files:
                _require_usable_gradients({**task, "files": files})
        for column, path in structural_scans.items():
            with collect_faults(faults):
                if not task["deep"]:
                    images.open_volume(path)
                elif column == "tissue_labels":
                    structural.load_training(path, task["meanings"])
                else:
                    structural.load_scan(path)
        with collect_faults(faults):
            if labels and task["deep"]:
                label_image = images.load_labels(labels)
                present_labels = set(np.unique(label_image.data).tolist()) - {0}
                faults += _label_faults(task["labels"], present_labels, labels, needs_all=False)
                if (
                    maps
                    and present_labels
                    and not maps.fa.nearest(label_image.nonzero_points()).any()
                ):
                    faults.append(
                        f"{labels}: lies outside the scan. Give labels in the scan's space."
                    )
            elif labels:
                images.open_volume(labels)
        for path in bundles:
            with collect_faults(faults):
                if not task["deep"] and path.exists():
                    continue
                bundle = tractograms.load_bundle(path, task["vtk_space"])
                if maps:
                    placement.check_bundle(path, bundle, maps)
    if not maps:
        return faults, warnings, None
    measurable = {
        name: region
        for name, region in task["regions"].items()
        if label_image or "labels" not in region
    }
    volumes = _region_volumes(measurable, maps.fa, label_image or maps.fa)
    return faults, warnings, {**cohort.summarise(maps, record), "volumes": volumes}


def _region_volumes(regions: Mapping[str, Any], fa: Image, labels: Image) -> dict[str, float]:
    """Return each region's volume in mm³, on the grid of `labels`."""
    voxel_volume = abs(np.linalg.det(labels.affine))
    return {
        name: voxel_volume * mask_in_reference(region, labels, fa).data.sum()
        for name, region in regions.items()
    }


def _require_usable_gradients(task: Mapping[str, Any]) -> None:
    """Refuse a gradient table that one of the study's methods or measures cannot use."""
    bvalues, directions = series.world_gradients(open_scan(task), task)
    with faults_in_file(task["files"]["dwi"]):
        for model in task["multishell"]:
            multishell.volumes_for(model, bvalues, directions)
        for name, options in task["series"].items():
            if check := METHODS[name].check_table:
                check(bvalues, directions, options)


def _label_faults(
    regions: Mapping[str, Any], present: set[int], path: Path, needs_all: bool
) -> Iterable[str]:
    """Yield a fault for each region whose labels are missing from the image at `path`.

    An atlas `needs_all` of a region's labels. A participant's image needs only some.
    """
    for name, region in regions.items():
        region_labels = region.get("labels")
        missing = sorted(set(region_labels) - present) if isinstance(region_labels, list) else []
        if missing and (needs_all or not present.intersection(region_labels)):
            state = "incomplete" if present.intersection(region_labels) else "empty"
            yield (
                f"{path}: has no label {', '.join(map(str, missing))}, so the region '{name}' is "
                f"{state}. Correct its 'labels' in the study file, or the image."
            )
