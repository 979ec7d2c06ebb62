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
_SIGN = re.compile(r"(?<=[^ ])[-+−](?![^\W_])|(?<![^ ])[-+−](?=\d)")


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


def stems(results: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Give each test with the names of its files, in plain letters.

    Where a level ends in a sign, as HIV+ does, the first name spells it out. The last is always
    without signs, since scripts may rely on it.
    """
    tests = list(results.groupby(["contrast", "measure"], sort=False))
    titles = [f"{contrast}_{measure}" for (contrast, measure), _ in tests]
    taken: set[str] = set()
    unsigned = [_stem(title, taken) for title in titles]
    for title, plain, (_, part) in zip(titles, unsigned, tests, strict=True):
        signed = _SIGN.sub(lambda sign: "_pos" if sign[0] == "+" else "_neg", title)
        yield [plain] if signed == title else [_stem(signed, taken), plain], part


def _stem(title: str, taken: set[str]) -> str:
    """Spell a title in plain letters, with a number if that makes it like one that is `taken`."""
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    stem = re.sub(r"\W+", "_", plain.replace(" - ", "_minus_")).strip("_")[-150:]
    if stem.casefold() in taken:
        stem += f"_{len(taken) + 1}"
    taken.add(stem.casefold())
    return stem
