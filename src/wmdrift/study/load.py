"""Read a study file and its sheet, and check them against each other. No image is opened."""

import copy
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError, collect_faults, collect_warnings, suggest, warn
from wmdrift.core.names import column_key, composed, name_faults
from wmdrift.io import models, storage
from wmdrift.io.parts import parts
from wmdrift.io.sheets import locate
from wmdrift.io.standards import STANDARDS
from wmdrift.io.text import resolve
from wmdrift.io.yaml_text import read_yaml
from wmdrift.methods import registry
from wmdrift.study import atlases, designs, needs, tabular
from wmdrift.study.analyses import with_inherited_keys
from wmdrift.study.model import FROM_TRACTS, REGION_IMAGE_KEYS, TEMPLATE, Study
from wmdrift.study.schema import conform
from wmdrift.study.sheet import ScanUse, read_sheet

_OUTPUT_FOLDERS = {"subjects", "tables", "figures", "validation", "logs", "phantom", ".snakemake"}


def load_study(file: Path, content: Any = None) -> Study:
    """Read a study file, or `content` in its place, and the sheet; raise all faults at once."""
    faults: list[str] = []
    study = read_study(file, faults, content)
    if faults:
        raise InputError(*faults)
    return study


def read_study(file: Path, faults: list[str], content: Any = None) -> Study:
    """Return as much of a study as can be read.

    Faults that do not prevent further reading are added to `faults`, and others are raised.
    """
    file = file.absolute()
    with collect_warnings() as warnings:
        settings = _read_settings(file, read_yaml(file) if content is None else content, faults)
        output = resolve(locate(settings["output"], file.parent))
        study = Study(file, settings, output, {}, {})
        with collect_faults(faults):
            faults_before = len(faults)
            participants, excluded, sheet_ids = read_sheet(
                study.sheet, settings["exclude"], _scan_use(study), faults
            )
            study = Study(file, settings, output, participants, excluded, sheet_ids=sheet_ids)
            if not study.has_scans:
                study = tabular.with_measures(study)
            sheet_is_sound = len(faults) == faults_before
            faults += needs.faults(study)
            if sheet_is_sound:
                study = designs.with_planned_analyses(study, faults)
                faults += [f"{file}: {fault}" for fault in _unknown_name_faults(study)]
        with collect_faults(faults, f"{file}: "):
            study = replace(study, atlas=atlases.atlas_files(study))
            study = replace(study, settings=atlases.with_numbered_labels(study))
        for name in settings["protocols"]:
            with collect_faults(faults, f"{file}: "):
                study.standards[name] = STANDARDS[name].files()
        with collect_faults(faults, f"{file}: "):
            study = replace(
                study, models=_saved_models(study), earlier_output=_earlier_output(study)
            )
            study = replace(study, settings=_settings_as_fitted(study))
        for method in study.methods:
            for caution in method.cautions(study.settings[method.name]):
                warn(f"{file}: {caution}")
        faults += _output_faults(study)
    return replace(study, warnings=warnings)


def _scan_use(study: Study) -> ScanUse:
    if not study.has_scans:
        return "unused"
    return "simulated" if study.simulated else "named"


def _read_settings(file: Path, content: Any, faults: list[str]) -> dict[str, Any]:
    """Return the settings. A key with a fault takes its default, so that checking can go on."""
    if not isinstance(content, dict):
        raise InputError(
            f"{file}: is not a study file, which holds lines such as 'participants: sheet.tsv'. "
            "'wmdrift init' writes one."
        )
    valid: dict[str, Any] = {}
    # `analyses` comes last, since its entries inherit from `statistics`.
    for key, value in sorted(content.items(), key=lambda item: item[0] == "analyses"):
        if key == "analyses" and isinstance(value, dict):
            value = {
                name: with_inherited_keys(valid.get("statistics") or {}, entry)
                for name, entry in value.items()
            }
        with collect_faults(faults, f"{file}: "):
            conform({key: value}, "study")
            valid[key] = value
    settings = conform(valid, "study")
    if settings["format_version"] > storage.FORMAT_VERSION:
        raise InputError(
            f"{file}: has format version {settings['format_version']}. Upgrade wmdrift."
        )
    faults += [f"{file}: {fault}" for fault in name_faults("region", settings["rois"])]
    faults += [f"{file}: {fault}" for fault in name_faults("analysis name", settings["analyses"])]
    settings = tabular.adapted_settings(file, settings, valid, faults)
    for name, region in settings["rois"].items():
        if len(kinds := [key for key in ("labels", *REGION_IMAGE_KEYS) if key in region]) > 1:
            faults.append(f"{file}: the region '{name}' has {' and '.join(kinds)}. Keep one.")
        if region.keys() & REGION_IMAGE_KEYS:
            # The region's image becomes a label image, all of which is the region.
            region["labels"] = "all"
    return settings


