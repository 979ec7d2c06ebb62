"""These classes describe each test: its participants, model, direction and correction.

The descriptions are stored in tests.json, and are all that a report needs beside the tables.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ContrastDescription:
    """This describes a contrast's model, and the K scans `participants` that it was fitted to.

    `comparisons` holds the fields of each `Comparison`. It is empty for an F-test, a one-sample
    test or an FSL design, and an FSL design has no `formula` either. `groups` lists the indices of
    the scans in each group that is compared. `variance` is equal, welch or sandwich, and `scheme`
    names the kind of permutations. To plot the scans, place them by their values `x` of `column`,
    colour them by `hue`, and join those of one `person`.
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
    """This describes one contrast, tested in one measure over one region.

    `measure_label` and `label` name the measure and the `effect`, with their units. `people` counts
    the people in each compared group who have a value somewhere, and `without_values` lists the
    scans that have none. Of the region's points, `tested` could be tested and `found` are
    significant. The correction covered `family_size` maps, each over `family_regions` regions.
    `scales` are the FWHMs in mm of the blurs that were tested, and `weighted` says whether scans
    were weighted by their variance. `permutations` counts those that were run, which are fewer than
    were asked for if the test stopped early.

    `clusters` holds each cluster's `scale` and `true_share`. The first `described_clusters` also
    have their `group_means`, and the scan that the effect is `carried_by`, if any.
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
