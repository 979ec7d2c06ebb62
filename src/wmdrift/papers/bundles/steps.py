"""The results of Wassermann et al. 2011, for one region's bundles."""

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
from wmdrift.methods.bundles.commands import moved
from wmdrift.methods.bundles.density import Density
from wmdrift.papers.bundles import figures as draw

PUBLISHED = [  # the paper's sections 3.1 and 3.2, from 43 participants
    ("pairwise", "uncinate", 0.93, 0.03),
    ("pairwise", "fronto-occipital", 0.81, 0.07),
    ("template", "uncinate", 0.97, 0.015),
    ("template", "fronto-occipital", 0.85, 0.075),
]
_THETA = 2.0  # standard deviations of the first mode


def run(
    ids: list[str],
    roi: str,
    options: dict[str, Any],
    files: list[Path],
    template: Path,
    folder: Path,
    to_reference: Sequence[Path] = (),
) -> None:
    """The first participant is the fixed one. `to_reference` has the first two's FA-driven warps."""
    settings = Settings.of(options)

    figure = partial(numbered, folder)

    def load(k: int) -> Bundle:
        return load_bundle(files[k], options.get("vtk_space"))

    fixed, rows = load(0), []
    progress: dict[str, tuple[Bundle, Bundle]] = {}

    def watch(width: float | None, bundle: Bundle) -> None:
        progress[f"{width:g} mm blocks" if width else "affine"] = (fixed, bundle)

    for k in range(1, len(ids)):
        moving = load(k)
        warp = register.register([fixed], moving, settings, watch=watch if k == 1 else None)
        overlap = scores.pair_dice(fixed, moved(moving, warp), settings.radius)
        rows.append({"participant_id": ids[k], "least_jacobian": warp.least_volume()} | overlap)
    write_table(folder / "pairwise.tsv", pd.DataFrame(rows))
    found = {"pairwise": pd.DataFrame(rows), "template": read_table(template / "overlap.tsv")}
    write_table(folder / "dice.tsv", _beside_published(roi, found))
    title = f"{roi}: {ids[1]} (orange) on its way to {ids[0]} (blue)"
    draw.pairs(figure(4), title, {"as given": (fixed, load(1))} | progress)

    pair = (fixed, load(1))
    ways = {
        "by bundles": [
            moved(b, load_warp(template / f"warps/{who}.nii.gz"))
            for b, who in zip(pair, ids, strict=False)
        ]
    }
    if to_reference:
        ways["by FA, to the atlas"] = [
            b.at(load_warp(w)(b.points)) for b, w in zip(pair, to_reference, strict=True)
        ]
    panels = {f"{way}: Dice {scores.core_dice(a, b):.2f}": (a, b) for way, (a, b) in ways.items()}
    draw.pairs(figure(5), f"{roi}: {ids[0]} and {ids[1]} in a common space", panels)

    mean, modes = (
        read_image(open_image(template / f"{part}.nii.gz")) for part in ("template", "modes")
    )
    grid, level = mean.grid, mean.data[densest(mean.data)].min()
    own = {
        ids[0]: Density.of(ways["by bundles"][0], settings.radius).on(grid),
        "template": mean.data,
    }
    draw.maps(figure(1), f"{roi}: tract density maps", own, grid, level)
    stages = {
        key: map_.on(grid) for key, map_ in stored.load_stages(template / "model.npz").items()
    }
    draw.maps(figure(6), f"{roi}: the template after each stage", stages, grid, level)
    first = modes.data.reshape(*grid.shape, -1)[..., 0]
    share = storage.read_json(template / "convergence.json")["mode_shares"][0]
    steps = {
        f"{theta:+g} SD" if theta else "template": (mean.data + theta * first).clip(0)
        for theta in np.linspace(-_THETA, _THETA, 5)
    }
    draw.maps(
        figure(7),
        f"{roi}: the first residual mode, {share:.0%} of their variance",
        steps,
        grid,
        level,
    )


def _beside_published(name: str, found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [
        (kind, "this study", name, column, table[column].mean(), table[column].std(), len(table))
        for kind, table in found.items()
        for column in table.filter(like="dice_")
    ]
    rows += [
        (kind, "Wassermann et al. 2011", tract, "dice", mean, sd, 43)
        for kind, tract, mean, sd in PUBLISHED
    ]
    columns = ["registration", "source", "region", "measure", "mean", "sd", "n"]
    return pd.DataFrame(rows, columns=columns).sort_values("registration", kind="stable")