def _unknown_name_faults(study: Study) -> list[str]:
    """Return a fault for each map, participant, region or group that is named but not there."""
    settings = study.settings
    everyone = [*study.participants, *study.excluded]
    builders = settings["template_participants"]
    changes = settings.get("phantom", {}).get("changes", [])
    cross_references = [  # each key, the names that it gives, and the names that it may give
        ("maps", list(map(column_key, settings["maps"])), study.maps),
        *(
            (f"{name}: {key}", [settings[name].get(key)], study.builders)
            for name, method in registry.METHODS.items()
            for key in method.defaults_marked("builder")
        ),
        ("template_participants", builders if isinstance(builders, list) else [], everyone),
        ("validation: source", [settings["validation"].get("source")], study.participants),
        (
            "paper",
            [settings["paper"].get(key) for key in ("callosum", "cingulum")],
            settings["rois"],
        ),
        ("phantom: changes", [change["group"] for change in changes], study.groups.values()),
    ]
    return [
        f"'{key}' names '{name}', which this study does not have. {suggest(name, available)}"
        for key, names, available in cross_references
        for name in sorted(
            {composed(text) for text in names if text} - set(map(composed, available))
        )
    ]


def _saved_models(study: Study) -> dict[tuple[str, str], Path]:
    """Return the files of the saved models that `model` names, by method and region."""
    if "model" not in study.settings:
        return {}
    saved = locate(study.settings["model"], study.file.parent)
    saving_methods = registry.names("saves_model")
    results = [key for key in study.results if key[0] in saving_methods]
    if not (results or study.in_template) or (saved.is_file() and len(results) > 1):
        raise InputError(
            f"'model' serves the methods {' and '.join(saving_methods)}, with one file for each "
            "method and region. List such a method, and name the earlier study's output folder."
        )
    return {key: saved if saved.is_file() else saved.joinpath(*key, "model.npz") for key in results}


def _settings_as_fitted(study: Study) -> dict[str, Any]:
    """Return the settings, overridden by those with which the saved models were fitted."""
    settings = copy.deepcopy(study.settings)
    for (name, _), path in study.models.items():
        with suppress(InputError, StopIteration):  # `check` says what is wrong with the file
            arrays = storage.map_arrays(path)
            fitted = {
                **models.fitted_with(path, name),
                **registry.METHODS[name].fitted_with(arrays),
            }
            requested = study.settings[name]
            differing = {key: value for key, value in fitted.items() if value != requested.get(key)}
            if differing:
                text = ", ".join(f"{key}: {value}" for key, value in differing.items())
                warn(f"{path}: was fitted with '{name}: {{{text}}}', which is therefore used.")
            settings[name] |= fitted
    return settings


def _earlier_output(study: Study) -> Path | None:
    """Return the output folder of the study whose template is reused, if there is one."""
    if "model" not in study.settings or not study.in_template:
        return None
    folder = study.saved_output
    if resolve(folder) == study.output:
        raise InputError("'model' is this study's own 'output'. Give the study a new 'output'.")
    if not (folder / TEMPLATE).is_file():
        raise InputError(
            f"'model' has no {folder / TEMPLATE}. Name the output folder of a study that was run "
            "with 'space: study'."
        )
    for method in study.methods:
        for roi in (roi for roi in study.settings["rois"] if study.applies(method.name, roi)):
            if method.reuses and not (folder / method.name / roi / method.reuses).is_file():
                warn(f"{folder}: has no '{method.name}' in '{roi}', so its points are found anew.")
    return folder


def _output_faults(study: Study) -> list[str]:
    """Return a fault for each input that a run could overwrite, and for an unwritable output."""
    inputs = {study.file, study.sheet, *study.atlas.values(), *study.design_files}
    inputs.update(study.masks.values())
    if study.table:
        inputs.add(study.table)
    for participant in study.participants.values():
        inputs.update(participant.files.values(), study.extra_files(participant).values())
    output_prefixes = _output_prefixes(study)
    faults = [
        f"{path}: lies among the results in {study.output}, where a run could replace it. Move "
        "the file elsewhere, or change 'output'."
        for path in sorted(part for file in inputs for part in parts(file))
        if os.path.realpath(path).startswith(output_prefixes)
    ]
    nearest = next(folder for folder in (study.output, *study.output.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        faults.append(f"{study.file}: {nearest} is not a folder you may write to. Change 'output'.")
    return faults


def _output_prefixes(study: Study) -> tuple[str, ...]:
    """Return the beginnings of the absolute paths that a run of this study may write to."""
    folders = {
        *_OUTPUT_FOLDERS,
        *registry.names("saves_model"),
        *registry.names("on_atlas"),
        *study.settings["methods"],
        *(f"export/{name}" for name in ("bids", *study.settings["methods"])),
    }
    if study.regions_with_label_image:
        folders.add("atlas/regions")
    if study.in_template:
        folders.add("template")
    if study.settings["analyses"]:
        folders.add("analyses")
    if len(study.visits) < len(study.participants):
        folders.add("people")
    files = ["mni/fa.nii.gz", "mni/to_mni.nii.gz"]
    if "tracts" in study.atlas:
        files += FROM_TRACTS.values()
    return (
        *(f"{study.output / name}{os.sep}" for name in folders),
        *(str(study.output / name) for name in files),
    )
