"""The table of a result's clusters, and the names of its files."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.results.region import Result, cluster_members
from wmdrift.statistics.description import Description

COLUMNS = [
    *("contrast", "measure", "cluster", "points", "mean_effect"),
    *("peak_point", "peak_t", "peak_q", "x", "y", "z", "anatomy", "volume", "mean_d"),
    *("least_q", "scale", "true_share", "carried_by"),
]
_SIGN = re.compile(r"(?<=[^ ])[-+−](?![^\W_])|(?<![^ ])[-+−](?=\d)")


def cluster_table(result: Result) -> pd.DataFrame:
    """Give each cluster of each test a row. They are numbered from the one with most points."""
    place, volume, rows = result.place, result.points["volume"].to_numpy(), []
    for about, test in result.each_test():
        effect, d, t, q = (test[name].to_numpy() for name in ("effect", "d", "t", "q"))
        for number, members in enumerate(cluster_members(test), 1):
            peak, sizes = members[0], (number, len(members), effect[members].mean())
            where = *place[peak].round(1), called(result.points, members)
            told = (about.clusters[number - 1][name] for name in COLUMNS[-3:])
            more = volume[members].sum().round(2), d[members].mean(), q[members].min(), *told
            rows.append(
                (about.contrast, about.measure, *sizes, peak, t[peak], q[peak], *where, *more)
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def called(points: pd.DataFrame, members: Array) -> str:
    """Name the tracts that hold most of a cluster."""
    shares = points["anatomy"].iloc[np.sort(members)].value_counts(normalize=True).head(3)
    return "; ".join(f"{name} ({share:.0%})" for name, share in shares.items())


def stems(tests: Sequence[Description]) -> Iterator[list[str]]:
    """Give the names of each test's files, in plain letters.

    Where a level ends in a sign, as HIV+ does, the first name spells it out. The last is always
    without signs, since scripts may rely on it.
    """
    titles = [f"{one.contrast}_{one.measure}" for one in tests]
    taken: set[str] = set()
    unsigned = [_stem(title, taken) for title in titles]
    for title, plain in zip(titles, unsigned, strict=True):
        signed = _SIGN.sub(lambda sign: "_pos" if sign[0] == "+" else "_neg", title)
        yield [plain] if signed == title else [_stem(signed, taken), plain]


def _stem(title: str, taken: set[str]) -> str:
    """Spell a title in plain letters, with a number if that makes it like one that is `taken`."""
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    stem = re.sub(r"\W+", "_", plain.replace(" - ", "_minus_")).strip("_")[-150:]
    if stem.casefold() in taken:
        stem += f"_{len(taken) + 1}"
    taken.add(stem.casefold())
    return stem
