"""Opening every input of a study, so that all faults are known before any job starts."""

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
    about,
    collect_faults,
    collect_warnings,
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
_WORKERS = 4
_START = get_context("fork" if sys.platform == "linux" else "spawn")
_SMALLER = 0.8  # a usual brain's volume, over that of MNI space
_QUICKEST = {"tensor_fit": "ols", "compact": True}  # of the ways to read a scan
_Verdict = tuple[list[str], list[str], cohort.Summary | None]


def check_study(file: Path, remember: bool = False) -> Study:
    """Print a study's warnings, and raise all of its faults at once.

    With `remember`, as in a run, the output folder keeps a list of the sound scans. Those that it
    lists as read whole are not opened again.
    """
    faults: list[str] = []
    study = read_study(file, faults)
    memory, passed = study.output / ".wmdrift" / "checked.json", {}
    with suppress(OSError, ValueError, KeyError):
        passed = {k: v for k, v in storage.read_json(memory)["scans"].items() if remember or v[1]}
    print_faults(study.warnings + _check_inputs(study, faults, passed, remember), WARNING)
    if faults:
        raise InputError(*faults)
    if remember:
        storage.write_json(memory, {"scans": passed})
    return study


def _check_inputs(study: Study, faults: list[str], known: dict[str, Any], hurry: bool) -> list[str]:
    """Add the faults of the atlas, scans and saved models to `faults`; return the warnings.

    `known` remembers the warnings and summaries of sound scans, which are not opened again.
    """
    filled = any(method.points_each for method in study.methods)
    unsized = {*study.traced, *study.outlined}
    regions = {n: r for n, r in study.settings["rois"].items() if filled and n not in unsized}
    volumes: dict[str, float] = {}
    with collect_warnings() as notes:
        with collect_faults(faults):
            if "tracts" in study.atlas:
                atlases.label_names(study)
            elif "fa" in study.atlas:
                present = atlas.check_atlas(study.atlas)
                if study.needs_atlas:
                    faults += _label_faults(
                        study.settings["rois"], present, study.atlas["labels"], True
                    )
                if regions:
                    fa, labels = study.atlas["fa"], study.atlas["labels"]
                    own = _volumes(regions, atlas.load_fa(fa), images.load_labels(labels))
                    volumes = {name: _SMALLER * volume for name, volume in own.items()}
            elif "names" in study.atlas:
                atlas.read_names(study.atlas["names"])
        for path in study.masks.values():
            with collect_faults(faults):
                if not np.any(images.load_volume(path).data > 0):
                    raise InputError(f"{path}: has no voxel above zero. Give the region's mask.")
        for (method, region), path in study.models.items():
            with collect_faults(faults):
                models.require_suits(
                    path,
                    method,
                    study.settings["rois"][region],
                    study.settings["spacing"],
                    study.settings["space"],
                )
        with collect_faults(faults):
            if study.earlier:
                images.load_volume(study.earlier / TEMPLATE)
    if not study.has_scans:
        _check_profiles(study, faults)
    if study.simulated or not study.has_scans:
        return notes

    tasks: dict[str, dict[str, Any]] = {}
    owners: dict[str, list[str]] = {}
    for who, one in study.participants.items():
        task = study.scan(one) | {"labels": one.labels and study.settings["rois"]}
        task["regions"] = regions
        task["vtk_space"] = study.options("streamlines").get("vtk_space")
        task["series"] = {m.name: study.settings[m.name] for m in study.reading_series}
        task["multishell"] = study.multishell_models
        task["meanings"] = structural.meanings(study.options("heads"))
        files = one.files | study.others(one)
        stamps = {column: [os.path.realpath(path), stamp(path)] for column, path in files.items()}
        key = json.dumps([code_hash("study.check"), task, stamps])
        tasks.setdefault(key, task | {"files": files})
        owners.setdefault(key, []).append(who)
    for key in known.keys() - tasks.keys():
        del known[key]
    fresh = [key for key in tasks if key not in known]
    deep = not hurry or len(fresh) <= QUICK_LIMIT
    notes += [note for warnings, _ in known.values() for note in warnings]
    results = _inspect_all([tasks[key] | {"deep": deep} for key in fresh])
    for key, (found, warnings, summary) in zip(fresh, results, strict=True):
        faults += [f"participant '{who}': {fault}" for who in owners[key] for fault in found]
        notes += warnings
        if not found:
            known[key] = warnings, summary
    summaries = {who: own for key, (_, own) in known.items() if own for who in owners[key]}
    notes += [oddity.message for oddity in cohort.oddities(summaries, study.groups)]
    with collect_warnings() as more, collect_faults(faults, f"{study.file}: "):
        if summaries:
            check_scale(study, list(summaries.values()))
            check_thresholds(study, list(summaries.values()))
        for name in regions:
            if sizes := [s["volumes"][name] for s in summaries.values() if name in s["volumes"]]:
                volumes[name] = float(np.median(sizes))
        check_components(study, volumes)
    notes += more
    shared = [ids for ids in owners.values() if len(ids) > 1]
    unseen = [ids for ids in shared if not summaries.get(ids[0], {}).get("fingerprint")]
    notes += [cohort.same_scan(ids, study.groups) for ids in unseen[:5]]
    return notes


