"""The table of connected significant points."""

import numpy as np
import pandas as pd

from wmdrift.core import graph
from wmdrift.core.arrays import Array

COLUMNS = [
    *("contrast", "measure", "cluster", "points", "mean_effect"),
    *("peak_point", "peak_t", "peak_q", "x", "y", "z", "anatomy"),
]


def cluster_table(tests: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Take the tables tests.tsv and points.tsv; clusters are numbered from the largest."""
    place = points[["x", "y", "z"]].to_numpy()
    links, rows = graph.neighbours(place), []
    for (contrast, measure), part in tests.groupby(["contrast", "measure"], sort=False):
        effect, t, q = (part[name].to_numpy() for name in ("effect", "t", "q"))
        sign = np.where(part["significant"], np.sign(effect), 0)
        for number, members in enumerate(graph.clusters(links, sign), 1):
            peak = members[np.argmax(np.abs(t[members]))]
            sizes = number, len(members), effect[members].mean()
            rows.append(
                (
                    contrast,
                    measure,
                    *sizes,
                    peak,
                    t[peak],
                    q[peak],
                    *place[peak].round(1),
                    called(points, members),
                )
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def called(points: pd.DataFrame, members: Array) -> str:
    """Name the tracts that hold most of a cluster."""
    shares = points["anatomy"].iloc[members].value_counts(normalize=True).head(3)
    return "; ".join(f"{name} ({share:.0%})" for name, share in shares.items())
