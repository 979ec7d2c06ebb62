"""Find the atlas that a study names, and turn the names of its regions' labels into numbers."""

import copy
from contextlib import suppress
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError, suggest, warn
from wmdrift.core.names import column_key
from wmdrift.io import atlas, tract_atlas
from wmdrift.io.sheets import locate
from wmdrift.io.standards import STANDARDS
from wmdrift.study.model import Study

_ATLAS_FILE_KEYS = ("fa", "labels", "names")


def atlas_files(study: Study) -> dict[str, Path]:
    """Return the paths of the atlas's `fa`, `labels` and `names`, as far as it has them.

    An atlas of overlapping tracts has `tracts` and `tract_names` in place of the last two.
    """
    if not study.has_scans:
        return {}
    atlas_settings = study.settings["atlas"]
    files = {
        key: locate(atlas_settings[key], study.file.parent)
        for key in _ATLAS_FILE_KEYS
        if key in atlas_settings
    }
    if study.simulated:
        if files or "name" in atlas_settings:
            raise InputError(
                "a study with 'phantom' makes its own atlas. Remove one of the two keys."
            )
        return {}
    if "name" in atlas_settings and "fa" in files:
        raise InputError("'atlas' has both a name and files of your own. Remove either.")
    if atlas_settings.get("name") == "hcp842":
        files = STANDARDS["hcp842"].files() | _mni_template(study) | files
    elif "fa" not in files:
        try:
            files = atlas.installed_atlas() | files
        except InputError:
            if study.needs_atlas or "name" in atlas_settings:
                raise
            return files
    with suppress(InputError):  # `check` says what is wrong with the file
        if tract_atlas.count_tracts(files["labels"]):
            renamed = {"labels": "tracts", "names": "tract_names"}
            return {renamed.get(role, role): path for role, path in files.items()}
    names_file = atlas.names_beside(files["labels"])
    return {"names": names_file} | files if names_file else files


def _mni_template(study: Study) -> dict[str, Path]:
    """Return an installed FA template in MNI space, for an atlas that brings none.

    A study's own template needs none, since it can reach MNI space by its tissue.
    """
    for name in ("jhu", "psmd", "enigma"):
        if fa := STANDARDS[name].installed().get("fa"):
            return {"fa": fa}
    if not study.in_template:
        raise InputError(
            "the atlas 'hcp842' has no FA template to register people to. Set 'space: study', or "
            "run 'wmdrift atlas jhu' for JHU's."
        )
    return {}


def with_numbered_labels(study: Study) -> dict[str, Any]:
    """Return the settings with each name among a region's `labels` replaced by its number."""
    settings = copy.deepcopy(study.settings)
    for roi, region in settings["rois"].items():
        if isinstance(region.get("labels"), list):
            region["labels"] = [_label_number(study, roi, label) for label in region["labels"]]
    if "tracts" in study.atlas:  # defaults that are JHU's labels would mean other tracts here
        for method in study.methods:
            for key, default in method.defaults_marked("jhu_labels").items():
                if settings[method.name][key] == default:
                    settings[method.name][key] = []
    return settings


def _label_number(study: Study, roi: str, label: int | str) -> int:
    """Return the number of a label that a region gives by name or by number."""
    if isinstance(label, int) and "tracts" not in study.atlas:
        return label
    names = label_names(study)
    if isinstance(label, int):
        if label not in names:
            raise InputError(f"'{roi}' has the label {label}, but the atlas ends at {len(names)}.")
        if "tract_names" in study.atlas and 0 in atlas.read_table(study.atlas["tract_names"]):
            warn(
                f"{study.file}: in '{roi}', the label {label} is {names[label]}, since wmdrift "
                "counts tracts from 1 and the atlas's table from 0. To be sure, give its name."
            )
        return label
    numbers = {column_key(name): number for number, name in names.items()}
    if column_key(label) not in numbers:
        hint = suggest(label, names.values()) if names else "Give numbers, or 'atlas: names'."
        raise InputError(f"'rois: {roi}: labels' has '{label}', which the atlas lacks. {hint}")
    return numbers[column_key(label)]


def label_names(study: Study) -> dict[int, str]:
    """Return the names of the atlas's labels, or of its overlapping tracts."""
    files = study.atlas
    if "tracts" in files:
        count = tract_atlas.count_tracts(files["tracts"])
        return atlas.tract_names(files.get("tract_names"), count)
    return atlas.read_names(files["names"]) if "names" in files else {}
