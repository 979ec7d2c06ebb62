"""Adapt a study that reads tables of tract profiles in place of scans."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key
from wmdrift.methods import registry
from wmdrift.study.model import Study

_SCAN_KEYS = ("protocols", "phantom", "model")  # the keys that mean nothing without scans


def adapted_settings(
    file: Path, settings: dict[str, Any], typed_keys: Collection[str], faults: list[str]
) -> dict[str, Any]:
    """Return the settings of a study of profiles with its one region, and with no atlas.

    Those of any other study are returned unchanged. `typed_keys` are the keys in the study file.
    """
    tabular_methods = [name for name in settings["methods"] if name in registry.names("tabular")]
    if not tabular_methods:
        return settings
    method = tabular_methods[0]
    if len(settings["methods"]) > 1:
        faults.append(
            f"{file}: '{method}' reads no scans, so it cannot run beside another method. Give "
            "it a study file of its own."
        )
    for key in (key for key in _SCAN_KEYS if key in typed_keys and settings[key] != []):
        faults.append(f"{file}: '{key}' needs scans, which '{method}' has none of. Remove it.")
    remaining = {key: value for key, value in settings.items() if key not in _SCAN_KEYS}
    fixed = {"rois": {"tracts": {"components": 1}}, "space": "atlas", "atlas": {}, "protocols": []}
    return remaining | fixed | {"methods": tabular_methods}


def with_measures(study: Study) -> Study:
    """Return the study with the measures that its tables hold, or those of them that it lists."""
    from wmdrift.io import tract_profiles  # pandas is slow to import

    name = study.methods[0].name
    personal_tables = [
        study.extra_files(participant) for participant in study.participants.values()
    ]
    if not study.table and not any(personal_tables):
        raise InputError(
            f"{study.file}: '{name}' needs a table. Add '{name}: nodes.csv', or name each "
            "person's own in the sheet's column 'profile'."
        )
    available = tract_profiles.measures_in(study.table, personal_tables)
    listed = list(dict.fromkeys(map(column_key, study.settings[name].get("measures", available))))
    if lacking := [measure for measure in listed if measure not in available]:
        raise InputError(
            f"{study.file}: '{name}: measures' names '{lacking[0]}', which the tables lack. "
            + suggest(lacking[0], available)
        )
    return replace(
        study, settings=study.settings | {name: study.settings[name] | {"measures": listed}}
    )
