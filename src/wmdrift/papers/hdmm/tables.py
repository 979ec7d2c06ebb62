"""The paper's Tables 2 to 8."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.core import parallel
from wmdrift.io.archives import load_correspondences, load_points
from wmdrift.io.tables import read_table, write_table
from wmdrift.methods.hdmm import Settings, template
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.readout import read_out
from wmdrift.statistics.fit_errors import residuals

ALPHA = 0.05


def sweep(
    ids: list[str], components: str, settings: dict[str, Any], points: list[Path], table: Path
) -> None:
    """Fit one region with one number of components, and tabulate each participant's errors."""
    sets, rows = list(map(load_points, points)), []
    with parallel.serial_blas():
        clouds = parallel.each(Cloud.of, sets)
        model, poses, _ = template.build_template(clouds, int(components), Settings(**settings))
        features = model.basis(model.anchors)
        for k, who in enumerate(ids):
            reading = read_out(sets[k], clouds[k], model, poses.take([k]), features)
            rows.append({"participant_id": who} | residuals(reading, sets[k]).summary())
    write_table(
        table,
        pd.DataFrame(rows).assign(components=int(components), components_used=len(model.anchors)),
    )


def sweep_table(plan: list[Any], groups: dict[str, str], sweeps: list[Path], table: Path) -> None:
    """One of the paper's Tables 2 to 7: a fit error by group and number of components.

    The paper does not name its test between successive M, so both likely ones are given.
    """
    (region, error, unit, _), rows = plan, []
    previous: dict[str, pd.Series] = {}
    for one in map(read_table, sweeps):
        sizes = one[["components", "components_used"]].iloc[0].to_dict()
        for group, values in one[error].groupby(one["participant_id"].map(groups)):
            paired = unpaired = np.nan
            if group in previous and len(values) > 1 and not values.equals(previous[group]):
                paired = stats.ttest_rel(values, previous[group]).pvalue
                unpaired = stats.ttest_ind(values, previous[group]).pvalue
            lower = bool(paired < ALPHA and values.mean() < previous[group].mean())
            row = {"region": region, "measure": error, "unit": unit, **sizes, "group": group}
            row |= {"n": len(values), "mean": values.mean(), "sd": values.std()}
            tests = {"p_paired": paired, "p_unpaired": unpaired, "significant_reduction": lower}
            rows.append(row | tests)
            previous[group] = values
    write_table(table, pd.DataFrame(rows))


def ranges(
    groups: dict[str, str], results: list[list[str]], correspondences: list[Path], table: Path
) -> None:
    """The paper's Table 8: the interquartile range, over points, of each group's mean FA."""
    rows = []
    for (method, region), path in zip(results, correspondences, strict=True):
        found = load_correspondences(path)
        group = np.array([groups[who] for who in found.participant_id])
        for name, fa in pd.DataFrame(found.scalars["fa"][:]).groupby(group).mean().iterrows():
            rows.append((method, region, name, fa.quantile(0.75) - fa.quantile(0.25), fa.count()))
    columns = ["method", "region", "group", "iqr_of_mean_fa", "points"]
    write_table(table, pd.DataFrame(rows, columns=columns))
