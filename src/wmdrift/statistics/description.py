"""What each test says of itself: who was in it, its model, its direction and its correction.

The descriptions are stored in tests.json, and are all that a report needs beside the tables.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ContrastDescription:
    """A contrast's model, and the K scans `participants` that it was fitted to.

    `comparisons` holds the fields of each `Comparison`, and is empty for an F-test, a one-sample
    test or a design of FSL's, which has no `formula` either. `groups` lists the scans, by their
    number, of each group that is compared. `variance` is equal, welch or sandwich, and `scheme`
    names the permutations. To plot the scans, set them out by their values `x` of `column`, mark
    them by `hue`, and join those of one `person`.
    """

    name: str
    participants: list[str]
    left_out: dict[str, list[str]]  # by the reason
    formula: str | None
    columns: list[str]
    design_matrix: list[list[float]]
    weights: list[list[float]]
    maps: list[str]
    f_test: bool
    one_sample: bool
    comparisons: list[dict[str, Any]]
    groups: dict[str, list[int]]
    variance: str
    scheme: str
    column: str
    x: list[Any]
    hue: list[str]
    person: list[int]


@dataclass(frozen=True)
class Description:
    """One contrast, tested in one measure over one region.

    `measure_label` and `label` name the measure and the `effect`, with their units. `people` counts
    those in each compared group who have a value somewhere, and `without_values` lists the scans
    that have none. Of the region's points, `tested` could be tested and `found` are significant.
    The correction covered `family_size` maps, each over `family_regions` regions. `scales` are the
    blurs in mm at which the test looked, and it may have `weighted` the scans. It ran so many
    `permutations`, which are fewer than were asked for if it stopped early.

    `clusters` has each one's `scale` and `true_share`. For the first `described_clusters`,
    it also has the `group_means`, and the scan that the effect is `carried_by`, if any.
    """

    contrast: str
    measure: str
    measure_label: str
    label: str
    signed: bool
    alternative: str
    people: dict[str, int]
    scans: int
    without_values: list[str]
    tested: int
    found: int
    correction: str
    alpha: float
    family_size: int
    family_regions: int
    scales: list[float]
    variance_smoothing: float
    weighted: bool
    clusters: list[dict[str, Any]]
    described_clusters: int
    permutations: int = 0
