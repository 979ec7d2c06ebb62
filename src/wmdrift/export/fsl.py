"""Write one method's values in one region as the files that randomise and PALM take."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import some, warn
from wmdrift.core.image import Image
from wmdrift.export.designs import Design, departures, designs
from wmdrift.io import fsl_design, nifti
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import write_table
from wmdrift.results.region import Result
from wmdrift.statistics import design, measures
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.model import Sheet

_SHARED_MASK = 0.9  # a measure that covers less of the best-covered one's points gets its own mask
_INDEX = ["file", "row", "name", "analysis", "contrast", "differs_because"]


def run(
    analyses: dict[str, dict[str, Any]],
    names: list[str],
    sheet: Sheet,
    correspondences: Path,
    folder: Path,
    asymmetry: Path | None = None,
) -> None:
    """Write the measures `names`, and the designs of the `analyses`.

    Each of those has its `sheet` and `settings`. The images have a volume for each scan that is in
    some model, in the order of the sheet's rows.
    """
    cohort = load_correspondences(correspondences, *filter(None, [asymmetry]))
    result = Result(correspondences.parent, correspondences.parent)
    models = {name: Analysis.of(one["settings"]) for name, one in analyses.items()}
    contrasts = {name: design.contrasts(analyses[name]["sheet"], models[name]) for name in models}
    modelled = {who for own in contrasts.values() for contrast in own for who in contrast.ids}
    ids = [who for who in cohort.participant_id if who in modelled] or cohort.participant_id
    table = pd.DataFrame([{"participant_id": who, **sheet[who]} for who in ids])
    write_table(folder / "participants.tsv", table)
    _write_designs(folder, models, contrasts, ids)

    complete: dict[str, Any] = {}
    for name, values in _scalars(cohort, names, ids):
        known = np.isfinite(values)
        if not known.all(axis=0).any():
            lacking = [who for who, own in zip(ids, known, strict=True) if not own.any()]
            why = f"it is missing in {some(lacking)}" if lacking else "no point has every value"
            warn(f"{folder}: '{name}' is not exported, since {why}. Exclude scans with gaps.")
            continue
        complete[name] = known.all(axis=0)
        volumes = (result.image(row) for row in values)
        nifti.save_volumes(folder / f"all_{name}.nii.gz", volumes, len(ids), mni=result.in_mni)
    for name, mask in _masks(complete).items():
        image = result.image(mask)
        image = Image(image.data.astype(np.uint8), image.affine)
        nifti.save_image(folder / f"{name}.nii.gz", image, mni=result.in_mni)


def _scalars(
    cohort: Correspondences, names: list[str], ids: list[str]
) -> Iterator[tuple[str, Array]]:
    """Yield each measure's values (K, M). The two numbers of `axis` are `axis_1` and `axis_2`."""
    rows = cohort.rows(ids)
    for name in names:
        blocks = (measures.values(cohort, name, block)[rows] for block in cohort.blocks())
        values = np.concatenate([block.astype(np.float32) for block in blocks], axis=1)
        if values.shape[2] == 1:
            yield name, values[..., 0]
        else:
            yield from ((f"{name}_{n + 1}", values[..., n]) for n in range(values.shape[2]))


def _masks(complete: Mapping[str, Array]) -> dict[str, Array]:
    """Name the masks (M,), given the points at which everyone has a value of each measure.

    Other programs know no missing values, so a mask holds only such points.
    """
    most = max((mask.sum() for mask in complete.values()), default=0)
    apart = {name: mask for name, mask in complete.items() if mask.sum() < _SHARED_MASK * most}
    shared = [mask for name, mask in complete.items() if name not in apart]
    masks = {"mask": np.all(shared, axis=0)} if shared else {}
    return masks | {f"mask_{name}": mask for name, mask in apart.items()}


def _write_designs(
    folder: Path,
    analyses: Mapping[str, Analysis],
    contrasts: Mapping[str, list[Contrast]],
    ids: list[str],
) -> None:
    """Write each model's files, and designs.tsv, which says what each of their contrasts is."""
    index, stems = [], set[str]()
    for name, analysis in analyses.items():
        for one in designs(contrasts[name], ids):
            stem = _unused(re.sub(r"\W+", "_", f"design {name}".strip()), stems)
            _write_design(folder / stem, one)
            for row, (title, _, contrast) in enumerate(one.t_contrasts(), 1):
                reasons = "; ".join(departures(contrast, analysis)) or None
                index.append((f"{stem}.con", row, title, name or "main", contrast.name, reasons))
    table = pd.DataFrame(index, columns=_INDEX)
    write_table(folder / "designs.tsv", table)
    for file, reasons in table.dropna().groupby("file")["differs_because"].first().items():
        warn(f"{folder / file}: will not give wmdrift's t, since {reasons}.")


def _unused(stem: str, taken: set[str]) -> str:
    """Return `stem`, with a number if that is `taken`, and add it to those."""
    candidates = (stem, *(f"{stem}_{n}" for n in range(2, len(taken) + 2)))
    chosen = next(name for name in candidates if name.casefold() not in taken)
    taken.add(chosen.casefold())
    return chosen


def _write_design(stem: Path, one: Design) -> None:
    titles, weights, _ = zip(*one.t_contrasts(), strict=True)
    fsl_design.write_matrix(stem.with_suffix(".mat"), one.matrix, "NumPoints")
    fsl_design.write_matrix(stem.with_suffix(".con"), np.array(weights), "NumContrasts", titles)
    if one.blocks.max() > 1:
        fsl_design.write_matrix(stem.with_suffix(".grp"), one.blocks[:, None], "NumPoints")
    if len(f_tests := one.f_tests()):
        fsl_design.write_matrix(stem.with_suffix(".fts"), f_tests, "NumContrasts")
