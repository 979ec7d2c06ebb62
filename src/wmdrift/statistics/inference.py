"""This module runs an analysis: it tests its statistic maps, and corrects them in families."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.measures import JOINT
from wmdrift.statistics import power
from wmdrift.statistics.analysis import POWER_RADIUS, Analysis
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.correction import Corrected, correct
from wmdrift.statistics.intervals import interval_of_d
from wmdrift.statistics.joint import JointMap
from wmdrift.statistics.scales import Neighbourhoods
from wmdrift.statistics.stat_maps import MeasureMap, StatMap

TEST_COLUMNS = [
    *("effect", "t", "p", "q", "significant", "effect_low", "effect_high"),
    *("d", "d_low", "d_high", "df", "n", "r"),
]


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome is a statistic map that was corrected in a family of `family_size` maps.

    If the test found nothing in some region, `detectable` may hold the smallest effect that it
    could have found; see `power.detectable`.
    """

    stat_map: StatMap
    corrected: Corrected
    family_size: int = 1
    detectable: float | None = None

    @cached_property
    def significant(self) -> Array:
        """The mask (M,) of the points whose corrected p-value is at most α."""
        return self.corrected.q <= self.stat_map.analysis.alpha + 1e-12

    @cached_property
    def clusters(self) -> list[list[Array]]:
        """Each region's clusters, largest first, as indices of points from the highest |t| down."""
        stat_map = self.stat_map
        tests = stat_map.tests
        signs = stat_map.by_region(np.where(self.significant, np.sign(tests.effect), 0))
        heights = stat_map.by_region(np.abs(tests.t))
        by_region = []
        for region, sign, height in zip(stat_map.regions, signs, heights, strict=True):
            clusters = region.points.clusters(sign)
            by_region.append(
                [members[np.argsort(-height[members], kind="stable")] for members in clusters]
            )
        return by_region

    def columns(self) -> dict[str, Array]:
        """Return the fields of `Tests`, the corrected p-value `q` and `significant`, each (M,)."""
        corrected = {"q": self.corrected.q, "significant": self.significant}
        return self.stat_map.tests._asdict() | corrected

    def table(self) -> dict[str, Array]:
        """Return the `TEST_COLUMNS`, which add the slow interval of d to those of `columns`."""
        low, high = interval_of_d(self.stat_map.tests, self.stat_map.signed)
        columns = self.columns() | {"d_low": low, "d_high": high}
        return {name: columns[name] for name in TEST_COLUMNS}


def run(
    regions: Sequence[Correspondences],
    contrasts: Sequence[Contrast],
    measures: Sequence[str],
    analysis: Analysis,
) -> list[Outcome]:
    """Test each contrast in each measure, over regions that are corrected together."""
    return correct_in_families(list(stat_maps(regions, contrasts, measures, analysis)))


def stat_maps(
    regions: Sequence[Correspondences],
    contrasts: Sequence[Contrast],
    measures: Sequence[str],
    analysis: Analysis,
    points: range | None = None,
) -> Iterator[StatMap]:
    """Yield the statistic map of each contrast in each measure, at all points or at `points`.

    A one-sample contrast is not tested in `axis`. That measure is each scan's tilt from the scans'
    mean axis, so its mean says nothing.
    """
    shared = Neighbourhoods([region.points for region in regions])
    for contrast, measure in product(contrasts, measures):
        if measure == JOINT and analysis.joint:
            two_sided = replace(analysis, alternative="two-sided")
            parts = [
                MeasureMap(regions, name, contrast, two_sided, points, neighbourhoods=shared)
                for name in analysis.joint
            ]
            yield JointMap(regions, measure, contrast, analysis, parts, neighbourhoods=shared)
        elif not (measure == "axis" and contrast.one_sample):
            yield MeasureMap(regions, measure, contrast, analysis, points, neighbourhoods=shared)


def correct_in_families(maps: Sequence[StatMap], with_power: bool = False) -> list[Outcome]:
    """Correct the maps in their families, and free each family's cached values afterwards.

    `with_power` adds the detectable effect to each test of a single measure that found nothing in
    some region.
    """
    families: dict[tuple[str, str], list[StatMap]] = {}
    for stat_map in maps:
        # Whatever the correction runs across is left out of the family's key.
        contrast = "" if "contrasts" in stat_map.analysis.across else stat_map.contrast.name
        measure = "" if "measures" in stat_map.analysis.across else stat_map.measure
        families.setdefault((contrast, measure), []).append(stat_map)
    outcomes = {}
    for family in families.values():
        for stat_map, corrected in zip(family, correct(family), strict=True):
            outcome = Outcome(stat_map, corrected, len(family))
            found_in_all_regions = all(
                part.any() for part in stat_map.by_region(outcome.significant)
            )
            if with_power and isinstance(stat_map, MeasureMap) and not found_in_all_regions:
                detectable = power.detectable(stat_map, POWER_RADIUS, corrected, len(family))
                outcome = replace(outcome, detectable=detectable)
            outcomes[stat_map] = outcome
            stat_map.free()
    return [outcomes[stat_map] for stat_map in maps]


def infer(
    correspondences: Correspondences, measure: str, contrast: Contrast, analysis: Analysis
) -> dict[str, Array]:
    """Test one contrast and measure in one region, and return `Outcome.columns`."""
    return run([correspondences], [contrast], [measure], analysis)[0].columns()
