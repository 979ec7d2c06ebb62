"""This step computes the results of Wassermann et al. 2011 for one region's bundles."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core.overlap import densest
from wmdrift.core.streamlines import Bundle
from wmdrift.drawing.panels import numbered
from wmdrift.io import storage
from wmdrift.io.images import open_image, read_image
from wmdrift.io.nifti import load_warp
from wmdrift.io.tables import read_table, write_table
from wmdrift.io.tractograms import load_bundle
from wmdrift.methods.bundles import Settings, register, scores, stored
from wmdrift.methods.bundles.density import Density
from wmdrift.papers.bundles import figures as draw

PUBLISHED = [  # the mean and SD of Dice, from the paper's sections 3.1 and 3.2
    ("pairwise", "uncinate", 0.93, 0.03),
    ("pairwise", "fronto-occipital", 0.81, 0.07),
    ("template", "uncinate", 0.97, 0.015),
    ("template", "fronto-occipital", 0.85, 0.075),
]
_PUBLISHED_PARTICIPANTS = 43
_MODE_RANGE = 2.0  # standard deviations of the first mode are shown, each way


def run(
    ids: list[str],
    roi: str,
    options: dict[str, Any],
    files: list[Path],
    template: Path,
    folder: Path,
    to_reference: Sequence[Path] = (),
) -> None:
    """Write the paper's Dice coefficients, and its figures 1 and 4 to 7.

    Every bundle is registered to the first participant's. `to_reference` has the FA-driven warps of
    the first two participants.
    """
    settings = Settings.of(options)
    figure = partial(numbered, folder)

    def load(k: int) -> Bundle:
        return load_bundle(files[k], options.get("vtk_space"))

    fixed = load(0)
    progress: dict[str, tuple[Bundle, Bundle]] = {}

    def watch(width: float | None, bundle: Bundle) -> None:
        progress[f"{width:g} mm blocks" if width else "affine"] = (fixed, bundle)

    rows = []
    for k in range(1, len(ids)):
        moving = load(k)
        warp = register.register([fixed], moving, settings, watch=watch if k == 1 else None)
        overlap = scores.pair_dice(fixed, register.moved(moving, warp), settings.radius)
        rows.append(
            {"participant_id": ids[k], "least_jacobian": warp.min_jacobian_determinant()} | overlap
        )
    write_table(folder / "pairwise.tsv", pd.DataFrame(rows))
    overlaps = {"pairwise": pd.DataFrame(rows), "template": read_table(template / "overlap.tsv")}
    write_table(folder / "dice.tsv", _beside_published(roi, overlaps))
    pair = (fixed, load(1))
    title = f"{roi}: {ids[1]} (orange) on its way to {ids[0]} (blue)"
    draw.pairs(figure(4), title, {"as given": pair} | progress)

    in_template = [
        register.moved(bundle, load_warp(template / f"warps/{who}.nii.gz"))
        for bundle, who in zip(pair, ids, strict=False)
    ]
    aligned = {"by bundles": in_template}
    if to_reference:
        aligned["by FA, to the atlas"] = [
            bundle.at(load_warp(path)(bundle.points))
            for bundle, path in zip(pair, to_reference, strict=True)
        ]
    panels = {
        f"{alignment}: Dice {scores.core_dice(first, second):.2f}": (first, second)
        for alignment, (first, second) in aligned.items()
    }
    draw.pairs(figure(5), f"{roi}: {ids[0]} and {ids[1]} in a common space", panels)

    mean = read_image(open_image(template / "template.nii.gz"))
    modes = read_image(open_image(template / "modes.nii.gz"))
    grid = mean.grid
    level = mean.data[densest(mean.data)].min()
    maps = {ids[0]: Density.of(in_template[0], settings.radius).on(grid), "template": mean.data}
    draw.maps(figure(1), f"{roi}: tract density maps", maps, grid, level)
    stages = stored.load_stages(template / "model.npz")
    stage_maps = {name: density.on(grid) for name, density in stages.items()}
    draw.maps(figure(6), f"{roi}: the template after each stage", stage_maps, grid, level)
    first_mode = modes.data.reshape(*grid.shape, -1)[..., 0]
    share = storage.read_json(template / "convergence.json")["mode_shares"][0]
    along_mode = {
        f"{score:+g} SD" if score else "template": (mean.data + score * first_mode).clip(0)
        for score in np.linspace(-_MODE_RANGE, _MODE_RANGE, 5)
    }
    title = f"{roi}: the first residual mode, {share:.0%} of their variance"
    draw.maps(figure(7), title, along_mode, grid, level)


def _beside_published(roi: str, overlaps: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the mean and SD of Dice for each kind of registration, in the study and the paper."""
    rows = [
        (kind, "this study", roi, column, table[column].mean(), table[column].std(), len(table))
        for kind, table in overlaps.items()
        for column in table.filter(like="dice_")
    ]
    rows += [
        (kind, "Wassermann et al. 2011", tract, "dice", mean, sd, _PUBLISHED_PARTICIPANTS)
        for kind, tract, mean, sd in PUBLISHED
    ]
    columns = ["registration", "source", "region", "measure", "mean", "sd", "n"]
    return pd.DataFrame(rows, columns=columns).sort_values("registration", kind="stable")
