"""The jobs that write the paper's Tables 2 to 8."""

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
    sets = list(map(load_points, points))
    rows = []
    with parallel.serial_blas():
        clouds = parallel.parallel_map(Cloud.of, sets)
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
    """Write one of the paper's Tables 2 to 7: a fit error by group and number of components.

    The paper does not name its test between successive M, so both likely ones are given.
    """
    region, error, unit, _ = plan
    rows = []
    previous: dict[str, pd.Series] = {}
    for errors in map(read_table, sweeps):
        sizes = errors[["components", "components_used"]].iloc[0].to_dict()
        for group, values in errors[error].groupby(errors["participant_id"].map(groups)):
            paired = unpaired = np.nan
            if group in previous and len(values) > 1 and not values.equals(previous[group]):
                paired = stats.ttest_rel(values, previous[group]).pvalue
                unpaired = stats.ttest_ind(values, previous[group]).pvalue
            is_lower = bool(paired < ALPHA and values.mean() < previous[group].mean())
            row = {"region": region, "measure": error, "unit": unit, **sizes, "group": group}
            row |= {"n": len(values), "mean": values.mean(), "sd": values.std()}
            tests = {"p_paired": paired, "p_unpaired": unpaired, "significant_reduction": is_lower}
            rows.append(row | tests)
            previous[group] = values
    write_table(table, pd.DataFrame(rows))


def ranges(
    groups: dict[str, str], results: list[list[str]], correspondences: list[Path], table: Path
) -> None:
    """Write the paper's Table 8: the interquartile range, over points, of each group's mean FA."""
    rows = []
    for (method, region), path in zip(results, correspondences, strict=True):
        cohort = load_correspondences(path)
        group = np.array([groups[who] for who in cohort.participant_id])
        group_means = pd.DataFrame(cohort.scalars["fa"][:]).groupby(group).mean()
        for name, fa in group_means.iterrows():
            rows.append((method, region, name, fa.quantile(0.75) - fa.quantile(0.25), fa.count()))
    columns = ["method", "region", "group", "iqr_of_mean_fa", "points"]
    write_table(table, pd.DataFrame(rows, columns=columns))
