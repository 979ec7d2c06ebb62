"""Warnings about designs in which a test is known to find too much, or nothing."""

import math

import numpy as np

from wmdrift.core.errors import warn
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.contrast import FEW_CLUSTERS, Contrast

_SAFE_TEST = "Use 'correction: tfce' with 'weigh_scans: true', which allows for that."
_UNEVEN = 1.5  # times as many people in one group as in another
_MANY = 20  # in a group, for Welch's test to keep its rate far out in the tails
_LEVERAGE = 0.3  # of the regressor's sum of squares, in one scan


def warn_of(contrast: Contrast, analysis: Analysis) -> None:
    about = f"contrast '{contrast.name}'"
    if analysis.permutes and contrast.repeats:
        if (count := contrast.repeats.cluster.max() + 1) < FEW_CLUSTERS:
            column = analysis.blocks or analysis.person
            warn(f"'{column}' has {count} values, too few for permutations to find anything.")
    elif analysis.permutes and _rarest(contrast, analysis.side) > analysis.alpha:
        warn(
            f"{about} has {len(contrast.ids)} scans, too few for permutations to find anything. "
            "Add people, or use 'correction: bh'."
        )
    for group, size in contrast.sizes.items():
        if size < (analysis.min_per_group or 0):
            warn(
                f"{about}: '{group}' has {size} people, fewer than 'min_per_group', so a point is "
                "tested only if all of them have a value there. Lower it to test more."
            )
    if not (analysis.permutes and analysis.weigh_scans) and (risk := _risk(contrast, analysis)):
        warn(
            f"{about}: {risk}, this test finds false differences far more often than 'alpha'. "
            + _SAFE_TEST
        )
    elif analysis.welch and not analysis.permutes and not analysis.min_per_group:
        warn(
            f"{about}: where lesions or the edges of scans leave a group only a few values, "
            f"'welch' with a false discovery rate finds false differences. {_SAFE_TEST} Or set "
            "'min_per_group: 10'."
        )


def _rarest(contrast: Contrast, side: int) -> float:
    """Return the least p that permuting the scans, or flipping their signs, can give."""
    design = contrast.design_matrix
    if contrast.one_sample:
        return 0.5 ** (len(design) - (not side))
    sizes = np.unique(design, axis=0, return_counts=True)[1].tolist()
    mirrored = len(sizes) == 2 and sizes[0] == sizes[1] and not side
    logs = sum(math.lgamma(size + 1) for size in sizes) - math.lgamma(len(design) + 1)
    return (1 + mirrored) * math.exp(logs) * (1 - 1e-9)


def _risk(contrast: Contrast, analysis: Analysis) -> str | None:
    """Say on which few scans the effect rests, if their being noisier would spoil the test."""
    (small, fewest), *_, (_, most) = sorted([*contrast.sizes.items()] * 2, key=lambda item: item[1])
    allowed_for = (analysis.welch or contrast.repeats) and fewest >= _MANY
    if most >= _UNEVEN * fewest and not allowed_for:
        return f"'{small}' has {fewest} people against {most}. If they vary more, as patients do"
    design = contrast.design_matrix
    share = np.sum((contrast.weights @ np.linalg.pinv(design)) ** 2, axis=0)
    share /= share.sum()
    if share.max() > max(_LEVERAGE, 5 / len(design)):
        who = contrast.ids[share.argmax()]
        return (
            f"{share.max():.0%} of its weight lies on '{who}'. If that scan is noisier than others"
        )
    return None
