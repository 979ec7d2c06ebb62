"""Write one method's results in one region as images, VTK points and a table of clusters."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Grid
from wmdrift.core.points import share_places, usual_gap
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, vtk
from wmdrift.io.tables import write_table
from wmdrift.prepare import mni
from wmdrift.report.clusters import cluster_table, stems
from wmdrift.results.region import Result


def parcellate(
    in_template: bool,
    skeleton: bool,
    points: Path,
    parcellation: Path,
    reference_labels: Path | None = None,
) -> None:
    """Give each voxel of the maps' grid the number of its nearest point, from 1.

    The points of a `skeleton` get one voxel each, and those that share a place at least one. The
    grid is made finer if they need that.
    """
    result = Result(points.parent, points.parent)
    place = result.place
    grid = (
        images.open_volume(reference_labels).grid
        if reference_labels
        else Grid.around(place, 1.0, 5.0)
    )
    grid = mni.GRID if in_template and result.in_mni else grid
    if skeleton:
        painter = Painter.one_each(place, grid.no_coarser_than(usual_gap(place)))
    elif share_places(place):
        grid = grid.no_coarser_than(usual_gap(place) / 2)
        painter = Painter.one_each(place, grid).over(Painter.near(place, grid))
    else:
        painter = Painter.near(place, grid)
    numbers = np.arange(1, len(place) + 1, dtype=np.int32)
    nifti.save_image(parcellation, painter.paint(numbers), mni=result.in_mni)


def run(tests: Path, points: Path, clusters: Path, volumes: Path, vtk_points: Path) -> None:
    result = Result(points.parent, tests.parent)
    write_table(clusters, cluster_table(result))
    volumes.mkdir(exist_ok=True)
    values = {"axis": result.points.reindex(columns=["axis_x", "axis_y", "axis_z"]).to_numpy(float)}
    values |= {name: result.points[name].to_numpy() for name in ("point", "label", "supported")}
    for names, (_, test) in zip(stems(result.descriptions), result.each_test(), strict=True):
        for stem in names:
            for name in ("effect", "t", "q", "significant", "n"):
                values[f"{stem}_{name}"] = test[name].to_numpy(float)
            for name in ("effect", "t", "1-q", "n"):
                nifti.save(volumes / f"{stem}_{name}.nii.gz", result.stat_image(test, name))
    vtk.write_points(vtk_points, result.place, values)
