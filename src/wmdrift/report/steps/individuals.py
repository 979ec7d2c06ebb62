"""Each scan's comparison with the reference group, as images and a table of its clusters."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Correspondences
from wmdrift.core.image import Grid, Image
from wmdrift.core.points import usual_gap
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare import mni
from wmdrift.report.canvas import Canvas
from wmdrift.report.clusters import called
from wmdrift.report.figures import brain, profiles
from wmdrift.statistics.individuals import DEVIANT, deviant

COLUMNS = [
    *("participant_id", "measure", "cluster", "points", "mean_z", "peak_point", "peak_z"),
    *("peak_p", "cluster_p", "x", "y", "z", "anatomy"),
]
_MOST = 20  # clusters of one scan and measure; chance alone gives dozens of single points


class Z(NamedTuple):
    """What a map of z-scores shows."""

    label: str
    signed: bool


Drawer = Callable[[Path, Mapping[Z, Array]], None]  # draws one scan's maps (M,) into a folder


def run(
    measures: list[str],
    members: list[str],
    labels: dict[str, str],
    correspondences: Path,
    scores: Path,
    points: Path,
    clusters: Path,
    volumes: Path,
    scans: Sequence[Path] = (),
    backdrop: Path | None = None,
    reference_labels: Path | None = None,
) -> None:
    """`members` are the scans of the reference group. Tract profiles have no `scans` to map."""
    found, scored = load_correspondences(correspondences), storage.map_arrays(scores)
    measures = [name for name in measures if f"{name}_z" in scored]
    volumes.mkdir(exist_ok=True)
    if scans:
        _write_maps(volumes, found, scored, measures, scans, reference_labels)
    located = read_table(points)
    place = located[["x", "y", "z"]].to_numpy().round(1)
    rows: list[tuple[Any, ...]] = []
    draw = _on_brain(place, images.load_volume(backdrop)) if backdrop else _on_tracts(located)
    for k, who in enumerate(found.participant_id):
        z_maps = {name: scored[f"{name}_z"][k] for name in measures}
        shown = {
            Z(f"z of {labels.get(name, name)}", name != "axis"): z * (np.abs(z) >= DEVIANT)
            for name, z in z_maps.items()
            if np.any(np.abs(z) >= DEVIANT)
        }
        if shown and who not in members:
            draw(volumes / who, shown)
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


def _write_maps(
    folder: Path,
    cohort: Correspondences,
    scored: Mapping[str, Array],
    measures: list[str],
    scans: Sequence[Path],
    reference_labels: Path | None,
) -> None:
    """Write each scan's z and p in its own space, and in that of the points' template."""
    grid = Grid.around(cohort.template, usual_gap(cohort.template) / 2, 5.0)
    grid = (
        images.open_volume(reference_labels).grid
        if reference_labels and cohort.in_reference
        else grid
    )
    template = Painter.near(cohort.template, grid)

    def write(k: int) -> None:
        scan = images.open_volume(scans[k]).grid
        own = Painter.near(cohort.spatial.position[k], scan, scan.voxel_size.max() / 2)
        for space, painter in (("own", own), ("template", template)):
            in_mni = painter is template and mni.is_its_box(grid)
            for name in measures:
                z, p = (scored[f"{name}_{kind}"][k] for kind in "zp")
                p = np.where(painter.paint(np.isfinite(p)).data, painter.paint(p).data, 1)
                stem = folder / cohort.participant_id[k] / f"{name}_{space}"
                nifti.save_image(Path(f"{stem}_z.nii.gz"), painter.paint(z), "z score", in_mni)
                nifti.save_image(
                    Path(f"{stem}_p.nii.gz"), Image(p, painter.grid.affine), "p value", in_mni
                )

    parallel.each(write, range(len(cohort)))


def _on_brain(place: Array, fa: Image) -> Drawer:
    canvas = Canvas.of(place, fa)

    def draw(folder: Path, maps: Mapping[Z, Array]) -> None:
        ends = "lower", "higher"
        overlays = [brain.Overlay(canvas.paint(z), *about, ends) for about, z in maps.items()]
        brain.glass([folder / "glass.png"], fa, overlays, dpi=110)

    return draw


def _on_tracts(points: pd.DataFrame) -> Drawer:
    def draw(folder: Path, maps: Mapping[Z, Array]) -> None:
        profiles.maps(folder / "nodes.png", points, {about.label: z for about, z in maps.items()})

    return draw
