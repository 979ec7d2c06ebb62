"""Planting changes in a validation cohort, and scoring a method on it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.image import lattice_in
from wmdrift.fields import regions
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences, load_maps
from wmdrift.io.images import load_labels
from wmdrift.io.tables import write_table
from wmdrift.simulation.variation import Change, Deformation
from wmdrift.statistics import design
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.inference import infer
from wmdrift.validation import scoring
from wmdrift.validation.scoring import ball_centres


def balls(
    rois: dict[str, regions.Region], radius: float, source: Path, labels: Path, balls: Path
) -> None:
    """Choose where in the source scan each region's change is planted."""
    fa, labelled = load_maps(source).fa, load_labels(labels)
    masks = {
        name: regions.mask_in_reference(
            {"fa_threshold": regions.white_matter_fa(fa), **roi}, labelled, fa
        )
        for name, roi in rois.items()
    }
    centres = ball_centres({name: lattice_in(mask, 1.5) for name, mask in masks.items()}, radius)
    storage.write_json(
        balls, {"balls": {n: {"centre": c, "radius": radius} for n, c in centres.items()}}
    )


def score(
    method: str,
    roi: str,
    change: dict[str, float],
    shapes: list[dict[str, Any]],
    null_splits: int,
    options: dict[str, Any],
    correspondences: Path,
    balls: Path,
    table: Path,
) -> None:
    """Score one method in one region of one validation cohort."""
    found, chosen = load_correspondences(correspondences), Analysis.of(options)
    true = np.array(
        [Deformation.seeded(**s)(p) for s, p in zip(shapes, found.spatial.position[:], strict=True)]
    )
    places = {name: Change(**ball) for name, ball in storage.read_json(balls)["balls"].items()}
    common = {"method": method, "region": roi, "error_mm": scoring.correspondence_error(true)}
    splits = scoring.splits(found.participant_id, 1 if change else null_splits, chosen.seed)
    contrasts = [design.contrasts(sheet)[0] for sheet in splits]
    rows = []
    for kind, measure in (("fa_drop", "fa"), ("turn", "axis")):
        if change and kind not in change:
            continue
        results = [infer(found, measure, contrast, chosen) for contrast in contrasts]
        if change:
            scores = scoring.detection(
                true.mean(axis=0),
                places[roi],
                places.values(),
                change[kind],
                results[0],
            )
        else:
            counts = np.array([result["significant"].sum() for result in results])
            scores = {"findings": counts.mean(), "false_share": float(np.mean(counts > 0))}
        rows.append(
            common
            | {"measure": measure, "planted": change.get(kind, 0), "tests": len(results)}
            | scores
        )
    write_table(table, pd.DataFrame(rows))
