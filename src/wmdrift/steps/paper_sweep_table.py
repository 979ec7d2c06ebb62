"""One of the paper's Tables 2 to 7: a fit error by group and number of components."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.tables import read_table, write_table

ALPHA = 0.05


def run(
    region: str, error: str, unit: str, groups: dict[str, str], sweeps: list[Path], table: Path
) -> None:
    """The paper does not name its test between successive M, so both likely ones are given."""
    rows = []
    previous: dict[str, pd.Series] = {}
    for sweep in map(read_table, sweeps):
        sizes = sweep[["components", "components_used"]].iloc[0].to_dict()
        for group, values in sweep[error].groupby(sweep["participant_id"].map(groups)):
            paired = unpaired = np.nan
            if group in previous and len(values) > 1 and not values.equals(previous[group]):
                paired = stats.ttest_rel(values, previous[group]).pvalue
                unpaired = stats.ttest_ind(values, previous[group]).pvalue
            lower = bool(paired < ALPHA and values.mean() < previous[group].mean())
            rows.append(
                {
                    "region": region,
                    "measure": error,
                    "unit": unit,
                    **sizes,
                    "group": group,
                    "n": len(values),
                }
                | {
                    "mean": values.mean(),
                    "sd": values.std(),
                    "p_paired": paired,
                    "p_unpaired": unpaired,
                }
                | {"significant_reduction": lower}
            )
            previous[group] = values
    write_table(table, pd.DataFrame(rows))
