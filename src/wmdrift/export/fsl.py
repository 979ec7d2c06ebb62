"""Write one method's values in one region as the files that randomise and PALM take."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.errors import abbreviated_list, warn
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

# A measure gets a separate mask if it has under this fraction of the best-covered measure's points.
_MIN_SHARED_COVERAGE = 0.9
_DESIGNS_COLUMNS = ["file", "row", "name", "analysis", "contrast", "differs_because"]


def run(
    analyses: dict[str, dict[str, Any]],
    names: list[str],
    sheet: Sheet,
    correspondences: Path,
    folder: Path,
    asymmetry: Path | None = None,
) -> None:
    """Write the measures `names` as 4-D images with masks, and the designs of the `analyses`.

    Each analysis has its `sheet` and `settings`. The images have a volume for each scan that is in
    some model, in the order of the sheet's rows.
    """
    cohort = load_correspondences(correspondences, *filter(None, [asymmetry]))
    result = Result(correspondences.parent, correspondences.parent)
    settings = {name: Analysis.of(analysis["settings"]) for name, analysis in analyses.items()}
    contrasts = {
        name: design.contrasts(analyses[name]["sheet"], settings[name]) for name in analyses
    }
    modelled = {who for contrast in chain(*contrasts.values()) for who in contrast.ids}
    ids = [who for who in cohort.participant_id if who in modelled] or cohort.participant_id
    table = pd.DataFrame([{"participant_id": who, **sheet[who]} for who in ids])
    write_table(folder / "participants.tsv", table)
    _write_designs(folder, settings, contrasts, ids)

    complete: dict[str, Any] = {}
    for name, values in _scalars(cohort, names, ids):
        finite = np.isfinite(values)
        if not finite.all(axis=0).any():
            lacking = [who for who, row in zip(ids, finite, strict=True) if not row.any()]
            reason = (
                f"it is missing in {abbreviated_list(lacking)}"
                if lacking
                else "no point has every value"
            )
            warn(f"{folder}: '{name}' is not exported, since {reason}. Exclude scans with gaps.")
            continue
        complete[name] = finite.all(axis=0)
        volumes = (result.image(row) for row in values)
        nifti.save_volumes(folder / f"all_{name}.nii.gz", volumes, len(ids), mni=result.in_mni)
    for name, mask in _masks(complete).items():
        image = result.image(mask)
        image = Image(image.data.astype(np.uint8), image.affine)
        nifti.save_image(folder / f"{name}.nii.gz", image, mni=result.in_mni)


def _scalars(
    correspondences: Correspondences, names: list[str], ids: list[str]
) -> Iterator[tuple[str, Array]]:
    """Yield each measure's values (K, M). The two numbers of `axis` are `axis_1` and `axis_2`."""
    rows = correspondences.rows(ids)
    for name in names:
        blocks = (
            measures.values(correspondences, name, block)[rows]
            for block in correspondences.blocks()
        )
        values = np.concatenate([block.astype(np.float32) for block in blocks], axis=1)
        if values.shape[2] == 1:
            yield name, values[..., 0]
        else:
            for n in range(values.shape[2]):
                yield f"{name}_{n + 1}", values[..., n]


def _masks(complete: Mapping[str, Array]) -> dict[str, Array]:
    """Return the masks (M,) to write, by file name: one that is shared, and any separate ones.

    `complete` marks, for each measure, the points at which every scan has a value. Other programs
    cannot handle missing values, so a mask holds only such points.
    """
    best_coverage = max((mask.sum() for mask in complete.values()), default=0)
    threshold = _MIN_SHARED_COVERAGE * best_coverage
    separate = {name: mask for name, mask in complete.items() if mask.sum() < threshold}
    shared = [mask for name, mask in complete.items() if name not in separate]
    masks = {"mask": np.all(shared, axis=0)} if shared else {}
    return masks | {f"mask_{name}": mask for name, mask in separate.items()}


def _write_designs(
    folder: Path,
    analyses: Mapping[str, Analysis],
    contrasts: Mapping[str, list[Contrast]],
    ids: list[str],
) -> None:
    """Write each model's files, and designs.tsv, which says what each of their contrasts is."""
    index = []
    stems: set[str] = set()
    for name, analysis in analyses.items():
        for fsl_model in designs(contrasts[name], ids):
            stem = _reserve_stem(re.sub(r"\W+", "_", f"design {name}".strip()), stems)
            _write_design(folder / stem, fsl_model)
            for row, (title, _, contrast) in enumerate(fsl_model.t_contrasts(), 1):
                reasons = "; ".join(departures(contrast, analysis)) or None
                index.append((f"{stem}.con", row, title, name or "main", contrast.name, reasons))
    table = pd.DataFrame(index, columns=_DESIGNS_COLUMNS)
    write_table(folder / "designs.tsv", table)
    for file, reasons in table.dropna().groupby("file")["differs_because"].first().items():
        warn(f"{folder / file}: will not give wmdrift's t, since {reasons}.")


def _reserve_stem(stem: str, taken: set[str]) -> str:
    """Return `stem`, with a number appended if it is `taken`, and add the result to `taken`."""
    candidates = (stem, *(f"{stem}_{n}" for n in range(2, len(taken) + 2)))
    chosen = next(name for name in candidates if name.casefold() not in taken)
    taken.add(chosen.casefold())
    return chosen


def _write_design(stem: Path, fsl_model: Design) -> None:
    """Write a design's .mat and .con files, with .grp for blocks and .fts for F-tests, if any."""
    titles, weights, _ = zip(*fsl_model.t_contrasts(), strict=True)
    fsl_design.write_matrix(stem.with_suffix(".mat"), fsl_model.matrix, "NumPoints")
    fsl_design.write_matrix(stem.with_suffix(".con"), np.array(weights), "NumContrasts", titles)
    if fsl_model.blocks.max() > 1:
        fsl_design.write_matrix(stem.with_suffix(".grp"), fsl_model.blocks[:, None], "NumPoints")
    f_tests = fsl_model.f_tests()
    if len(f_tests):
        fsl_design.write_matrix(stem.with_suffix(".fts"), f_tests, "NumContrasts")
