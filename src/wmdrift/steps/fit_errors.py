"""Tabulate how closely a method's readings follow each participant's own points."""

from pathlib import Path

import pandas as pd

from wmdrift.correspondences import load_correspondences
from wmdrift.pointset import load_points
from wmdrift.residuals import residuals
from wmdrift.tables import write_table


def run(correspondences: Path, points: list[Path], table: Path) -> None:
    found = load_correspondences(correspondences)
    rows = [
        {"participant_id": who} | residuals(found.reading(k), load_points(points[k])).summary()
        for k, who in enumerate(found.participant_id)
    ]
    write_table(table, pd.DataFrame(rows))
