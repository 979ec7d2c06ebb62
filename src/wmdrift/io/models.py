"""Saved models: a method's template, with the fits of the participants who built it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.io import storage
from wmdrift.io.text import require_file


def checksum(arrays: Iterable[Array]) -> str:
    """Identify a participant's data, so that their stored fit is used only for that data."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(values.tobytes())
    return digest.hexdigest()


def save_model(
    path: Path,
    method: str,
    origin: Mapping[str, Any],
    checksums: list[str],
    arrays: Mapping[str, Any],
) -> None:
    """`origin` holds the `region`, `spacing`, `space`, builders' `ids` and method's `settings`."""
    about = {"method": method, "points": _points(origin["region"], origin["spacing"])}
    about |= {"space": origin["space"], "settings": json.dumps(origin["settings"])}
    builders = {
        "participant_id": np.array(origin["ids"], str),
        "checksum": np.array(checksums, str),
    }
    storage.write_arrays(path, {**about, **builders, **arrays})


def builder(arrays: Mapping[str, Array], who: str, digest: str) -> int | None:
    """Return the row of a participant who built the model from this very data."""
    rows = np.flatnonzero((arrays["participant_id"] == who) & (arrays["checksum"] == digest))
    return int(rows[0]) if len(rows) else None


def require_suits(
    path: Path, method: str, region: Mapping[str, Any], spacing: float, space: str
) -> None:
    """Refuse a model that another method made, or that was built from other points."""
    require_file(path)
    arrays = storage.read_arrays(path)
    if str(arrays.get("method")) != method:
        raise InputError(f"{path}: is not a model of {method}. Name an earlier study's output.")
    if (built := str(arrays.get("space", "atlas"))) != space:
        raise InputError(f"{path}: was built with 'space: {built}'. Give the study that setting.")
    if str(arrays["points"]) != _points(region, spacing):
        raise InputError(
            f"{path}: was built with {arrays['points']}, but this study has "
            f"{_points(region, spacing)}. Give the study the model's settings."
        )


def fitted_with(path: Path, method: str) -> dict[str, Any]:
    """Return the settings of its method with which a model was fitted, as far as they are known.

    An older model holds none, but the record of its study does, unless that only reused it.
    """
    with suppress(InputError):
        return json.loads(str(storage.read_arrays(path, "settings")["settings"]))
    with suppress(OSError, ValueError, LookupError):
        record = storage.read_json(path.parents[2] / "provenance.json")
        return {} if "model" in record["settings"] else record["settings"][method]
    return {}


def _points(region: Mapping[str, Any], spacing: float) -> str:
    chosen = {key: region[key] for key in ("labels", "fa_threshold") if key in region}
    if isinstance(chosen.get("labels"), list):
        chosen["labels"] = sorted(set(chosen["labels"]))
    return json.dumps(chosen | {"spacing": float(spacing)})
