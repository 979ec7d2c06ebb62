"""The tests in tests.tsv, and their connected significant points."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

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
    for key, part in tests.groupby(["contrast", "measure"], sort=False):
        effect, t, q = (part[name].to_numpy() for name in ("effect", "t", "q"))
        for number, members in enumerate(significant(links, part), 1):
            peak, sizes = members[0], (number, len(members), effect[members].mean())
            where = *place[peak].round(1), called(points, members)
            rows.append((*key, *sizes, peak, t[peak], q[peak], *where))
    return pd.DataFrame(rows, columns=COLUMNS)


def significant(links: Any, test: pd.DataFrame) -> list[Array]:
    """Return the clusters of one test, largest first, each from its peak down."""
    sign, t = np.where(test["significant"], np.sign(test["effect"]), 0), test["t"].to_numpy()
    found = graph.clusters(links, sign)
    return [members[np.argsort(-np.abs(t[members]), kind="stable")] for members in found]


def called(points: pd.DataFrame, members: Array) -> str:
    """Name the tracts that hold most of a cluster."""
    shares = points["anatomy"].iloc[np.sort(members)].value_counts(normalize=True).head(3)
    return "; ".join(f"{name} ({share:.0%})" for name, share in shares.items())


def stems(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Name each test in plain letters, with a number if that makes two alike."""
    taken: set[str] = set()
    for (contrast, measure), part in results.groupby(["contrast", "measure"], sort=False):
        plain = (
            unicodedata.normalize("NFKD", f"{contrast}_{measure}")
            .encode("ascii", "ignore")
            .decode()
        )
        stem = re.sub(r"\W+", "_", plain.replace(" - ", "_minus_")).strip("_")[-150:]
        stem += f"_{len(taken) + 1}" * (stem.casefold() in taken)
        taken.add(stem.casefold())
        yield stem, part
