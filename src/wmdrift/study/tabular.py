"""A study that reads tables of tract profiles in place of scans."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key
from wmdrift.methods import registry
from wmdrift.study.model import Study

_OF_SCANS = ("protocols", "phantom", "model")  # the keys that mean nothing without scans


def settings_of(
    file: Path, settings: dict[str, Any], typed: Collection[str], faults: list[str]
) -> dict[str, Any]:
    """Give such a study its one region, and no atlas. `typed` names the keys that the file has."""
    chosen = [name for name in settings["methods"] if name in registry.names("tabular")]
    if not chosen:
        return settings
    if len(settings["methods"]) > 1:
        faults.append(
            f"{file}: '{chosen[0]}' reads no scans, so it cannot run beside another method. Give "
            "it a study file of its own."
        )
    for key in (key for key in _OF_SCANS if key in typed and settings[key] != []):
        faults.append(f"{file}: '{key}' needs scans, which '{chosen[0]}' has none of. Remove it.")
    kept = {key: value for key, value in settings.items() if key not in _OF_SCANS}
    fixed = {"rois": {"tracts": {"components": 1}}, "space": "atlas", "atlas": {}, "protocols": []}
    return kept | fixed | {"methods": chosen}


def with_measures(study: Study) -> Study:
    """Return the study with the measures that its tables hold, or those of them that it lists."""
    from wmdrift.io import tract_profiles  # pandas is slow to import

    name = study.methods[0].name
    own = [study.others(one) for one in study.participants.values()]
    if not study.table and not any(own):
        raise InputError(
            f"{study.file}: '{name}' needs a table. Add '{name}: nodes.csv', or name each "
            "person's own in the sheet's column 'profile'."
        )
    held = tract_profiles.measures_in(study.table, own)
    listed = list(dict.fromkeys(map(column_key, study.settings[name].get("measures", held))))
    if lacking := [measure for measure in listed if measure not in held]:
        raise InputError(
            f"{study.file}: '{name}: measures' names '{lacking[0]}', which the tables lack. "
            + suggest(lacking[0], held)
        )
    return replace(
        study, settings=study.settings | {name: study.settings[name] | {"measures": listed}}
    )
