"""Each scan's comparison with the reference group, as images and a table of its clusters."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wmdrift.core import parallel
from wmdrift.core.image import Grid, Image
from wmdrift.core.points import usual_gap
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report.canvas import Canvas
from wmdrift.report.clusters import called
from wmdrift.report.figures import brain
from wmdrift.statistics.individuals import DEVIANT, deviant

COLUMNS = [
    *("participant_id", "measure", "cluster", "points", "mean_z", "peak_point", "peak_z"),
    *("peak_p", "cluster_p", "x", "y", "z", "anatomy"),
]
_MOST = 20  # clusters of one scan and measure; chance alone gives dozens of single points


def run(
    measures: list[str],
    members: list[str],
    labels: dict[str, str],
    correspondences: Path,
    scores: Path,
    points: Path,
    scans: list[Path],
    backdrop: Path,
    clusters: Path,
    volumes: Path,
    atlas_labels: Path | None = None,
) -> None:
    """`members` are the scans of the reference group. The template is that of the points."""
    found, scored = load_correspondences(correspondences), storage.map_arrays(scores)
    measures = [name for name in measures if f"{name}_z" in scored]
    grid = Grid.around(found.template, usual_gap(found.template) / 2, 5.0)
    grid = images.open_volume(atlas_labels).grid if atlas_labels and found.in_atlas else grid
    template = Painter.near(found.template, grid)

    def write(k: int) -> None:
        scan = images.open_volume(scans[k]).grid
        own = Painter.near(found.spatial.position[k], scan, scan.voxel_size.max() / 2)
        for space, painter in (("own", own), ("template", template)):
            for name in measures:
                z, p = (scored[f"{name}_{kind}"][k] for kind in "zp")
                p = np.where(painter.paint(np.isfinite(p)).data, painter.paint(p).data, 1)
                stem = volumes / found.participant_id[k] / f"{name}_{space}"
                nifti.save_image(Path(f"{stem}_z.nii.gz"), painter.paint(z))
                nifti.save_image(Path(f"{stem}_p.nii.gz"), Image(p, painter.grid.affine))

    volumes.mkdir(exist_ok=True)
    parallel.each(write, range(len(found)))
    located = read_table(points)
    place = located[["x", "y", "z"]].to_numpy().round(1)
    rows: list[tuple[Any, ...]] = []
    fa = images.load_volume(backdrop)
    over = Canvas.of(place, fa)
    for k, who in enumerate(found.participant_id):
        if who not in members:
            maps = ((name, scored[f"{name}_z"][k]) for name in measures)
            overlays = [
                brain.Overlay(
                    over.paint(z * (np.abs(z) >= DEVIANT)),
                    f"z of {labels.get(name, name)}",
                    name != "axis",
                    ("lower", "higher"),
                )
                for name, z in maps
                if np.any(np.abs(z) >= DEVIANT)
            ]
            if overlays:
                brain.glass([volumes / who / "glass.png"], fa, overlays, dpi=110)
        for name in measures:
            z, p, usual = (
                scored[f"{name}_z"][k],
                scored[f"{name}_p"][k],
                scored[f"{name}_reference_clusters"],
            )
            for number, cluster in enumerate(deviant(found.points, z)[:_MOST], 1):
                peak, extra = cluster[np.argmax(np.abs(z[cluster]))], who not in members
                rarity = max(int(np.sum(usual >= len(cluster))) + extra, 1) / (len(usual) + extra)
                sizes = len(cluster), z[cluster].mean(), peak, z[peak], p[peak], rarity
                rows.append((who, name, number, *sizes, *place[peak], called(located, cluster)))
    write_table(clusters, pd.DataFrame(rows, columns=COLUMNS))
