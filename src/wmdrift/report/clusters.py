"""These functions tabulate a result's clusters, and name the files of its tests."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.results.region import Result, cluster_members
from wmdrift.statistics.description import Description

_COLUMNS_FROM_DESCRIPTION = ("scale", "true_share", "carried_by")
COLUMNS = [
    *("contrast", "measure", "cluster", "points", "mean_effect"),
    *("peak_point", "peak_t", "peak_q", "x", "y", "z", "anatomy", "volume", "mean_d"),
    *("least_q", *_COLUMNS_FROM_DESCRIPTION),
]
# A sign that ends a word, as in "HIV+", or begins a number, as in "-1".
_SIGN = re.compile(r"(?<=[^ ])[-+−](?![^\W_])|(?<![^ ])[-+−](?=\d)")
_MAX_STEM_LENGTH = 150


def cluster_table(result: Result) -> pd.DataFrame:
    """Return the table for clusters.tsv, which has a row for each cluster of each test.

    A test's clusters are numbered from 1, starting with the one that has most points.
    """
    positions = result.position
    point_volumes = result.points["volume"].to_numpy()
    rows = []
    for description, test_rows in result.each_test():
        effect, d, t, q = (test_rows[name].to_numpy() for name in ("effect", "d", "t", "q"))
        for number, members in enumerate(cluster_members(test_rows), 1):
            peak = members[0]
            cluster_description = description.clusters[number - 1]
            rows.append(
                (
                    description.contrast,
                    description.measure,
                    number,
                    len(members),
                    effect[members].mean(),
                    peak,
                    t[peak],
                    q[peak],
                    *positions[peak].round(1),
                    describe_anatomy(result.points, members),
                    point_volumes[members].sum().round(2),
                    d[members].mean(),
                    q[members].min(),
                    *(cluster_description[name] for name in _COLUMNS_FROM_DESCRIPTION),
                )
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def describe_anatomy(points: pd.DataFrame, members: Array) -> str:
    """Name the three tracts that hold most of a cluster's points, each with its percentage."""
    shares = points["anatomy"].iloc[np.sort(members)].value_counts(normalize=True).head(3)
    return "; ".join(f"{name} ({share:.0%})" for name, share in shares.items())


def file_stems(tests: Sequence[Description]) -> Iterator[list[str]]:
    """Yield, for each test, the one or two ASCII stems with which the names of its files begin.

    Where a level has a sign, as HIV+ does, the first stem spells it out as `_pos` or `_neg`. The
    last stem is always without signs, since scripts may rely on it.
    """
    titles = [f"{test.contrast}_{test.measure}" for test in tests]
    used_stems: set[str] = set()
    unsigned_stems = [_unique_stem(title, used_stems) for title in titles]
    for title, unsigned_stem in zip(titles, unsigned_stems, strict=True):
        spelled_out = _SIGN.sub(lambda sign: "_pos" if sign[0] == "+" else "_neg", title)
        if spelled_out == title:
            yield [unsigned_stem]
        else:
            yield [_unique_stem(spelled_out, used_stems), unsigned_stem]


def _unique_stem(title: str, used_stems: set[str]) -> str:
    """Return a title in ASCII letters, digits and underscores, and add it to `used_stems`.

    A number is appended if the stem is in use already, in whatever case.
    """
    ascii_title = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    stem = re.sub(r"\W+", "_", ascii_title.replace(" - ", "_minus_")).strip("_")[-_MAX_STEM_LENGTH:]
    if stem.casefold() in used_stems:
        stem += f"_{len(used_stems) + 1}"
    used_stems.add(stem.casefold())
    return stem
