"""Rank participants by how far their quality measures lie from the cohort's."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

OUTLIER = 3.5  # robust standard deviations
_MINIMUM = {"coverage": 0.99, "registration": 0.4}  # lower values are flagged in any cohort
FAILED = {"slip": 0.2, "dark_tracts": 0.02}  # a warp has failed if it reaches either

# For each measure: its flag, the sign of a change for the worse, and a floor on its spread, so that
# tiny differences do not make outliers in a very even cohort.
_MEASURES = {
    "registration": ("poor registration", -1, 0.03),
    "coverage": ("missing data", -1, 0.01),
    "mean_fa": ("low FA", -1, 0.02),
    "msd": ("poor fit of positions", 1, 0.05),
    "angle_error": ("poor fit of axes", 1, 0.02),
    "fa_rmse": ("poor fit of FA", 1, 0.01),
}


# Over all white matter, these follow a scan's noise and field of view more than its warp.
_SKIPPED_IN_BROAD_REGIONS = ("registration", "msd", "angle_error", "fa_rmse")
_BROAD_COVERAGE = 0.8  # a region that spans the brain is flagged at this coverage or less
_SD_PER_MAD = 1.4826  # for a normal distribution


def rank(
    quality: pd.DataFrame,
    flagged: Iterable[tuple[str, str]] = (),
    broad: Collection[str] = (),
    turned: Collection[str] = (),
) -> pd.DataFrame:
    """Return the rows of participants and regions with `rank`, `score` and `flags`, worst first.

    Rank 1 is the most doubtful participant. A measure's score is its robust z-score within the
    region, and a row has its worst one. `flagged` lists further flags, as pairs of an id and a
    flag. The regions in `broad` span the whole brain. A failed warp spoils every value, so it ranks
    above all but the participants in `turned`, whose headers give a wrong pose.
    """
    scores = pd.DataFrame(index=quality.index)
    is_broad = quality["region"].isin(broad)
    for column, (flag, worse_sign, min_spread) in _MEASURES.items():
        values = quality[column].astype(float)
        excess = worse_sign * (values - values.groupby(quality["region"]).transform("median"))
        spread = _SD_PER_MAD * excess.abs().groupby(quality["region"]).transform("median")
        score = (excess / np.maximum(spread, min_spread)).fillna(0)
        if column in _SKIPPED_IN_BROAD_REGIONS:
            score = score.mask(is_broad, 0)
        score = score.mask(values < _MINIMUM.get(column, -np.inf), score.clip(lower=OUTLIER))
        if column == "coverage":
            score = score.mask(is_broad, OUTLIER * (1 - values) / (1 - _BROAD_COVERAGE))
        scores[flag] = score
    failure = quality[list(FAILED)].astype(float) / list(FAILED.values())
    scores.insert(0, "failed warp", OUTLIER * failure.max(axis=1).fillna(0))
    for who, flag in flagged:
        scores[flag] = scores.get(flag, 0) + OUTLIER * (quality["participant_id"] == who)
    flags = [", ".join(scores.columns[row >= OUTLIER]) or None for row in scores.to_numpy()]
    ranked = quality.assign(score=scores.max(axis=1), flags=flags)
    failure_score = scores["failed warp"].where(scores["failed warp"] >= OUTLIER, 0)
    urgency = ranked["score"] + failure_score * ranked["score"].max()
    urgency += quality["participant_id"].isin(turned) * urgency.max()
    worst_urgency = urgency.groupby(quality["participant_id"], sort=False).max()
    ranks = worst_urgency.rank(method="first", ascending=False)
    ranked.insert(0, "rank", ranked["participant_id"].map(ranks).astype(int))
    return ranked.sort_values("rank", kind="stable")
