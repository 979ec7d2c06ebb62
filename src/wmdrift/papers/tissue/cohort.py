"""Figures 2 and 4 to 7 of Blaiotta et al. 2018, on labelled scans.

A fifth of them stay unseen. Half of the others give training labels, and the rest are the test.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import overlap
from wmdrift.core.arrays import Arrays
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
from wmdrift.methods.tissue import classes
from wmdrift.methods.tissue import commands as tissue
from wmdrift.methods.tissue.wishart import Wishart
from wmdrift.papers.tissue.figures import draw_priors

_PAIRED = 20  # scans at most, whose overlaps are measured


def run(options: dict[str, Any], files: dict[str, dict[str, Path]], folder: Path) -> None:
    labelled, plain = ({who: {"files": dict(own)} for who, own in files.items()} for _ in "ab")
    labels = {who: one["files"].pop("tissue_labels") for who, one in plain.items()}
    ids = list(plain)
    unseen, built = ids[: max(len(ids) // 5, 1)], ids[max(len(ids) // 5, 1) :]
    training, tested = built[1::2], built[::2]
    meanings, rows = structural.meanings(options), list[Any]()

    def score(way: str, who: str, where: Path) -> None:
        truth = structural.load_training(labels[who], meanings)
        rows.extend((who, way, *pair) for pair in tissue_dice(where, truth).items())

    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as scratch:
        out = Path(scratch)
        for way, helped in (("without labels", []), ("with labels", training)):
            sources = {who: (labelled if who in helped else plain)[who] for who in built}
            rounds.build("tissue", sources, out, options)
            for who in tested:
                score(way, who, out / "participants" / who)
        model = rounds.load_template(out, "tissue")
        for who in unseen:
            tissue.deliver(
                tissue.prepare(plain[who], options), model, None, options, out / "unseen" / who
            )
            score("unseen", who, out / "unseen" / who)
        warps = {who: out / "warps" / f"{who}.nii.gz" for who in tested[:_PAIRED]}
        news = {who: out / "unseen" / who / "warp.nii.gz" for who in unseen[:_PAIRED]}
        _overlaps(folder, warps, news, labels, meanings)
        shutil.move(out / "model.npz", folder / "model.npz")
        convergence(folder / "figure5.png", storage.read_json(out / "convergence.json"))
    dice = pd.DataFrame(rows, columns=["participant_id", "fit", "tissue", "Dice"])
    write_table(folder / "tissue_dice.tsv", dice.round(4))
    panels.boxes(panels.numbered(folder, 7), "Tissue maps against the labels", dice, "fit", "Dice")
    _template(folder, model)


def tissue_dice(folder: Path, truth: Image) -> dict[str, float]:
    """Score a participant's grey and white matter, above 0.5, against labels 1 and 2."""
    found = {name: load_volume(folder / "measures" / f"{name}.nii.gz") for name in TISSUES[:2]}
    known = truth.nearest(found["gm"].grid.points())
    return {
        k: overlap.dice(one.data > 0.5, known == n) for n, (k, one) in enumerate(found.items(), 1)
    }


def _overlaps(
    folder: Path,
    built: dict[str, Path],
    unseen: dict[str, Path],
    labels: dict[str, Path],
    meanings: list[list[int]],
) -> None:
    """An unseen scan is paired with every other; `structures` is the median over single labels."""
    moved: dict[tuple[str, bool], Any] = {}
    for who, path in (built | unseen).items():
        warp, own = load_warp(path), load_labels(labels[who])
        for rigid, one in ((True, Warp.from_affine(warp.grid, warp.trend)), (False, warp)):
            moved[who, rigid] = own.nearest(one(warp.grid.points()))
    ids, rows = [*built, *unseen], []
    for n, a in enumerate(ids):
        for b in ids[:n]:
            for way in ("unseen",) if a in unseen else ("affine", "in the template"):
                pair = moved[a, way == "affine"], moved[b, way == "affine"]
                scores = {
                    t: overlap.dice(*(np.isin(x, k) for x in pair))
                    for t, k in zip(TISSUES[:2], meanings, strict=False)
                }
                scores["structures"] = float(np.median(overlap.dice_by_label(*pair)))
                rows += [(a, b, way, *item) for item in scores.items()]
    table = pd.DataFrame(rows, columns=["participant_id", "other", "alignment", "tissue", "Dice"])
    write_table(folder / "overlap.tsv", table.round(4))
    panels.boxes(
        panels.numbered(folder, 6), "Pairwise overlap of labels", table, "alignment", "Dice"
    )


def _template(folder: Path, model: Arrays) -> None:
    names = [
        *map(str.upper, TISSUES),
        *(f"other, {name}" for name in classes.NAMES[classes.BRAIN :]),
    ]
    covered = model["means"].max(axis=-1, keepdims=True) > 0
    maps = np.moveaxis(model["maps"] * covered, -1, 0)
    shown = {name: Image(values, model["affine"]) for name, values in zip(names, maps, strict=True)}
    panels.slices(panels.numbered(folder, 2), "Tissue probability maps", shown)
    prior, owners = Wishart.unpacked("prior", model), classes.of_gaussians(model["gaussians"])
    spread = np.sqrt(np.diagonal(prior.covariance, 0, 1, 2))
    rows = [
        (
            names[owners[g]],
            CONTRASTS[d],
            prior.mean[g, d],
            spread[g, d] / np.sqrt(prior.beta[g]),
            spread[g, d],
        )
        for g in np.flatnonzero(owners < classes.BRAIN)
        for d in np.flatnonzero(model["contrasts"])
    ]
    table = pd.DataFrame(rows, columns=["tissue", "contrast", "mean", "sd_of_mean", "sd"])
    write_table(folder / "priors.tsv", table.round(4))
    draw_priors(panels.numbered(folder, 4), table)
