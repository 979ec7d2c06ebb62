"""Table 3 and Figure 8 of Blaiotta et al. 2018 use T1 scans of known bias and tissues."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.drawing import panels
from wmdrift.io import structural
from wmdrift.io.images import load_labels, load_volume
from wmdrift.io.nifti import save_image
from wmdrift.io.tables import write_table
from wmdrift.methods.tissue import commands as tissue
from wmdrift.papers.tissue.cohort import tissue_dice
from wmdrift.simulation import heads

PUBLISHED = {  # the correlation of estimated and true bias, by percentages of bias and noise
    (20, 1): 0.86,
    (20, 3): 0.86,
    (20, 7): 0.70,
    (40, 1): 0.72,
    (40, 3): 0.72,
    (40, 7): 0.51,
}


def run(
    options: dict[str, Any], template: Path, folder: Path, brainweb: Path | None, labels: Path
) -> None:
    """Simulate and fit a scan at each level of bias and noise, and tabulate and draw the scores.

    Without BrainWeb's head, the scans are made from one participant's tissue `labels`.
    """
    if brainweb:
        head = heads.of_labels(load_labels(brainweb), heads.BRAINWEB)
    else:
        training = structural.load_training(labels, structural.tissue_label_numbers(options))
        head = heads.of_labels(training, {1: 0, 2: 1, 3: 2})
    rows = []
    folder.mkdir(parents=True, exist_ok=True)
    for (bias, noise), published in PUBLISHED.items():
        scores = score_fit(head, *simulate_scan(head, bias, noise), template, options, folder)
        rows.append({"bias_percent": bias, "noise_percent": noise, "paper": published} | scores)
    table = pd.DataFrame(rows).round(4)
    write_table(folder / "table3.tsv", table)
    names = ["bias (%)", "noise (%)", "correlation of the bias", "Dice of GM", "Dice of WM"]
    plotted = table.drop(columns="paper").set_axis(names, axis=1)
    panels.curves(panels.numbered(folder, 8), "Simulated T1 scans", plotted, *names[:2])


def simulate_scan(head: Image, bias: int, noise: int) -> tuple[Image, Array]:
    """Return a T1 scan and its bias field, for percentages of bias and noise."""
    field = heads.bias_field(head, bias / 100, np.random.default_rng(0))
    return heads.scan(head, "t1", noise / 100, field, np.random.default_rng([bias, noise])), field


def score_fit(
    head: Image, scan: Image, field: Array, template: Path, options: dict[str, Any], folder: Path
) -> dict[str, float]:
    """Fit a simulated scan to a template, and return its scores against the truth.

    They are the correlation with the true bias `field` in the brain, and the Dice of GM and WM.
    """
    truth = heads.labels(head)
    in_brain = truth.data < 4  # GM, WM or CSF
    with TemporaryDirectory(dir=folder) as scratch:
        out = Path(scratch)
        save_image(out / "scan.nii", scan)
        tissue.register(template, out / "scan.nii", out, options | {"contrast": "t1"})
        estimate = load_volume(out / "bias_t1.nii.gz").data
        dice = {f"dice_{name}": value for name, value in tissue_dice(out, truth).items()}
    return {"correlation": np.corrcoef(estimate[in_brain], field[in_brain])[0, 1]} | dice
