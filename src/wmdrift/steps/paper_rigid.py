"""The paper's rigid experiment: Table 1 and Figure 3."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.figures import paper
from wmdrift.pointset import load_points
from wmdrift.simulation.rigid import TURNED_ABOUT, rigid_trial
from wmdrift.tables import write_table

_COLUMNS = {
    "distance_before": "distance_before_mm",
    "rotation_error": "rotation_error_deg",
    "distance_after": "distance_after_mm",
}


def run(
    components: int, repeats: int, seed: int, points: Path, table: Path, plots: list[Path]
) -> None:
    original, trials = load_points(points), []
    for repeat in range(repeats):
        trials.append(rigid_trial(original, components, seed + repeat))
        print(f"rigid experiment {repeat + 1} of {repeats}", flush=True)
    frame = pd.DataFrame({"sample": [1, 2, 3, 4], "rotated_around": map(",".join, TURNED_ABOUT)})
    for field, column in _COLUMNS.items():
        values = np.array([getattr(trial, field) for trial in trials])
        frame[column], frame[f"{column}_sd"] = values.mean(axis=0), values.std(axis=0, ddof=1)
    frame["rotation_error_deg_max"] = np.max([trial.rotation_error for trial in trials], axis=0)
    write_table(table, frame.assign(repeats=repeats))
    paper.samples(plots, trials[0].samples)
