"""Running an analysis: its maps, the families in which they are corrected, and their findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.measures import JOINT
from wmdrift.statistics import power
from wmdrift.statistics.analysis import RADIUS, Analysis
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
    """A map, after it was corrected in a family of `family_size` maps.

    If it found nothing in some region, it may say which effect was `detectable`.
    """

    stat_map: StatMap
    corrected: Corrected
    family_size: int = 1
    detectable: float | None = None

    @cached_property
    def significant(self) -> Array:
        return self.corrected.q <= self.stat_map.analysis.alpha + 1e-12

    @cached_property
    def clusters(self) -> list[list[Array]]:
        """Each region's connected significant points, largest first, each from its peak down."""
        stat_map, tests = self.stat_map, self.stat_map.tests
        signs = stat_map.by_region(np.where(self.significant, np.sign(tests.effect), 0))
        heights = stat_map.by_region(np.abs(tests.t))
        return [
            [at[np.argsort(-height[at], kind="stable")] for at in region.points.clusters(sign)]
            for region, sign, height in zip(stat_map.regions, signs, heights, strict=True)
        ]

    def columns(self) -> dict[str, Array]:
        """Return the fields of `Tests`, the corrected p-value `q` and `significant`, each (M,)."""
        judged = {"q": self.corrected.q, "significant": self.significant}
        return self.stat_map.tests._asdict() | judged

    def table(self) -> dict[str, Array]:
        """Return the `TEST_COLUMNS`, which take longer, since they have the interval of d."""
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
    return judge(list(stat_maps(regions, contrasts, measures, analysis)))


def stat_maps(
    regions: Sequence[Correspondences],
    contrasts: Sequence[Contrast],
    measures: Sequence[str],
    analysis: Analysis,
    points: range | None = None,
) -> Iterator[StatMap]:
    """Give the map of each contrast in each measure, at all of the regions' points or at some."""
    shared: dict[str, Any] = {
        "neighbourhoods": Neighbourhoods([region.points for region in regions])
    }
    for contrast, measure in product(contrasts, measures):
        if measure == JOINT and analysis.joint:
            either_way = replace(analysis, alternative="two-sided")
            parts = [
                MeasureMap(regions, name, contrast, either_way, points, **shared)
                for name in analysis.joint
            ]
            yield JointMap(regions, measure, contrast, analysis, parts, **shared)
        elif not (measure == "axis" and contrast.one_sample):  # tilts are from their own mean
            yield MeasureMap(regions, measure, contrast, analysis, points, **shared)


def judge(maps: Sequence[StatMap], with_power: bool = False) -> list[Outcome]:
    """Correct the maps in their families, and free each family's working values.

    `with_power` adds what each test of one measure could have found, where it found nothing.
    """
    families: dict[tuple[str, str], list[StatMap]] = {}
    for one in maps:
        contrast = "" if "contrasts" in one.analysis.across else one.contrast.name
        measure = "" if "measures" in one.analysis.across else one.measure
        families.setdefault((contrast, measure), []).append(one)
    outcomes = {}
    for family in families.values():
        for one, corrected in zip(family, correct(family), strict=True):
            outcome = Outcome(one, corrected, len(family))
            everywhere = all(part.any() for part in one.by_region(outcome.significant))
            if with_power and isinstance(one, MeasureMap) and not everywhere:
                size = power.detectable(one, RADIUS, corrected, len(family))
                outcome = replace(outcome, detectable=size)
            outcomes[one] = outcome
            one.free()
    return [outcomes[one] for one in maps]


def infer(
    found: Correspondences, measure: str, contrast: Contrast, analysis: Analysis
) -> dict[str, Array]:
    """Test one contrast and measure in one region; see `Outcome.columns`."""
    return run([found], [contrast], [measure], analysis)[0].columns()
