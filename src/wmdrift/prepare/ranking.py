"""Ranking participants by how far their quality measures lie from the cohort's."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

OUTLIER = 3.5  # robust standard deviations
_LEAST = {"coverage": 0.99, "registration": 0.4}  # whatever the cohort's
FAILED = {"slip": 0.2, "dark_tracts": 0.02}  # a warp has failed if it reaches either

# For each measure: what it is called when bad, the bad direction, and a floor on its spread,
# so that a very even cohort has no outliers over nothing.
_MEASURES = {
    "registration": ("poor registration", -1, 0.03),
    "coverage": ("missing data", -1, 0.01),
    "mean_fa": ("low FA", -1, 0.02),
    "msd": ("poor fit of positions", 1, 0.05),
    "angle_error": ("poor fit of axes", 1, 0.02),
    "fa_rmse": ("poor fit of FA", 1, 0.01),
}


# Over all white matter, these follow a scan's noise and field of view more than its warp.
_NARROW = ("registration", "msd", "angle_error", "fa_rmse")
_BROAD_COVERAGE = 0.8


def rank(
    quality: pd.DataFrame,
    flagged: Iterable[tuple[str, str]] = (),
    broad: Collection[str] = (),
    turned: Collection[str] = (),
) -> pd.DataFrame:
    """Add `rank` (1 is the most doubtful), `score` and `flags` to participant-region rows.

    `flagged` lists further flags, each after its participant. The regions in `broad` span the
    whole brain. A failed warp spoils every value, so it ranks above all but the scans that lie
    `turned` under their headers.
    """
    scores, wide = pd.DataFrame(index=quality.index), quality["region"].isin(broad)
    for column, (label, bad, floor) in _MEASURES.items():
        values = quality[column].astype(float)
        excess = bad * (values - values.groupby(quality["region"]).transform("median"))
        spread = 1.4826 * excess.abs().groupby(quality["region"]).transform("median")
        score = (excess / np.maximum(spread, floor)).fillna(0).mask(wide & (column in _NARROW), 0)
        score = score.mask(values < _LEAST.get(column, -np.inf), score.clip(lower=OUTLIER))
        if column == "coverage":
            score = score.mask(wide, OUTLIER * (1 - values) / (1 - _BROAD_COVERAGE))
        scores[label] = score
    failure = quality[list(FAILED)].astype(float) / list(FAILED.values())
    scores.insert(0, "failed warp", OUTLIER * failure.max(axis=1).fillna(0))
    for who, label in flagged:
        scores[label] = scores.get(label, 0) + OUTLIER * (quality["participant_id"] == who)
    flags = [", ".join(scores.columns[row >= OUTLIER]) or None for row in scores.to_numpy()]
    ranked = quality.assign(score=scores.max(axis=1), flags=flags)
    failed = scores["failed warp"].where(scores["failed warp"] >= OUTLIER, 0)
    urgency = ranked["score"] + failed * ranked["score"].max()
    urgency += quality["participant_id"].isin(turned) * urgency.max()
    worst = urgency.groupby(quality["participant_id"], sort=False).max()
    ranked.insert(
        0,
        "rank",
        ranked["participant_id"].map(worst.rank(method="first", ascending=False)).astype(int),
    )
    return ranked.sort_values("rank", kind="stable")
