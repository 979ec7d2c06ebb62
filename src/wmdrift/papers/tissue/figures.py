"""The intensity priors that a cohort gives."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing


def draw_priors(paths: Sequence[Path], table: pd.DataFrame) -> None:
    """`table` has a row for each Gaussian and contrast."""
    parts, tissues = list(table.groupby("contrast", sort=False)), list(table["tissue"].unique())
    with drawing(*paths, size=(max(3.6 * len(parts), 6), 3)) as figure:
        figure.suptitle(
            "Priors on each Gaussian's mean (filled), and its spread over voxels (line)"
        )
        row = figure.subplots(1, len(parts), squeeze=False)[0]
        for panel, (contrast, part) in zip(row, parts, strict=True):
            x = np.linspace(0, (part["mean"] + 3 * part["sd"]).max(), 1500)
            for n, name in enumerate(tissues):
                for k, one in enumerate(part[part["tissue"] == name].itertuples()):
                    narrow, wide = (
                        stats.norm.pdf(x, one.mean, sd) for sd in (one.sd_of_mean, one.sd)
                    )
                    style = {"color": colour(n), "label": None if k else name}
                    panel.fill_between(x, narrow / narrow.max(), alpha=0.6, linewidth=0, **style)
                    panel.plot(x, wide / wide.max(), color=colour(n), linewidth=0.8)
            panel.set(xlabel=f"{str(contrast).upper()} over its median in the brain", yticks=[])
        row[0].legend()
