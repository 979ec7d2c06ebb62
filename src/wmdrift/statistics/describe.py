"""This module builds the description of a test, and computes the scans' means in its clusters."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array, Table, scan_chunks
from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import measures, schemes
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.arrangement import Arrangement
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.description import ContrastDescription, Description
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.inference import Outcome
from wmdrift.statistics.influence import influential_scan
from wmdrift.statistics.joint import JointMap
from wmdrift.statistics.means import means_of_chunks
from wmdrift.statistics.model import Sheet, read_factor
from wmdrift.statistics.stat_maps import StatMap

MAX_CLUSTERS = 12  # per test, for which every scan's mean is stored


def describe_contrast(
    contrast: Contrast, analysis: Analysis, sheet: Sheet, everyone: Sequence[str]
) -> ContrastDescription:
    """Return the description of a contrast's model and scans.

    `sheet` holds the rows of the participants whom the analysis selected from `everyone`.
    """
    column, x, hue, person = Arrangement.of(contrast, sheet)
    return ContrastDescription(
        name=contrast.name,
        participants=contrast.ids,
        left_out=_left_out(contrast, sheet, everyone),
        formula=contrast.formula,
        columns=contrast.columns,
        design_matrix=contrast.design_matrix.round(6).tolist(),
        weights=contrast.weights.tolist(),
        maps=list(map(str, contrast.maps)),
        f_test=contrast.f_test,
        one_sample=contrast.one_sample,
        comparisons=[comparison._asdict() for comparison in contrast.comparisons],
        groups={
            name: np.flatnonzero(members).tolist() for name, members in contrast.compared.items()
        },
        variance="sandwich" if contrast.repeats else analysis.variance,
        scheme=schemes.of(contrast).name,
        column=column,
        x=x.tolist(),
        hue=hue.tolist(),
        person=person.tolist(),
    )


def _left_out(contrast: Contrast, sheet: Sheet, everyone: Sequence[str]) -> dict[str, list[str]]:
    """Return the participants who are not in a contrast, listed by the reason."""
    factors = [
        Factor(column, categorical=is_categorical)
        for column, is_categorical in contrast.categorical.items()
    ]
    by_column = {factor.column: read_factor(sheet, factor, [(factor,)]) for factor in factors}
    included = set(contrast.ids)
    by_reason: dict[str, list[str]] = {}
    for who in everyone:
        if who in included:
            continue
        lacking = [column for column, values in by_column.items() if who not in values]
        if who not in sheet:
            reason = "not selected"
        elif lacking:
            reason = f"no value of {lacking[0]}"
        else:
            reason = "in none of the compared groups"
        by_reason.setdefault(reason, []).append(who)
    return by_reason


def describe(
    outcome: Outcome, region: int, labels: Mapping[str, str], means: Sequence[Array]
) -> Description:
    """Return the description of a test in one of its regions.

    `labels` names each measure with its unit. `means` holds the scans' means (K,) in each of the
    region's largest clusters.
    """
    stat_map = outcome.stat_map
    contrast = stat_map.contrast
    analysis = stat_map.analysis
    has_values = _has_values(stat_map, stat_map.regions[region])
    counts = contrast.head_counts(has_values[:, None])
    return Description(
        contrast=contrast.name,
        measure=stat_map.measure,
        measure_label=labels[stat_map.measure],
        label=_effect_label(stat_map, labels[stat_map.measure]),
        signed=stat_map.signed,
        alternative=analysis.alternative if stat_map.side else "two-sided",
        people={group: int(count[0]) for group, count in counts.items()},
        scans=int(has_values.sum()),
        without_values=np.array(contrast.ids)[~has_values].tolist(),
        tested=int(stat_map.by_region(stat_map.tested)[region].sum()),
        found=int(stat_map.by_region(outcome.significant)[region].sum()),
        correction=analysis.correction,
        alpha=analysis.alpha,
        family_size=outcome.family_size,
        family_regions=len(stat_map.regions),
        scales=list(analysis.scales) if stat_map.uses_neighbours else [0.0],
        variance_smoothing=analysis.variance_smoothing if stat_map.uses_neighbours else 0.0,
        weighted=stat_map.weighted,
        clusters=list(_clusters(outcome, region, means)),
        described_clusters=len(means),
        permutations=outcome.corrected.permutations,
    )


def _clusters(outcome: Outcome, region: int, means: Sequence[Array]) -> Iterator[dict[str, Any]]:
    """Yield the description of each of a region's clusters, largest first.

    A cluster's scale is the blur under which most of its points scored highest.
    """
    stat_map = outcome.stat_map
    bound = outcome.corrected.bound
    scale = outcome.corrected.scale
    contrast = stat_map.contrast
    point_indices = stat_map.by_region(np.arange(len(stat_map.tested)))
    for members, values in zip_longest(outcome.clusters[region], means):
        members = point_indices[region][members]
        usual_scale = 0.0 if scale is None else float(statistics.mode(scale[members].tolist()))
        description = {"scale": usual_scale, "true_share": bound.share(members), "carried_by": None}
        if values is None:
            yield description
        else:
            group_means = {
                name: _mean_or_none(values[scans]) for name, scans in contrast.compared.items()
            }
            yield description | {
                "carried_by": influential_scan(contrast, values),
                "group_means": group_means,
            }


def _mean_or_none(values: Array) -> float | None:
    return float(np.nanmean(values)) if np.isfinite(values).any() else None


def _measure_names(stat_map: StatMap) -> list[str]:
    """Return the measure that a map tests, or the several measures of a joint test."""
    parts = stat_map.parts if isinstance(stat_map, JointMap) else [stat_map]
    return [part.measure for part in parts]


def _has_values(stat_map: StatMap, region: Correspondences) -> Array:
    """Mark the scans (K,) that have the measure and all covariate maps together at some point."""
    names = [*_measure_names(stat_map), *(factor.column for factor in stat_map.contrast.maps)]
    rows = np.array(region.rows(stat_map.contrast.ids))
    tables = [
        region.scalars.get(name) if name not in measures.AXIS_MEASURES else None for name in names
    ]

    def is_finite(table: Table | None, scans: Array) -> Array:
        if table is None:  # the measure comes from the fibre axes
            return np.isfinite(region.spatial.aligned_axis[scans][..., 0])
        return np.isfinite(table[scans])

    def has_values(scans: Array) -> Array:
        masks = (is_finite(table, scans) for table in tables)
        return np.asarray(reduce(np.logical_and, masks).any(axis=1))

    chunks = scan_chunks(len(rows), len(region.points))
    return np.concatenate([has_values(rows[chunk]) for chunk in chunks])


def _effect_label(stat_map: StatMap, measure_label: str) -> str:
    """Return the label of a test's `effect`, given the measure's label with its unit."""
    contrast = stat_map.contrast
    if isinstance(stat_map, JointMap):
        return "joint effect (SD)"
    if contrast.f_test:
        return f"spread of the fitted {measure_label}"
    if contrast.formula is None:
        return f"contrast of {measure_label}"
    if contrast.one_sample:
        return f"mean {measure_label}"
    slopes = [comparison.factor for comparison in contrast.comparisons if not comparison.first]
    if stat_map.measure == "axis":
        prefix = ""
    elif slopes:
        prefix = "change in "
    else:
        prefix = "difference in "
    return f"{prefix}{measure_label}" + "".join(f" per unit of {name}" for name in slopes)


def cluster_means(stat_map: StatMap, region: Correspondences, members: Array) -> Array:
    """Return each scan's mean (K,) over the points `members` of a cluster.

    For `axis`, the value is the tilt along the direction of the effect, in degrees. For a joint
    test, it is the mean of the measures' z-scores, each multiplied by the sign of its effect.
    """
    contrast = stat_map.contrast
    rows = np.array(region.rows(contrast.ids))
    chunks = scan_chunks(len(rows), len(region.points))
    effect_weights = np.linalg.pinv(contrast.design_matrix).T @ contrast.weights[0]

    def means(measure: str) -> Array:
        read = measures.reader(region, measure, members)
        direction = np.ones((len(members), 1))
        if measure == "axis":
            effect = sum(
                np.tensordot(effect_weights[chunk], np.nan_to_num(read(rows[chunk])), 1)
                for chunk in chunks
            )
            direction = np.nan_to_num(axes.unit(np.asarray(effect)))
        projected = (np.einsum("kmd,md->km", read(rows[chunk]), direction) for chunk in chunks)
        return means_of_chunks(projected).mean

    if not isinstance(stat_map, JointMap):
        return means(stat_map.measure)
    by_measure = np.array(list(map(means, _measure_names(stat_map))))
    centred = by_measure
    if not contrast.one_sample:
        centred = by_measure - np.nanmean(by_measure, axis=1, keepdims=True)
    scores = centred / np.nanstd(by_measure, axis=1, keepdims=True)
    effect_signs = np.sign(np.nan_to_num(scores) @ effect_weights)
    return np.mean(scores * effect_signs[:, None], axis=0)
