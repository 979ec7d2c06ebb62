"""A `Finding` holds one test's outcome, and words it for the report and the results paragraph."""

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
from wmdrift.report.clusters import file_stems
from wmdrift.report.wording import Wording, counted, format_number, format_volume, tract_phrase
from wmdrift.results.region import Result
from wmdrift.results.study import result_in
from wmdrift.statistics.analysis import POWER, POWER_RADIUS
from wmdrift.statistics.description import ContrastDescription, Description

# One tract and its percentage, in the column `anatomy` of clusters.tsv.
_TRACT_PERCENTAGE = re.compile(r"(.+?) \((\d+)%\)(?:; |$)")
_MIN_NAMED_PERCENTAGE = 15  # of a cluster's points, in a tract that a sentence names


@dataclass(frozen=True, eq=False)
class Finding:
    """A finding is the outcome of one test by one method in one region, significant or not.

    `clusters` has the test's rows of clusters.tsv, which may be none. A `cluster` that is passed to
    a method is one of those rows, as a named tuple. `detectable` is the test's value in
    detectable.tsv, if it has one, and `stem` begins the names of its files. `is_primary` says
    whether the method is the region's primary method.
    """

    analysis: str
    result: Result
    test: Description
    contrast: ContrastDescription
    wording: Wording
    clusters: pd.DataFrame
    detectable: float | None
    stem: str
    is_primary: bool

    @property
    def test_key(self) -> tuple[str, str, str]:
        """The analysis, contrast and measure, which identify a test across methods and regions."""
        return self.analysis, self.test.contrast, self.test.measure

    @cached_property
    def volume(self) -> float:
        """The total volume of the clusters, in mm³."""
        return float(self.clusters["volume"].sum())

    def format_extent(self, volume: float) -> str:
        """Write a cluster's volume with its unit. In tract profiles, it is a number of nodes."""
        if self.result.along_tracts:
            return counted(round(volume), "node")
        return format_volume(volume)

    def format_peak(self, cluster: Any) -> str:
        """Write the position of a cluster's peak, as a node or as coordinates in mm."""
        if self.result.along_tracts:
            return f"node {self.result.points['node'][cluster.peak_point]}"
        coordinates = (format_number(getattr(cluster, axis), "z.0f") for axis in "xyz")
        return f"({', '.join(coordinates)}) mm"

    def largest_clusters(self, count: int) -> list[Any]:
        """Return the rows of the `count` clusters with most volume, among the described ones."""
        described = self.clusters[self.clusters["cluster"] <= self.test.described_clusters]
        return list(described.nlargest(count, "volume").itertuples())

    def statement(self, cluster: Any) -> str:
        """State the size and direction of a cluster's mean effect, with no full stop."""
        group_means = self.test.clusters[cluster.cluster - 1]["group_means"]
        return self.wording.statement(cluster.mean_effect, group_means)

    def sentence(self, cluster: Any) -> str:
        """Return a sentence that gives a cluster's effect, extent and location."""
        statement = self.statement(cluster)
        return f"{statement}, in {self.format_extent(cluster.volume)}{self._location(cluster)}."

    def _location(self, cluster: Any) -> str:
        """Say where a cluster lies, in words that can follow its volume.

        Tracts give the location if they hold at least half of the points, and else the peak does.
        """
        percentages = {name: int(text) for name, text in _TRACT_PERCENTAGE.findall(cluster.anatomy)}
        named = {
            name: percentage
            for name, percentage in percentages.items()
            if name != "unlabelled" and percentage >= _MIN_NAMED_PERCENTAGE
        }
        tracts = listed(list(map(tract_phrase, named)))
        percentage_named = sum(named.values())
        if percentage_named >= 75:
            return f" of {tracts}"
        if percentage_named >= 50:
            return f", mostly of {tracts}"
        region = self.result.region.replace("_", " ")
        partly = f", partly in {tracts}" if named else ""
        return f" of {region} around {self.format_peak(cluster)}{partly}"

    def nothing_found(self) -> str:
        """Say that no point was significant, and how large an effect would have been detected."""
        if not self.test.tested:
            return (
                "No point could be tested: too few scans have a value, or the values do not vary."
            )
        nothing = f"Nothing was found at the {self.test.tested:,} points that were tested."
        if self.detectable is None:
            return nothing
        if pd.isna(self.detectable):
            return f"{nothing} With so few people, permutations can find no effect at this level."
        width = f"{2 * POWER_RADIUS:g}"
        span = f"{width}% of a tract" if self.result.along_tracts else f"a ball {width} mm wide"
        size = self.wording.format_effect(self.detectable)
        return (
            f"{nothing} An effect of {size}, over {span}, would have "
            f"been found about {POWER:.0%} of the time. A smaller one may be there."
        )


def compared_scans(contrast: ContrastDescription) -> dict[str, Array]:
    """Return the indices of the scans in each compared group, by the group's name.

    If the contrast tests a numerical column, the scans are split into two groups at the median of
    its distinct values.
    """
    x = np.array(contrast.x)
    is_categorical = x.dtype.kind == "U"
    if len(contrast.groups) > 1 or is_categorical or len(np.unique(x)) < 2:
        return {name: np.array(members) for name, members in contrast.groups.items()}
    median = np.median(np.unique(x))
    return {
        f"{contrast.column} above {median:g}": np.flatnonzero(x > median),
        "the others": np.flatnonzero(x <= median),
    }


def primary_methods(results: Sequence[Sequence[str]]) -> dict[str, str]:
    """Return each region's primary method, which is its first among pairs of method and region.

    The regions come in reverse order.
    """
    return {region: method for method, region in reversed(results)}


def collect(
    output: Path, analyses: Sequence[str], results: Sequence[Sequence[str]], reference: str | None
) -> list[Finding]:
    """Read a finding for every test of some analyses from the folder `output`.

    `results` lists pairs of method and region, and `reference` names the reference group, if any.
    """
    primary_method = primary_methods(results)
    findings: list[Finding] = []
    for analysis in analyses:
        for method, region in results:
            result = result_in(output, method, region, analysis)
            findings += _findings_of(analysis, result, primary_method[region] == method, reference)
    return findings


def _findings_of(
    analysis: str, result: Result, is_primary: bool, reference: str | None
) -> Iterator[Finding]:
    """Yield a finding for each test of one result."""
    key_columns = ["contrast", "measure"]
    all_clusters = result.table("clusters")
    clusters_by_test = dict(list(all_clusters.groupby(key_columns)))
    detectable = result.table("detectable").set_index(key_columns)["detectable"]
    for test, test_stems in zip(result.descriptions, file_stems(result.descriptions), strict=True):
        key = (test.contrast, test.measure)
        contrast = result.contrasts[test.contrast]
        yield Finding(
            analysis=analysis,
            result=result,
            test=test,
            contrast=contrast,
            wording=Wording(test, contrast, reference),
            clusters=clusters_by_test.get(key, all_clusters[:0]),
            detectable=detectable.get(key),
            stem=test_stems[0],
            is_primary=is_primary,
        )
