"""The jobs of two standard protocols, which project each scan onto a published skeleton.

Each scan is registered straight to the protocol's own template, so that its numbers do not depend
on who else is in the study.
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import collect_warnings, warn
from wmdrift.core.points import Points
from wmdrift.fields.painting import Painter
from wmdrift.fields.tensors import unit_factor
from wmdrift.io import atlas, images, nifti, storage
from wmdrift.io.archives import load_maps, save_table_of_values
from wmdrift.io.stamps import stamp
from wmdrift.io.tables import write_table
from wmdrift.methods.tbss import Settings, enigma
from wmdrift.methods.tbss.readout import Search
from wmdrift.methods.tbss.template import Skeleton, directions, without_rim
from wmdrift.prepare import misfit
from wmdrift.prepare.engines import ENGINES
from wmdrift.prepare.registration import Brain, register

_PSMD_THRESHOLD = 0.2  # the least FA of FMRIB58's skeleton
_LEAST_COVERAGE = 0.9  # of a skeleton, below which a scan's numbers deserve a warning
_LEAST_AGREEMENT = 0.5  # the correlation of a registered scan with the template, likewise
_MOST_WARNINGS = 20  # of each kind


def project(
    protocol: str, engine: str, standard: dict[str, Path], maps: Path, row: Path, skeletonised: Path
) -> None:
    """Project one scan onto a protocol's skeleton, and write its `row` of the protocol's tables.

    `standard` holds the protocol's published files, by their role.
    """
    template = atlas.load_fa(standard["fa"])
    version = str([stamp(path) for path in standard.values()])
    search = _plan_search(protocol, version, **standard)
    scan = load_maps(maps)
    warps = register(Brain.of(scan).with_dimmed_rim(), template, ENGINES[engine])
    trimmed = without_rim(scan)
    position = warps.from_reference(search.project(trimmed, warps.from_reference))
    values = {name: trimmed.scalar_at(name, position)[0] for name in trimmed.scalars}
    voxels = np.round(template.grid.to_voxel(search.template)).astype(int)
    painter = Painter(template.grid, voxels, np.arange(len(voxels)))
    nifti.save_image(skeletonised, painter.paint(values["fa"].astype(np.float32)), mni=True)
    quality = {
        "coverage": np.isfinite(values["fa"]).mean(),
        "registration": misfit.agreement(scan.fa, template, warps.to_reference),
    }
    storage.write_json(row, quality | _SUMMARIES[protocol](values, search.template, standard))


@lru_cache(2)
def _plan_search(protocol: str, version: str, **standard: Path) -> Search:
    """Plan the search around a protocol's skeleton. The plan is cached for the next scan.

    `version` is only a key of the cache, so that files that have changed are read again.
    """
    template = atlas.load_fa(standard["fa"])
    if protocol == "psmd":
        whole_skeleton = atlas.load_fa(standard["skeleton"]).data >= _PSMD_THRESHOLD
        voxels = np.argwhere(images.load_volume(standard["mask"]).data > 0)
        return Search.plan(
            Skeleton.of(whole_skeleton, template), voxels, np.zeros(len(voxels), bool)
        )
    mask = images.load_volume(standard["skeleton"]).data > 0
    with collect_warnings():  # the distance map's header gives no orientation
        distance = images.load_volume(standard["distance"]).data
    tubular = np.isin(images.load_labels(standard["labels"]).data[mask], Settings.tubular_labels)
    skeleton = Skeleton(template.grid, mask, directions(template), distance)
    return Search.plan(skeleton, np.argwhere(mask), tubular)


Summary = dict[str, dict[str, dict[str, float]]]  # the numbers, by the table's name and its column


def _enigma_summary(values: dict[str, Array], points: Array, standard: dict[str, Path]) -> Summary:
    """Return ENIGMA's table for each measure, and the number of voxels in each of its rows."""
    labels = images.load_labels(standard["labels"]).nearest(points)
    rows = enigma.rows(labels, atlas.read_names(standard["names"]))
    tables = {name: enigma.averages(values[name], values["fa"], rows)[0] for name in values}
    tables["voxels"] = enigma.averages(values["fa"], values["fa"], rows)[1]
    return {"tables": {name: dict(zip(rows, table, strict=True)) for name, table in tables.items()}}


def _psmd_summary(values: dict[str, Array], points: Array, standard: dict[str, Path]) -> Summary:
    """Return the table of PSMD, whose one value is NaN for a scan without MD."""
    psmd = peak_width(values["md"]) if "md" in values else np.nan
    return {"tables": {"psmd": {"psmd": psmd}}}


def peak_width(md: Array) -> float:
    """Return the 95th less the 5th percentile of a skeleton's MD (M,), in mm²/s.

    That is PSMD (Baykara et al. 2016, Ann Neurol 80:581). MD may be in any usual unit.
    """
    md = md[md > 0]
    if not len(md):
        return np.nan
    low, median, high = np.percentile(md, [5, 50, 95])
    return float((high - low) * unit_factor(median))


_SUMMARIES: dict[str, Callable[..., Summary]] = {"enigma": _enigma_summary, "psmd": _psmd_summary}


def tabulate(
    protocol: str,
    ids: list[str],
    names: list[str],
    rows: list[Path],
    tables: list[Path],
    quality: Path,
    stored: Path,
) -> None:
    """Gather every participant's row into a protocol's `tables`, one for each of `names`.

    The scores of registration and coverage go to `quality`, with a warning for a low one. The
    values are also `stored` as correspondences, for the statistical tests.
    """
    records = list(map(storage.read_json, rows))
    index = pd.Index(ids, name="participant_id")
    frames = {
        name: pd.DataFrame([record["tables"].get(name, {}) for record in records], index)
        for name in names
    }
    for frame, path in zip(frames.values(), tables, strict=True):
        write_table(path, frame.reset_index())
    scores = pd.DataFrame(records, index, ["registration", "coverage"])
    write_table(quality, scores.reset_index())
    problems = {
        "fits the template badly": scores["registration"] < _LEAST_AGREEMENT,
        f"covers under {_LEAST_COVERAGE:.0%} of the skeleton": scores["coverage"] < _LEAST_COVERAGE,
    }
    for problem, has_problem in problems.items():
        for who in index[has_problem][:_MOST_WARNINGS]:
            warn(f"participant '{who}': {problem} of '{protocol}'. See {quality}.")
    columns = frames[names[0]].columns
    points = Points(np.ones(len(columns)), columns={"tract": np.array(columns, str)})
    scalars = {
        name: frame.reindex(columns=columns).to_numpy(float) for name, frame in frames.items()
    }
    scalars.pop("voxels", None)
    save_table_of_values(stored, Correspondences(ids, points, scalars))
