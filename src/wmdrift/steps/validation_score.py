"""Score one method in one region of one validation cohort."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift import storage
from wmdrift.correspondences import load_correspondences
from wmdrift.simulation import scoring
from wmdrift.simulation.variation import Change, Deformation
from wmdrift.statistics import design
from wmdrift.statistics.inference import Options, infer
from wmdrift.tables import write_table


def run(
    names: dict[str, str],
    change: dict[str, float],
    shapes: list[dict[str, Any]],
    null_splits: int,
    options: dict[str, Any],
    correspondences: Path,
    balls: Path,
    table: Path,
) -> None:
    found, chosen = load_correspondences(correspondences), Options.of(options)
    true = np.array(
        [Deformation.seeded(**s)(p) for s, p in zip(shapes, found.position, strict=True)]
    )
    places = {name: Change(**ball) for name, ball in storage.read_json(balls)["balls"].items()}
    common = names | {"error_mm": scoring.correspondence_error(true)}
    splits = scoring.splits(found.participant_id, 1 if change else null_splits, chosen.seed)
    contrasts = [design.contrasts(cells, None, None)[0] for cells in splits]
    rows = []
    for kind, measure in (("fa_drop", "fa"), ("turn", "axis")):
        if change and kind not in change:
            continue
        results = [infer(found, measure, contrast, chosen) for contrast in contrasts]
        if change:
            scores = scoring.detection(
                true.mean(axis=0),
                places[names["region"]],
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
