"""Reading a study file and its sheet, and checking them against each other. No image is opened."""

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
from wmdrift.study.analyses import inherited
from wmdrift.study.model import FROM_TRACTS, OWN_REGIONS, TEMPLATE, Study
from wmdrift.study.schema import conform
from wmdrift.study.sheet import Scans, read_sheet

_OWN_FOLDERS = {"subjects", "tables", "figures", "validation", "logs", "phantom", ".snakemake"}


def load_study(file: Path, content: Any = None) -> Study:
    """Read a study file, or `content` in its place, and the sheet; raise all faults at once."""
    faults: list[str] = []
    study = read_study(file, faults, content)
    if faults:
        raise InputError(*faults)
    return study


def read_study(file: Path, faults: list[str], content: Any = None) -> Study:
    """Read as much as can be read, and add to `faults` what does not prevent that."""
    file = file.absolute()
    with collect_warnings() as notes:
        settings = _settings(file, read_yaml(file) if content is None else content, faults)
        output = resolve(locate(settings["output"], file.parent))
        study = Study(file, settings, output, {}, {})
        with collect_faults(faults):
            before = len(faults)
            scans: Scans = "simulated" if study.simulated else "named"
            participants, excluded, listed = read_sheet(
                study.sheet, settings["exclude"], scans if study.has_scans else "unused", faults
            )
            study = Study(file, settings, output, participants, excluded, listed=listed)
            study = study if study.has_scans else tabular.with_measures(study)
            sound = len(faults) == before
            faults += needs.faults(study)
            if sound:
                study = designs.checked(study, faults)
                faults += [f"{file}: {fault}" for fault in _reference_faults(study)]
        with collect_faults(faults, f"{file}: "):
            study = replace(study, atlas=atlases.atlas_files(study))
            study = replace(study, settings=atlases.with_numbered_labels(study))
        for name in settings["protocols"]:
            with collect_faults(faults, f"{file}: "):
                study.standards[name] = STANDARDS[name].files()
        with collect_faults(faults, f"{file}: "):
            study = replace(study, models=_models(study), earlier=_earlier(study))
            study = replace(study, settings=_as_fitted(study))
        for method in study.methods:
            for caution in method.cautions(study.settings[method.name]):
                warn(f"{file}: {caution}")
        faults += _overwritten(study)
    return replace(study, warnings=notes)


def _settings(file: Path, content: Any, faults: list[str]) -> dict[str, Any]:
    """Return the settings. A key with a fault takes its default, so that checking can go on."""
    if not isinstance(content, dict):
        raise InputError(
            f"{file}: is not a study file, which holds lines such as 'participants: sheet.tsv'. "
            "'wmdrift init' writes one."
        )
    sound: dict[str, Any] = {}
    for key, value in sorted(content.items(), key=lambda item: item[0] == "analyses"):
        if key == "analyses" and isinstance(value, dict):
            value = {
                name: inherited(sound.get("statistics") or {}, one) for name, one in value.items()
            }
        with collect_faults(faults, f"{file}: "):
            conform({key: value}, "study")
            sound[key] = value
    settings = conform(sound, "study")
    if settings["format_version"] > storage.FORMAT_VERSION:
        raise InputError(
            f"{file}: has format version {settings['format_version']}. Upgrade wmdrift."
        )
    faults += [f"{file}: {fault}" for fault in name_faults("region", settings["rois"])]
    faults += [f"{file}: {fault}" for fault in name_faults("analysis name", settings["analyses"])]
    settings = tabular.settings_of(file, settings, sound, faults)
    for name, region in settings["rois"].items():
        if len(kinds := [key for key in ("labels", *OWN_REGIONS) if key in region]) > 1:
            faults.append(f"{file}: the region '{name}' has {' and '.join(kinds)}. Keep one.")
        if region.keys() & OWN_REGIONS:  # it becomes a label image, all of which is the region
            region["labels"] = "all"
    return settings


def _reference_faults(study: Study) -> list[str]:
    """Say where one key names something that the rest of the study lacks."""
    settings, everyone = study.settings, [*study.participants, *study.excluded]
    builders = settings["template_participants"]
    changes = settings.get("phantom", {}).get("changes", [])
    references = [
        ("maps", list(map(column_key, settings["maps"])), study.maps),
        *(
            (f"{name}: {key}", [settings[name].get(key)], study.builders)
            for name, method in registry.METHODS.items()
            for key in method.marked("builder")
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
        f"'{key}' names '{name}', which this study does not have. {suggest(name, known)}"
        for key, names, known in references
        for name in sorted({composed(n) for n in names if n} - set(map(composed, known)))
    ]


def _models(study: Study) -> dict[tuple[str, str], Path]:
    if "model" not in study.settings:
        return {}
    saved = locate(study.settings["model"], study.file.parent)
    saving = registry.names("saves_model")
    wanted = [key for key in study.results if key[0] in saving]
    if not (wanted or study.in_template) or (saved.is_file() and len(wanted) > 1):
        raise InputError(
            f"'model' serves the methods {' and '.join(saving)}, with one file for each "
            "method and region. List such a method, and name the earlier study's output folder."
        )
    return {key: saved if saved.is_file() else saved.joinpath(*key, "model.npz") for key in wanted}


def _as_fitted(study: Study) -> dict[str, Any]:
    """Return the settings with those of the saved models in place, since those are what is used."""
    settings = copy.deepcopy(study.settings)
    for (name, _), path in study.models.items():
        with suppress(InputError, StopIteration):  # `check` says what is wrong with the file
            arrays = storage.map_arrays(path)
            used = {**models.fitted_with(path, name), **registry.METHODS[name].fitted_with(arrays)}
            if other := {k: v for k, v in used.items() if v != study.settings[name].get(k)}:
                told = ", ".join(f"{key}: {value}" for key, value in other.items())
                warn(f"{path}: was fitted with '{name}: {{{told}}}', which is therefore used.")
            settings[name] |= used
    return settings


def _earlier(study: Study) -> Path | None:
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


def _overwritten(study: Study) -> list[str]:
    """Refuse inputs that lie where results are written."""
    methods = {
        *registry.names("saves_model"),
        *registry.names("on_atlas"),
        *study.settings["methods"],
        *(f"export/{name}" for name in ("bids", *study.settings["methods"])),
        *["atlas/regions"] * bool(study.outlined),
        *["template"] * study.in_template,
        *["analyses"] * bool(study.settings["analyses"]),
        *["people"] * (len(study.visits) < len(study.participants)),
    }
    ours = tuple(f"{study.output / name}{os.sep}" for name in _OWN_FOLDERS | methods)
    ours += tuple(str(study.output / "mni" / name) for name in ("fa.nii.gz", "to_mni.nii.gz"))
    if "tracts" in study.atlas:
        ours += tuple(str(study.output / name) for name in FROM_TRACTS.values())
    inputs = {study.file, study.sheet, *study.atlas.values(), *study.design_files}
    inputs.update(study.masks.values(), filter(None, [study.table]))
    for one in study.participants.values():
        inputs.update(one.files.values(), study.others(one).values())
    faults = [
        f"{path}: lies among the results in {study.output}, where a run could replace it. Move "
        "the file elsewhere, or change 'output'."
        for path in sorted(part for one in inputs for part in parts(one))
        if os.path.realpath(path).startswith(ours)
    ]
    nearest = next(folder for folder in (study.output, *study.output.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        faults.append(f"{study.file}: {nearest} is not a folder you may write to. Change 'output'.")
    return faults
