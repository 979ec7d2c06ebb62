"""Tabulate each participant's mean of each scalar over a method's points in a region."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.correspondences import load_correspondences
from wmdrift.tables import write_table

COLUMNS = ["participant_id", "group", "method", "region", "measure", "mean", "points"]


def run(
    groups: dict[str, str], results: list[list[str]], correspondences: list[Path], table: Path
) -> None:
    rows = []
    for (method, region), path in zip(results, correspondences, strict=True):
        found = load_correspondences(path)
        for k, who in enumerate(found.participant_id):
            for measure, values in found.scalars.items():
                known = values[k][np.isfinite(values[k])]
                mean = known.mean(dtype=float) if len(known) else np.nan
                rows.append((who, groups[who], method, region, measure, mean, len(known)))
    write_table(table, pd.DataFrame(rows, columns=COLUMNS))
