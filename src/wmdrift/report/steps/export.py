"""These steps write one method's results in one region as images, VTK points and a table."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Grid
from wmdrift.core.points import any_coincide, usual_gap
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, vtk
from wmdrift.io.tables import write_table
from wmdrift.prepare import mni
from wmdrift.report.clusters import cluster_table, file_stems
from wmdrift.results.region import Result


def parcellate(
    in_template: bool,
    skeleton: bool,
    points: Path,
    parcellation: Path,
    reference_labels: Path | None = None,
) -> None:
    """Write an image that holds the number of each voxel's nearest point, counted from 1.

    Each point of a `skeleton` gets exactly one voxel. If some points share a position, each point
    gets at least one voxel. In both cases the grid is refined as far as that needs.
    """
    result = Result(points.parent, points.parent)
    positions = result.position
    if reference_labels:
        grid = images.open_volume(reference_labels).grid
    else:
        grid = Grid.around(positions, 1.0, 5.0)
    if in_template and result.in_mni:
        grid = mni.GRID
    if skeleton:
        painter = Painter.one_each(positions, grid.no_coarser_than(usual_gap(positions)))
    elif any_coincide(positions):
        grid = grid.no_coarser_than(usual_gap(positions) / 2)
        painter = Painter.one_each(positions, grid).over(Painter.near(positions, grid))
    else:
        painter = Painter.near(positions, grid)
    numbers = np.arange(1, len(positions) + 1, dtype=np.int32)
    nifti.save_image(parcellation, painter.paint(numbers), mni=result.in_mni)


def run(tests: Path, points: Path, clusters: Path, volumes: Path, vtk_points: Path) -> None:
    """Write the table of clusters, each test's statistics as NIfTI images, and a VTK file."""
    result = Result(points.parent, tests.parent)
    write_table(clusters, cluster_table(result))
    volumes.mkdir(exist_ok=True)
    values = {"axis": result.points.reindex(columns=["axis_x", "axis_y", "axis_z"]).to_numpy(float)}
    values |= {name: result.points[name].to_numpy() for name in ("point", "label", "supported")}
    for test_stems, (_, test_rows) in zip(
        file_stems(result.descriptions), result.each_test(), strict=True
    ):
        for stem in test_stems:
            for name in ("effect", "t", "q", "significant", "n"):
                values[f"{stem}_{name}"] = test_rows[name].to_numpy(float)
            for name in ("effect", "t", "1-q", "n"):
                nifti.save(volumes / f"{stem}_{name}.nii.gz", result.stat_image(test_rows, name))
    vtk.write_points(vtk_points, result.position, values)
