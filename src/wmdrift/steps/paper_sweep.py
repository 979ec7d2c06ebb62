"""Fit one region with one number of components, and tabulate each participant's errors."""

from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift import parallel
from wmdrift.hdmm import groupwise
from wmdrift.hdmm.estep import Cloud
from wmdrift.hdmm.model import Settings
from wmdrift.hdmm.readout import read_out
from wmdrift.pointset import load_points
from wmdrift.residuals import residuals
from wmdrift.tables import write_table


def run(
    ids: list[str], components: int, settings: dict[str, Any], points: list[Path], table: Path
) -> None:
    sets, rows = list(map(load_points, points)), []
    with parallel.serial_blas():
        clouds = parallel.each(Cloud.of, sets)
        model, poses, _ = groupwise.build_template(clouds, components, Settings(**settings))
        features = model.basis(model.anchors)
        for k, who in enumerate(ids):
            reading = read_out(sets[k], clouds[k], model, poses.take([k]), features)
            rows.append({"participant_id": who} | residuals(reading, sets[k]).summary())
    write_table(
        table, pd.DataFrame(rows).assign(components=components, components_used=len(model.anchors))
    )
