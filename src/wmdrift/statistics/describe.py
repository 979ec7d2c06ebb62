"""Writing the description of a test, and the scans' values in its clusters."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array, scan_chunks
from wmdrift.core.correspondences import Correspondences
from wmdrift.statistics import measures, schemes
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.arrangement import Arrangement
from wmdrift.statistics.contrast import Contrast
from wmdrift.statistics.description import ContrastDescription, Description
from wmdrift.statistics.formula import Factor
from wmdrift.statistics.inference import Outcome
from wmdrift.statistics.influence import carrier
from wmdrift.statistics.joint import JointMap
from wmdrift.statistics.means import means_of_chunks
from wmdrift.statistics.model import Sheet, read
from wmdrift.statistics.stat_maps import StatMap

MAX_CLUSTERS = 12  # of one test, for which everyone's value is given


def describe_contrast(
    contrast: Contrast, analysis: Analysis, sheet: Sheet, everyone: Sequence[str]
) -> ContrastDescription:
    """`sheet` has the rows of those whom the analysis picked from `everyone`."""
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
        groups={name: np.flatnonzero(own).tolist() for name, own in contrast.compared.items()},
        variance="sandwich" if contrast.repeats else analysis.variance,
        scheme=schemes.of(contrast).name,
        column=column,
        x=x.tolist(),
        hue=hue.tolist(),
        person=person.tolist(),
    )


def _left_out(contrast: Contrast, sheet: Sheet, everyone: Sequence[str]) -> dict[str, list[str]]:
    factors = [Factor(column, categorical=kind) for column, kind in contrast.categorical.items()]
    known = {factor.column: read(sheet, factor, [(factor,)]) for factor in factors}
    included, reasons = set(contrast.ids), dict[str, list[str]]()
    for who in (who for who in everyone if who not in included):
        lacking = [column for column, values in known.items() if who not in values]
        reason = f"no value of {lacking[0]}" if lacking else "in none of the compared groups"
        reasons.setdefault(reason if who in sheet else "not selected", []).append(who)
    return reasons


def describe(
    outcome: Outcome, region: int, labels: Mapping[str, str], means: Sequence[Array]
) -> Description:
    """Describe a test in one of its regions, given the scans' `means` (K,) in its clusters."""
    stat_map = outcome.stat_map
    contrast, analysis = stat_map.contrast, stat_map.analysis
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
        scales=list(analysis.scales) if stat_map.borrows else [0.0],
        variance_smoothing=analysis.variance_smoothing * stat_map.borrows,
        weighted=stat_map.weighted,
        clusters=list(_clusters(outcome, region, means)),
        described_clusters=len(means),
        permutations=outcome.corrected.permutations,
    )


def _clusters(outcome: Outcome, region: int, means: Sequence[Array]) -> Iterator[dict[str, Any]]:
    """A cluster's scale is the one at which most of its points stood out most."""
    stat_map, bound, scale = outcome.stat_map, outcome.corrected.bound, outcome.corrected.scale
    contrast, among_all = stat_map.contrast, stat_map.by_region(np.arange(len(stat_map.tested)))
    for members, values in zip_longest(outcome.clusters[region], means):
        members = among_all[region][members]
        usual = 0.0 if scale is None else float(statistics.mode(scale[members].tolist()))
        about = {"scale": usual, "true_share": bound.share(members), "carried_by": None}
        if values is None:
            yield about
        else:
            group_means = {name: _mean(values[own]) for name, own in contrast.compared.items()}
            yield about | {"carried_by": carrier(contrast, values), "group_means": group_means}


def _mean(values: Array) -> float | None:
    return float(np.nanmean(values)) if np.isfinite(values).any() else None


def _measures(stat_map: StatMap) -> list[str]:
    parts = stat_map.parts if isinstance(stat_map, JointMap) else [stat_map]
    return [part.measure for part in parts]


def _has_values(stat_map: StatMap, region: Correspondences) -> Array:
    """Mark the scans (K,) that have the measure, and any map that is a covariate, at some point."""
    names = [*_measures(stat_map), *(factor.column for factor in stat_map.contrast.maps)]
    rows = np.array(region.rows(stat_map.contrast.ids))
    tables = [region.scalars.get(name) if name not in measures.DIRECTED else None for name in names]

    def marks(scans: Array) -> Array:
        known = (
            np.isfinite(
                region.spatial.aligned_axis[scans][..., 0] if table is None else table[scans]
            )
            for table in tables
        )
        return np.asarray(reduce(np.logical_and, known).any(axis=1))

    return np.concatenate([marks(rows[c]) for c in scan_chunks(len(rows), len(region.points))])


def _effect_label(stat_map: StatMap, measure: str) -> str:
    """Name a test's `effect`, given the measure's label with its unit."""
    contrast = stat_map.contrast
    if isinstance(stat_map, JointMap):
        return "joint effect (SD)"
    if contrast.f_test:
        return f"spread of the fitted {measure}"
    if contrast.formula is None:
        return f"contrast of {measure}"
    if contrast.one_sample:
        return f"mean {measure}"
    slopes = [one.factor for one in contrast.comparisons if not one.first]
    kind = "" if stat_map.measure == "axis" else "change in " if slopes else "difference in "
    return f"{kind}{measure}" + "".join(f" per unit of {name}" for name in slopes)


def cluster_means(stat_map: StatMap, region: Correspondences, members: Array) -> Array:
    """Return each scan's mean (K,) over the points of a cluster.

    For `axis`, that is how far it is turned the way in which the effect goes, in degrees. For a
    joint test, it is the mean of the measures' z-scores, each with the sign of its effect.
    """
    contrast = stat_map.contrast
    rows = np.array(region.rows(contrast.ids))
    chunks = scan_chunks(len(rows), len(region.points))
    share = np.linalg.pinv(contrast.design_matrix).T @ contrast.weights[0]

    def means(measure: str) -> Array:
        read, direction = measures.reader(region, measure, members), np.ones((len(members), 1))
        if measure == "axis":
            effect = sum(np.tensordot(share[c], np.nan_to_num(read(rows[c])), 1) for c in chunks)
            direction = np.nan_to_num(axes.unit(np.asarray(effect)))
        return means_of_chunks(
            np.einsum("kmd,md->km", read(rows[c]), direction) for c in chunks
        ).mean

    if not isinstance(stat_map, JointMap):
        return means(stat_map.measure)
    each = np.array(list(map(means, _measures(stat_map))))
    level = np.nanmean(each, axis=1, keepdims=True) * (not contrast.one_sample)
    scores = (each - level) / np.nanstd(each, axis=1, keepdims=True)
    return np.mean(scores * np.sign(np.nan_to_num(scores) @ share)[:, None], axis=0)
