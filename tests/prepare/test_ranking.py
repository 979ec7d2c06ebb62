"""Test which participants are flagged, and who is ranked first."""

import pandas as pd

from wmdrift.prepare.ranking import rank

USUAL = {"registration": 0.8, "slip": 0.05, "dark_tracts": 0.004, "coverage": 1.0, "mean_fa": 0.4}
USUAL |= {"msd": 1.3, "angle_error": 0.2, "fa_rmse": 0.05, "region": "r"}


def test_a_failed_warp_ranks_first_and_a_broad_region_tolerates_less_coverage():
    cohort = {"cut": {"coverage": 0.9, "msd": 3}, "slab": {"coverage": 0.5}, "slid": {"slip": 0.31}}
    cohort |= {"wet": {"dark_tracts": 0.04}} | {f"p{k}": {} for k in range(5)}
    table = pd.DataFrame(
        USUAL | overrides | {"participant_id": who} for who, overrides in cohort.items()
    )
    assert rank(table).dropna()["participant_id"].tolist() == ["wet", "slid", "slab", "cut"]
    flags = rank(table, broad=["r"]).dropna().set_index("participant_id")["flags"]
    assert dict(flags) == {"wet": "failed warp", "slid": "failed warp", "slab": "missing data"}


def test_a_scan_that_lies_upside_down_comes_before_a_failed_warp():
    cohort = {"slid": {"slip": 0.6}, "turned": {}} | {f"p{k}": {} for k in range(3)}
    table = pd.DataFrame(
        USUAL | overrides | {"participant_id": who} for who, overrides in cohort.items()
    )
    first = rank(table, [("turned", "upside down")], turned=["turned"]).iloc[0]
    assert (first["participant_id"], first["flags"]) == ("turned", "upside down")
