"""What each test found, as the report and the results paragraph tell it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.names import listed
from wmdrift.report import wording
from wmdrift.report.clusters import stems
from wmdrift.report.wording import Wording, number
from wmdrift.results.region import Result, cluster_members
from wmdrift.results.study import result_in
from wmdrift.statistics.analysis import POWER, RADIUS
from wmdrift.statistics.description import ContrastDescription, Description

_RECORDED = ("contrast", "measure", "label", "signed", "found", "tested")
_SHARE = re.compile(r"(.+?) \((\d+)%\)(?:; |$)")


@dataclass(frozen=True, eq=False)
class Finding:
    """One test by one method in one region, with its rows of clusters.tsv, which may be none.

    `stem` begins the names of its files. The first method of a region `is_primary`.
    """

    analysis: str
    result: Result
    test: Description
    contrast: ContrastDescription
    words: Wording
    clusters: pd.DataFrame
    detectable: float | None
    stem: str
    is_primary: bool

    @property
    def question(self) -> tuple[str, str, str]:
        """What it shares with the same test by other methods and in other regions."""
        return self.analysis, self.test.contrast, self.test.measure

    @cached_property
    def volume(self) -> float:
        """The volume of all its clusters, in mm³."""
        return float(self.clusters["volume"].sum())

    def extent(self, volume: float) -> str:
        """Write a cluster's volume with its unit. A tract profile's is its number of nodes."""
        is_nodes = self.result.along_tracts
        return wording.counted(round(volume), "node") if is_nodes else wording.volume(volume)

    def peak(self, cluster: Any) -> str:
        """Say where a cluster peaks."""
        if self.result.along_tracts:
            return f"node {self.result.points['node'][cluster.peak_point]}"
        return f"({', '.join(number(getattr(cluster, axis), 'z.0f') for axis in 'xyz')}) mm"

    def largest(self, count: int) -> list[Any]:
        """Return the rows of the clusters with most volume, among those that are described."""
        described = self.clusters[self.clusters["cluster"] <= self.test.described_clusters]
        return list(described.nlargest(count, "volume").itertuples())

    def statement(self, cluster: Any) -> str:
        means = self.test.clusters[cluster.cluster - 1]["group_means"]
        return self.words.statement(cluster.mean_effect, means)

    def sentence(self, cluster: Any) -> str:
        """Say what one row of clusters.tsv shows, and where."""
        return f"{self.statement(cluster)}, in {self.extent(cluster.volume)}{self._place(cluster)}."

    def _place(self, cluster: Any) -> str:
        """Say where a cluster lies, in words that follow its volume."""
        shares = {name: int(share) for name, share in _SHARE.findall(cluster.anatomy)}
        named = {name: n for name, n in shares.items() if name != "unlabelled" and n >= 15}
        tracts, share = listed(list(map(wording.tract, named))), sum(named.values())
        if share >= 50:
            return f" of {tracts}" if share >= 75 else f", mostly of {tracts}"
        partly = f", partly in {tracts}" * bool(named)
        return f" of {self.result.region.replace('_', ' ')} around {self.peak(cluster)}{partly}"

    def nothing_found(self) -> str:
        """Say that nothing was found, and what would have been."""
        if not self.test.tested:
            return (
                "No point could be tested: too few scans have a value, or the values do not vary."
            )
        nothing = f"Nothing was found at the {self.test.tested:,} points that were tested."
        if self.detectable is None:
            return nothing
        if pd.isna(self.detectable):
            return f"{nothing} With so few people, permutations can find no effect at this level."
        width = f"{2 * RADIUS:g}"
        span = f"{width}% of a tract" if self.result.along_tracts else f"a ball {width} mm wide"
        return (
            f"{nothing} An effect of {self.words.size(self.detectable)}, over {span}, would have "
            f"been found about {POWER:.0%} of the time. A smaller one may be there."
        )


def compared_scans(contrast: ContrastDescription) -> dict[str, Array]:
    """Return the scans of each compared group, or of each half of a tested number's range."""
    x = np.array(contrast.x)
    if len(contrast.groups) > 1 or x.dtype.kind == "U" or len(np.unique(x)) < 2:
        return {name: np.array(members) for name, members in contrast.groups.items()}
    middle = np.median(np.unique(x))
    above, others = np.flatnonzero(x > middle), np.flatnonzero(x <= middle)
    return {f"{contrast.column} above {middle:g}": above, "the others": others}


def figure_record(
    about: Description, test: pd.DataFrame, figures: dict[str, str]
) -> dict[str, Any]:
    """Return a test's entry in findings.json, given its figures' captions by their files."""
    clusters = cluster_members(test)[: about.described_clusters]
    sizes = [test["d"].to_numpy()[members].mean() for members in clusters]
    return {key: getattr(about, key) for key in _RECORDED} | {"d": sizes, "figures": figures}


def collect(
    output: Path, analyses: Sequence[str], results: Sequence[Sequence[str]], reference: str | None
) -> list[Finding]:
    """Read every test of some analyses, for the methods and regions in `results`."""
    leaders = {region: method for method, region in reversed(results)}
    return [
        finding
        for analysis in analyses
        for method, region in results
        for finding in _findings(
            analysis,
            result_in(output, method, region, analysis),
            leaders[region] == method,
            reference,
        )
    ]


def _findings(
    analysis: str, result: Result, is_primary: bool, reference: str | None
) -> Iterator[Finding]:
    keys, table = ["contrast", "measure"], result.table("clusters")
    clusters = dict(list(table.groupby(keys)))
    limits = result.table("detectable").set_index(keys)["detectable"]
    for test, names in zip(result.descriptions, stems(result.descriptions), strict=True):
        key, contrast = (test.contrast, test.measure), result.contrasts[test.contrast]
        told = Wording(test, contrast, reference), clusters.get(key, table[:0]), limits.get(key)
        yield Finding(analysis, result, test, contrast, *told, names[0], is_primary)
