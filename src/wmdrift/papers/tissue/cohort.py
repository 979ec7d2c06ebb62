"""This step repeats Figures 2 and 4 to 7 of Blaiotta et al. 2018, on labelled scans.

A fifth of them stay unseen. Half of the others give training labels, and the rest are the test.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import overlap
from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image
from wmdrift.core.names import CONTRASTS, TISSUES
from wmdrift.core.warp import Warp
from wmdrift.drawing import panels
from wmdrift.drawing.convergence import convergence
from wmdrift.io import storage, structural
from wmdrift.io.images import load_labels, load_volume
from wmdrift.io.nifti import load_warp
from wmdrift.io.tables import write_table
from wmdrift.methods.shared import rounds
from wmdrift.methods.tissue import classes, stored
from wmdrift.methods.tissue import commands as tissue
from wmdrift.papers.tissue.figures import draw_priors

_MAX_PAIRED = 20  # scans whose overlaps are measured, of the test and of the unseen ones


def run(options: dict[str, Any], files: dict[str, dict[str, Path]], folder: Path) -> None:
    """Build the template without and with training labels, and score segmentations and warps.

    The second template is kept, and the unseen scans are fitted to it.
    """
    labels = {who: paths["tissue_labels"] for who, paths in files.items()}
    with_labels = {who: {"files": paths} for who, paths in files.items()}
    without_labels = {
        who: {
            "files": {column: path for column, path in paths.items() if column != "tissue_labels"}
        }
        for who, paths in files.items()
    }
    ids = list(files)
    unseen_count = max(len(ids) // 5, 1)
    unseen, builders = ids[:unseen_count], ids[unseen_count:]
    training, tested = builders[1::2], builders[::2]
    meanings = structural.tissue_label_numbers(options)
    rows: list[Any] = []

    def score(condition: str, who: str, results: Path) -> None:
        truth = structural.load_training(labels[who], meanings)
        rows.extend((who, condition, *pair) for pair in tissue_dice(results, truth).items())

    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as scratch:
        out = Path(scratch)
        for condition, labelled in (("without labels", []), ("with labels", training)):
            sources = {
                who: with_labels[who] if who in labelled else without_labels[who]
                for who in builders
            }
            rounds.build("tissue", sources, out, options)
            for who in tested:
                score(condition, who, out / "participants" / who)
        model = rounds.load_template(out, "tissue")
        for who in unseen:
            results = out / "unseen" / who
            tissue.deliver(
                tissue.prepare(without_labels[who], options), model, None, options, results
            )
            score("unseen", who, results)
        builder_warps = {who: out / "warps" / f"{who}.nii.gz" for who in tested[:_MAX_PAIRED]}
        unseen_warps = {who: out / "unseen" / who / "warp.nii.gz" for who in unseen[:_MAX_PAIRED]}
        _write_overlaps(folder, builder_warps, unseen_warps, labels, meanings)
        shutil.move(out / "model.npz", folder / "model.npz")
        convergence(folder / "figure5.png", storage.read_json(out / "convergence.json"))
    dice = pd.DataFrame(rows, columns=["participant_id", "fit", "tissue", "Dice"])
    write_table(folder / "tissue_dice.tsv", dice.round(4))
    panels.boxes(panels.numbered(folder, 7), "Tissue maps against the labels", dice, "fit", "Dice")
    _draw_template(folder, model)


def tissue_dice(folder: Path, truth: Image) -> dict[str, float]:
    """Return the Dice of a participant's grey and white matter above 0.5, with labels 1 and 2."""
    maps = {name: load_volume(folder / "measures" / f"{name}.nii.gz") for name in TISSUES[:2]}
    labels = truth.nearest(maps["gm"].grid.points())
    return {
        name: overlap.dice(image.data > 0.5, labels == label)
        for label, (name, image) in enumerate(maps.items(), 1)
    }


def _write_overlaps(
    folder: Path,
    builder_warps: dict[str, Path],
    unseen_warps: dict[str, Path],
    labels: dict[str, Path],
    meanings: list[list[int]],
) -> None:
    """Tabulate and draw the overlap of each pair's labels in the template (Figure 6).

    Builders are compared after their affines and their whole warps. An unseen scan is compared with
    every other scan after their whole warps.
    """
    by_affine, by_warp = {}, {}
    for who, path in (builder_warps | unseen_warps).items():
        warp = load_warp(path)
        image = load_labels(labels[who])
        affine = Warp.from_affine(warp.grid, warp.trend)
        by_affine[who] = image.nearest(affine(warp.grid.points()))
        by_warp[who] = image.nearest(warp(warp.grid.points()))
    ids = [*builder_warps, *unseen_warps]
    rows = []
    for n, first in enumerate(ids):
        if first in unseen_warps:
            alignments = {"unseen": by_warp}
        else:
            alignments = {"affine": by_affine, "in the template": by_warp}
        for second in ids[:n]:
            for alignment, moved in alignments.items():
                scores = _label_dice(moved[first], moved[second], meanings)
                rows += [(first, second, alignment, *item) for item in scores.items()]
    table = pd.DataFrame(rows, columns=["participant_id", "other", "alignment", "tissue", "Dice"])
    write_table(folder / "overlap.tsv", table.round(4))
    panels.boxes(
        panels.numbered(folder, 6), "Pairwise overlap of labels", table, "alignment", "Dice"
    )


def _label_dice(first: Array, second: Array, meanings: list[list[int]]) -> dict[str, float]:
    """Return two label maps' Dice of GM and WM, and as `structures` the median over labels."""
    scores = {
        name: overlap.dice(np.isin(first, labels), np.isin(second, labels))
        for name, labels in zip(TISSUES[:2], meanings, strict=False)
    }
    return scores | {"structures": float(np.median(overlap.dice_by_label(first, second)))}


def _draw_template(folder: Path, model: Arrays) -> None:
    """Draw the tissue probability maps (Figure 2), and the intensity priors with their table."""
    names = [name.upper() for name in TISSUES]
    names += [f"other, {name}" for name in classes.NAMES[classes.BRAIN :]]
    covered = model["means"].max(axis=-1, keepdims=True) > 0
    maps = np.moveaxis(model["maps"] * covered, -1, 0)
    images = {
        name: Image(values, model["affine"]) for name, values in zip(names, maps, strict=True)
    }
    panels.slices(panels.numbered(folder, 2), "Tissue probability maps", images)
    prior = stored.intensity_prior(model)
    gaussian_classes = classes.of_gaussians(model["gaussians"])
    sd = np.sqrt(np.diagonal(prior.covariance, 0, 1, 2))
    rows = []
    for g in np.flatnonzero(gaussian_classes < classes.BRAIN):
        name = names[gaussian_classes[g]]
        for d in np.flatnonzero(model["contrasts"]):
            sd_of_mean = sd[g, d] / np.sqrt(prior.beta[g])
            rows.append((name, CONTRASTS[d], prior.mean[g, d], sd_of_mean, sd[g, d]))
    table = pd.DataFrame(rows, columns=["tissue", "contrast", "mean", "sd_of_mean", "sd"])
    write_table(folder / "priors.tsv", table.round(4))
    draw_priors(panels.numbered(folder, 4), table)
