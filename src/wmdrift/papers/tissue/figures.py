"""This figure shows the intensity priors that were learnt from a cohort."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.drawing.palette import colour
from wmdrift.drawing.style import drawing


def draw_priors(paths: Sequence[Path], table: pd.DataFrame) -> None:
    """Draw each contrast's priors. `table` has a row for each Gaussian and contrast."""
    parts = list(table.groupby("contrast", sort=False))
    tissues = list(table["tissue"].unique())
    with drawing(*paths, size=(max(3.6 * len(parts), 6), 3)) as figure:
        figure.suptitle(
            "Priors on each Gaussian's mean (filled), and its spread over voxels (line)"
        )
        axes = figure.subplots(1, len(parts), squeeze=False)[0]
        for panel, (contrast, part) in zip(axes, parts, strict=True):
            x = np.linspace(0, (part["mean"] + 3 * part["sd"]).max(), 1500)
            for n, name in enumerate(tissues):
                for k, gaussian in enumerate(part[part["tissue"] == name].itertuples()):
                    narrow = stats.norm.pdf(x, gaussian.mean, gaussian.sd_of_mean)
                    wide = stats.norm.pdf(x, gaussian.mean, gaussian.sd)
                    style = {"color": colour(n), "label": name if k == 0 else None}
                    panel.fill_between(x, narrow / narrow.max(), alpha=0.6, linewidth=0, **style)
                    panel.plot(x, wide / wide.max(), color=colour(n), linewidth=0.8)
            panel.set(xlabel=f"{str(contrast).upper()} over its median in the brain", yticks=[])
        axes[0].legend()
