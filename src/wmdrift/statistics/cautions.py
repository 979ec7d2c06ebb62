"""This module warns of designs in which a test finds false differences, or can find nothing."""

import math

import numpy as np

from wmdrift.core.errors import warn
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import FEW_CLUSTERS, Contrast

_SAFE_TEST = "Use 'correction: tfce' with 'weigh_scans: true', which allows for that."
_UNEVEN_RATIO = 1.5  # groups are uneven if one has this many times the people of another
_LARGE_GROUP = 20  # people, with whom Welch's test keeps its error rate far out in the tails
_MAX_SCAN_SHARE = 0.3  # of the tested regressor's sum of squares that one scan may carry


def warn_of(contrast: Contrast, analysis: Analysis) -> None:
    """Warn if a contrast has too few people for its test, or risks too many false findings."""
    subject = f"contrast '{contrast.name}'"
    if analysis.permutes and contrast.repeats:
        if (count := contrast.repeats.cluster.max() + 1) < FEW_CLUSTERS:
            column = analysis.blocks or analysis.person
            warn(f"'{column}' has {count} values, too few for permutations to find anything.")
    elif analysis.permutes and _smallest_p(contrast, analysis.side) > analysis.alpha:
        warn(
            f"{subject} has {len(contrast.ids)} scans, too few for permutations to find "
            "anything. Add people, or use 'correction: bh'."
        )
    for group, size in contrast.sizes.items():
        if size < (analysis.min_per_group or 0):
            warn(
                f"{subject}: '{group}' has {size} people, fewer than 'min_per_group', so a point "
                "is tested only if all of them have a value there. Lower it to test more."
            )
    is_weighted = analysis.permutes and analysis.weigh_scans
    risk = None if is_weighted else _unequal_variance_risk(contrast, analysis)
    if risk:
        warn(
            f"{subject}: {risk}, this test finds false differences far more often than 'alpha'. "
            + _SAFE_TEST
        )
    elif analysis.welch and not analysis.permutes and not analysis.min_per_group:
        warn(
            f"{subject}: where lesions or the edges of scans leave a group only a few values, "
            f"'welch' with a false discovery rate finds false differences. {_SAFE_TEST} Or set "
            "'min_per_group: 10'."
        )


def _smallest_p(contrast: Contrast, side: int) -> float:
    """Return the smallest p-value that permuting the scans, or flipping their signs, can give."""
    design_matrix = contrast.design_matrix
    if contrast.one_sample:
        return 0.5 ** (len(design_matrix) if side else len(design_matrix) - 1)
    sizes = np.unique(design_matrix, axis=0, return_counts=True)[1].tolist()
    # In a two-sided test, swapping two equal groups ties with the observed statistic.
    ties = 2 if len(sizes) == 2 and sizes[0] == sizes[1] and not side else 1
    log_chance = sum(math.lgamma(size + 1) for size in sizes) - math.lgamma(len(design_matrix) + 1)
    return ties * math.exp(log_chance) * (1 - 1e-9)  # so that rounding cannot lift it over alpha


def _unequal_variance_risk(contrast: Contrast, analysis: Analysis) -> str | None:
    """Return the start of a warning if the effect rests on a few scans, or else None.

    The scans are a small group or a single influential scan. If they are noisier than the rest, the
    test finds too many false differences.
    """
    smallest_group, fewest = min(contrast.sizes.items(), key=lambda item: item[1])
    most = max(contrast.sizes.values())
    is_robust = (analysis.welch or contrast.repeats) and fewest >= _LARGE_GROUP
    if most >= _UNEVEN_RATIO * fewest and not is_robust:
        return (
            f"'{smallest_group}' has {fewest} people against {most}. If they vary more, as "
            "patients do"
        )
    design_matrix = contrast.design_matrix
    share = np.sum((contrast.weights @ np.linalg.pinv(design_matrix)) ** 2, axis=0)
    share /= share.sum()
    if share.max() > max(_MAX_SCAN_SHARE, 5 / len(design_matrix)):
        who = contrast.ids[share.argmax()]
        return (
            f"{share.max():.0%} of its weight lies on '{who}'. If that scan is noisier than others"
        )
    return None
