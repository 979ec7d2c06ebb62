"""The paper's Table 8: the interquartile range, over points, of each group's mean FA."""

from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.correspondences import load_correspondences
from wmdrift.tables import write_table


def run(
    groups: dict[str, str], results: list[list[str]], correspondences: list[Path], table: Path
) -> None:
    rows = []
    for (method, region), path in zip(results, correspondences, strict=True):
        found = load_correspondences(path)
        means = (
            pd.DataFrame(found.scalars["fa"])
            .groupby(np.array([groups[who] for who in found.participant_id]))
            .mean()
        )
        for group, fa in means.iterrows():
            iqr = fa.quantile(0.75) - fa.quantile(0.25)
            rows.append(
                {
                    "method": method,
                    "region": region,
                    "group": group,
                    "iqr_of_mean_fa": iqr,
                    "points": fa.count(),
                }
            )
    write_table(table, pd.DataFrame(rows))
