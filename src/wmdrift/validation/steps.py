"""These steps choose where changes are planted in the cohorts of copies, and score a method."""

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


def balls(
    rois: dict[str, regions.Region], radius: float, source: Path, labels: Path, balls: Path
) -> None:
    """Choose where in the source scan each region's change is planted."""
    fa = load_maps(source).fa
    label_image = load_labels(labels)
    masks = {
        name: regions.mask_in_reference(
            {"fa_threshold": regions.white_matter_fa(fa), **roi}, label_image, fa
        )
        for name, roi in rois.items()
    }
    lattices = {name: lattice_in(mask, 1.5) for name, mask in masks.items()}
    centres = scoring.ball_centres(lattices, radius)
    by_region = {name: {"centre": centre, "radius": radius} for name, centre in centres.items()}
    storage.write_json(balls, {"balls": by_region})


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
    """Score one method in one region of one cohort of copies.

    `shapes` has the settings of each participant's deformation. A cohort with no `change` is split
    `null_splits` times, and its `false_share` is the share of those splits with any finding.
    """
    cohort = load_correspondences(correspondences)
    analysis = Analysis.of(options)
    true_positions = np.array(
        [
            Deformation.seeded(**shape)(positions)
            for shape, positions in zip(shapes, cohort.spatial.position[:], strict=True)
        ]
    )
    planted = {name: Change(**ball) for name, ball in storage.read_json(balls)["balls"].items()}
    error = scoring.correspondence_error(true_positions)
    shared_columns = {"method": method, "region": roi, "error_mm": error}
    splits = scoring.half_splits(cohort.participant_id, 1 if change else null_splits, analysis.seed)
    contrasts = [design.contrasts(sheet)[0] for sheet in splits]
    rows = []
    for kind, measure in (("fa_drop", "fa"), ("turn", "axis")):
        if change and kind not in change:
            continue
        results = [infer(cohort, measure, contrast, analysis) for contrast in contrasts]
        if change:
            scores = scoring.detection(
                true_positions.mean(axis=0),
                planted[roi],
                planted.values(),
                change[kind],
                results[0],
            )
        else:
            counts = np.array([result["significant"].sum() for result in results])
            scores = {"findings": counts.mean(), "false_share": float(np.mean(counts > 0))}
        test_columns = {"measure": measure, "planted": change.get(kind, 0), "tests": len(results)}
        rows.append(shared_columns | test_columns | scores)
    write_table(table, pd.DataFrame(rows))
