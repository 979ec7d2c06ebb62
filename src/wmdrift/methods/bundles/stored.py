"""A template's model.npz holds the moved streamlines of each bundle, and the grid of its warps.

`points` and `ends` are all lines as one bundle, and `parts` says at which line each bundle starts.
`shape` and `affine` are the grid. Each `stage <name>` (S, 4) has a map's sites and weights, and
`radius` is their covariance's.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from wmdrift.core.errors import InputError
from wmdrift.core.image import Grid
from wmdrift.core.streamlines import Bundle
from wmdrift.io import storage
from wmdrift.methods.bundles.density import Density


def save_template(
    path: Path, bundles: Sequence[Bundle], grid: Grid, stages: dict[str, Density]
) -> None:
    """Write a template's bundles, the grid of its warps, and its map after each stage."""
    all_lines = Bundle.of(line for bundle in bundles for line in bundle)
    arrays = {"points": all_lines.points.astype(np.float32), "ends": all_lines.ends}
    arrays |= {"parts": np.cumsum([0, *map(len, bundles)]), "affine": grid.affine}
    stage_arrays = {
        f"stage {name}": np.column_stack([density.sites, density.weights]).astype(np.float32)
        for name, density in stages.items()
    }
    metadata = {"method": "bundles", "shape": grid.shape, "radius": stages["affine"].radius}
    storage.write_arrays(path, arrays | stage_arrays | metadata)


def load_template(path: Path) -> tuple[list[Bundle], Grid]:
    """Return a saved template's bundles, and the grid of its warps."""
    arrays = storage.read_arrays(path)
    if str(arrays.get("method")) != "bundles":
        raise InputError(f"{path}: is not a template of bundles. 'wmdrift template' writes one.")
    lines = list(Bundle(arrays["points"], arrays["ends"]))
    bundles = [Bundle.of(lines[start:stop]) for start, stop in pairwise(arrays["parts"])]
    return bundles, Grid(tuple(arrays["shape"].tolist()), arrays["affine"])


def load_stages(path: Path) -> dict[str, Density]:
    """Return a saved template's map after each stage of its building."""
    arrays = storage.read_arrays(path)
    stages = {}
    for key, table in arrays.items():
        if key.startswith("stage "):
            sites, weights = table[:, :3], table[:, 3].astype(float)
            stages[key.removeprefix("stage ")] = Density(sites, weights, float(arrays["radius"]))
    return stages