def _check_profiles(study: Study, faults: list[str]) -> None:
    from wmdrift.io import tract_profiles  # pandas is slow to import

    own = {who: study.others(one) for who, one in study.participants.items()}
    with collect_faults(faults):
        if study.own_measures:  # which it lacks if a table could not be opened
            tract_profiles.read_profiles(list(own), list(study.own_measures), study.table, own)


def _inspect_all(tasks: list[dict[str, Any]]) -> Iterator[_Verdict]:
    if len(tasks) < 8:
        yield from map(_inspect, tasks)
        return
    print(f"Opening {len(tasks)} scans ...", file=sys.stderr, flush=True)
    yield _inspect(tasks[0])  # which loads the compiled code, for every process that is forked
    with ProcessPoolExecutor(min(_WORKERS, os.cpu_count() or 1), _START) as pool:
        for done, result in enumerate(
            pool.map(_inspect, tasks[1:], chunksize=len(tasks) // 200 + 1), 2
        ):
            if done % max(50, len(tasks) // 20) == 0:
                print(f"{done} of {len(tasks)}", file=sys.stderr, flush=True)
            yield result


def _inspect(task: Mapping[str, Any]) -> _Verdict:
    """Return one scan's faults, warnings and summary."""
    faults: list[str] = []
    files, maps, image = dict(task["files"]), None, None
    labels = files.pop("labels", None)
    bundles = [files.pop(column) for column in list(files) if column.startswith("bundle_")]
    heads = {column: files.pop(column) for column in structural.COLUMNS if column in files}
    with collect_warnings() as notes:
        with collect_faults(faults):
            if task["deep"]:
                maps, record = scan.read_scan({**task, "files": files, **_QUICKEST})
            else:
                open_scan({**task, "files": files})
            if (task["series"] or task["multishell"]) and "dwi" in files:
                _require_scheme({**task, "files": files})
        for column, path in heads.items():
            with collect_faults(faults):
                if not task["deep"]:
                    images.open_volume(path)
                elif column == "tissue_labels":
                    structural.load_training(path, task["meanings"])
                else:
                    structural.load_scan(path)
        with collect_faults(faults):
            if labels and task["deep"]:
                image = images.load_labels(labels)
                present = set(np.unique(image.data).tolist()) - {0}
                faults += _label_faults(task["labels"], present, labels, False)
                if maps and present and not maps.fa.nearest(image.nonzero_points()).any():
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
        return faults, notes, None
    known = {n: region for n, region in task["regions"].items() if image or "labels" not in region}
    volumes = _volumes(known, maps.fa, image or maps.fa)
    return faults, notes, {**cohort.summarise(maps, record), "volumes": volumes}


def _volumes(regions: Mapping[str, Any], fa: Image, labels: Image) -> dict[str, float]:
    voxel = abs(np.linalg.det(labels.affine))
    return {
        name: voxel * mask_in_reference(one, labels, fa).data.sum() for name, one in regions.items()
    }


def _require_scheme(task: Mapping[str, Any]) -> None:
    """Refuse a gradient table that one of the study's methods or measures cannot use."""
    values, directions = series.scheme(open_scan(task), task)
    with about(task["files"]["dwi"]):
        for model in task["multishell"]:
            multishell.volumes_for(model, values, directions)
        for name, options in task["series"].items():
            if check := METHODS[name].check_table:
                check(values, directions, options)


def _label_faults(
    regions: Mapping[str, Any], present: set[int], path: Path, every: bool
) -> Iterable[str]:
    """An atlas must have `every` label of a region; a participant needs only some."""
    for name, region in regions.items():
        wanted = region.get("labels")
        missing = sorted(set(wanted) - present) if isinstance(wanted, list) else []
        if missing and (every or not present.intersection(wanted)):
            state = "incomplete" if present.intersection(wanted) else "empty"
            yield (
                f"{path}: has no label {', '.join(map(str, missing))}, so the region '{name}' is "
                f"{state}. Correct its 'labels' in the study file, or the image."
            )
