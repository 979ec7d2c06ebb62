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
from wmdrift.methods.tbss.template import Skeleton, directions, prepare
from wmdrift.prepare import misfit
from wmdrift.prepare.engines import ENGINES
from wmdrift.prepare.registration import Brain, register

_PSMD_THRESHOLD = 0.2  # the least FA of FMRIB58's skeleton
_LEAST_COVERAGE = 0.9  # of a skeleton, below which a scan's numbers deserve a warning
_LEAST_AGREEMENT = 0.5  # the correlation of a registered scan with the template, likewise


def project(
    protocol: str, engine: str, standard: dict[str, Path], maps: Path, row: Path, skeletonised: Path
) -> None:
    """Project one scan onto a protocol's skeleton, and write its numbers for the table."""
    template = atlas.load_fa(standard["fa"])
    search = _search(protocol, str(list(map(stamp, standard.values()))), **standard)
    scan = load_maps(maps)
    warps = register(Brain.of(scan).with_dimmed_rim(), template, ENGINES[engine])
    inner = prepare(scan)
    places = warps.back(search.project(inner, warps.back))
    values = {name: inner.scalar_at(name, places)[0] for name in inner.scalars}
    voxels = np.round(template.grid.to_voxel(search.template)).astype(int)
    painter = Painter(template.grid, voxels, np.arange(len(voxels)))
    nifti.save_image(skeletonised, painter.paint(values["fa"].astype(np.float32)), mni=True)
    quality = {
        "coverage": np.isfinite(values["fa"]).mean(),
        "registration": misfit.agreement(scan.fa, template, warps.there),
    }
    storage.write_json(row, quality | _SUMMARIES[protocol](values, search.template, standard))


@lru_cache(2)
def _search(protocol: str, version: str, **standard: Path) -> Search:
    """Plan the search around a protocol's skeleton. It is kept for the next scan."""
    template = atlas.load_fa(standard["fa"])
    if protocol == "psmd":
        whole = atlas.load_fa(standard["skeleton"]).data >= _PSMD_THRESHOLD
        voxels = np.argwhere(images.load_volume(standard["mask"]).data > 0)
        return Search.plan(Skeleton.of(whole, template), voxels, np.zeros(len(voxels), bool))
    mask = images.load_volume(standard["skeleton"]).data > 0
    with collect_warnings():  # the distance map's header gives no orientation
        distance = images.load_volume(standard["distance"]).data
    tubular = np.isin(images.load_labels(standard["labels"]).data[mask], Settings.tubular_labels)
    theirs = Skeleton(template.grid, mask, directions(template), distance)
    return Search.plan(theirs, np.argwhere(mask), tubular)


Summary = dict[str, dict[str, dict[str, float]]]  # the numbers, by the table's name and its column


def _enigma(values: dict[str, Array], points: Array, standard: dict[str, Path]) -> Summary:
    labels = images.load_labels(standard["labels"]).nearest(points)
    rows = enigma.rows(labels, atlas.read_names(standard["names"]))
    tables = {name: enigma.averages(own, values["fa"], rows)[0] for name, own in values.items()}
    tables["voxels"] = enigma.averages(values["fa"], values["fa"], rows)[1]
    return {"tables": {name: dict(zip(rows, own, strict=True)) for name, own in tables.items()}}


def _psmd(values: dict[str, Array], points: Array, standard: dict[str, Path]) -> Summary:
    return {"tables": {"psmd": {"psmd": peak_width(values["md"]) if "md" in values else np.nan}}}


def peak_width(md: Array) -> float:
    """Return the 95th less the 5th percentile of a skeleton's MD (M,), in mm²/s.

    That is PSMD (Baykara et al. 2016, Ann Neurol 80:581). MD may be in any usual unit.
    """
    md = md[md > 0]
    if not len(md):
        return np.nan
    low, median, high = np.percentile(md, [5, 50, 95])
    return float((high - low) * unit_factor(median))


_SUMMARIES: dict[str, Callable[..., Summary]] = {"enigma": _enigma, "psmd": _psmd}


def tabulate(
    protocol: str,
    ids: list[str],
    names: list[str],
    rows: list[Path],
    tables: list[Path],
    quality: Path,
    stored: Path,
) -> None:
    """Gather everyone's numbers into the `tables` of some `names`, and store them for the tests."""
    records, index = list(map(storage.read_json, rows)), pd.Index(ids, name="participant_id")
    frames = {
        name: pd.DataFrame([record["tables"].get(name, {}) for record in records], index)
        for name in names
    }
    for frame, path in zip(frames.values(), tables, strict=True):
        write_table(path, frame.reset_index())
    scores = pd.DataFrame(records, index, ["registration", "coverage"])
    write_table(quality, scores.reset_index())
    doubts = {
        "fits the template badly": scores["registration"] < _LEAST_AGREEMENT,
        f"covers under {_LEAST_COVERAGE:.0%} of the skeleton": scores["coverage"] < _LEAST_COVERAGE,
    }
    for doubt, doubtful in doubts.items():
        for who in index[doubtful][:20]:
            warn(f"participant '{who}': {doubt} of '{protocol}'. See {quality}.")
    columns = frames[names[0]].columns
    points = Points(np.ones(len(columns)), columns={"tract": np.array(columns, str)})
    scalars = {
        name: frame.reindex(columns=columns).to_numpy(float) for name, frame in frames.items()
    }
    scalars.pop("voxels", None)
    save_table_of_values(stored, Correspondences(ids, points, scalars))
