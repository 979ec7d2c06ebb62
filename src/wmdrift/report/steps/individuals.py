"""This step writes each scan's comparison with the reference group, as images and clusters."""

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
from wmdrift.report.clusters import describe_anatomy
from wmdrift.report.figures import brain, profiles
from wmdrift.statistics.individuals import DEVIANT_Z, deviant_clusters

COLUMNS = [
    *("participant_id", "measure", "cluster", "points", "mean_z", "peak_point", "peak_z"),
    *("peak_p", "cluster_p", "x", "y", "z", "anatomy"),
]
_MAX_CLUSTERS = 20  # of one scan and measure; chance alone gives dozens of single points


class ZLabel(NamedTuple):
    """This holds the label of a map of z-scores, and whether its scores have a sign."""

    label: str
    signed: bool


# A function that draws one scan's maps of z-scores (M,) into a folder.
Drawer = Callable[[Path, Mapping[ZLabel, Array]], None]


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
    """Write each scan's maps of z and p, pictures of its deviant points, and a table of clusters.

    `members` are the scans of the reference group, which get no pictures. A study of tract profiles
    has no `scans`, and so gets no maps.
    """
    cohort = load_correspondences(correspondences)
    score_arrays = storage.map_arrays(scores)
    measures = [name for name in measures if f"{name}_z" in score_arrays]
    volumes.mkdir(exist_ok=True)
    if scans:
        _write_maps(volumes, cohort, score_arrays, measures, scans, reference_labels)
    point_table = read_table(points)
    positions = point_table[["x", "y", "z"]].to_numpy().round(1)
    if backdrop:
        draw = _brain_drawer(positions, images.load_volume(backdrop))
    else:
        draw = _tract_drawer(point_table)
    rows: list[tuple[Any, ...]] = []
    for k, who in enumerate(cohort.participant_id):
        is_member = who in members
        deviant_maps = {}
        for name in measures:
            z = score_arrays[f"{name}_z"][k]
            is_deviant = np.abs(z) >= DEVIANT_Z
            if np.any(is_deviant):
                z_label = ZLabel(f"z of {labels.get(name, name)}", signed=name != "axis")
                deviant_maps[z_label] = z * is_deviant
        if deviant_maps and not is_member:
            draw(volumes / who, deviant_maps)
        for name in measures:
            z = score_arrays[f"{name}_z"][k]
            p = score_arrays[f"{name}_p"][k]
            reference_sizes = score_arrays[f"{name}_reference_clusters"]
            for number, cluster in enumerate(deviant_clusters(cohort.points, z)[:_MAX_CLUSTERS], 1):
                peak = cluster[np.argmax(np.abs(z[cluster]))]
                rows.append(
                    (
                        who,
                        name,
                        number,
                        len(cluster),
                        z[cluster].mean(),
                        peak,
                        z[peak],
                        p[peak],
                        _cluster_p(len(cluster), reference_sizes, is_member),
                        *positions[peak],
                        describe_anatomy(point_table, cluster),
                    )
                )
    write_table(clusters, pd.DataFrame(rows, columns=COLUMNS))


def _cluster_p(size: int, reference_sizes: Array, is_member: bool) -> float:
    """Return the share of the reference group whose largest cluster has at least `size` points.

    A scan from outside the group is added to it, and at least one is always counted, so the
    p-value is never zero.
    """
    added = 0 if is_member else 1
    at_least_as_large = int(np.sum(reference_sizes >= size)) + added
    return max(at_least_as_large, 1) / (len(reference_sizes) + added)


def _write_maps(
    folder: Path,
    cohort: Correspondences,
    score_arrays: Mapping[str, Array],
    measures: list[str],
    scans: Sequence[Path],
    reference_labels: Path | None,
) -> None:
    """Write each scan's z and p as images, in its native space and in the template's space.

    A voxel with no p-value gets 1.
    """
    if reference_labels and cohort.in_reference:
        grid = images.open_volume(reference_labels).grid
    else:
        grid = Grid.around(cohort.template, usual_gap(cohort.template) / 2, 5.0)
    template_painter = Painter.near(cohort.template, grid)

    def write_scan(k: int) -> None:
        scan_grid = images.open_volume(scans[k]).grid
        native_painter = Painter.near(
            cohort.spatial.position[k], scan_grid, scan_grid.voxel_size.max() / 2
        )
        for space, painter in (("own", native_painter), ("template", template_painter)):
            in_mni = space == "template" and mni.spans_mni_box(grid)
            for name in measures:
                z = score_arrays[f"{name}_z"][k]
                p = score_arrays[f"{name}_p"][k]
                p_volume = np.where(painter.paint(np.isfinite(p)).data, painter.paint(p).data, 1)
                p_image = Image(p_volume, painter.grid.affine)
                stem = folder / cohort.participant_id[k] / f"{name}_{space}"
                nifti.save_image(Path(f"{stem}_z.nii.gz"), painter.paint(z), "z score", in_mni)
                nifti.save_image(Path(f"{stem}_p.nii.gz"), p_image, "p value", in_mni)

    parallel.parallel_map(write_scan, range(len(cohort)))


def _brain_drawer(positions: Array, fa: Image) -> Drawer:
    """Return a function that draws maps at the points (M, 3) in a glass brain."""
    canvas = Canvas.of(positions, fa)

    def draw(folder: Path, maps: Mapping[ZLabel, Array]) -> None:
        overlays = [
            brain.Overlay(canvas.paint(z), label, signed, ("lower", "higher"))
            for (label, signed), z in maps.items()
        ]
        brain.draw_glass_brain([folder / "glass.png"], fa, overlays, dpi=110)

    return draw


def _tract_drawer(points: pd.DataFrame) -> Drawer:
    """Return a function that draws maps at the nodes of tract profiles."""

    def draw(folder: Path, maps: Mapping[ZLabel, Array]) -> None:
        by_title = {z_label.label: z for z_label, z in maps.items()}
        profiles.draw_node_maps(folder / "nodes.png", points, by_title)

    return draw
