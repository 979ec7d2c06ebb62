"""Write one method's results in one region as images, VTK points and a table of clusters."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Grid
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, vtk
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare import mni
from wmdrift.report.clusters import cluster_table, stems
from wmdrift.results.region import Result


def parcellate(
    in_template: bool, points: Path, parcellation: Path, atlas_labels: Path | None = None
) -> None:
    """Give each voxel of the maps' grid the number of its nearest point, from 1."""
    located = read_table(points)
    place = located[["x", "y", "z"]].to_numpy()
    grid = images.open_volume(atlas_labels).grid if atlas_labels else Grid.around(place, 1.0, 5.0)
    grid = mni.GRID if in_template and located["mni_x"].notna().all() else grid
    numbers = np.arange(1, len(place) + 1, dtype=np.int32)
    nifti.save_image(parcellation, Painter.near(place, grid).paint(numbers))


def run(tests: Path, points: Path, clusters: Path, volumes: Path, vtk_points: Path) -> None:
    result = Result(points.parent, tests.parent)
    write_table(clusters, cluster_table(result))
    volumes.mkdir(exist_ok=True)
    values = {"axis": result.points[["axis_x", "axis_y", "axis_z"]].to_numpy()}
    values |= {name: result.points[name].to_numpy() for name in ("point", "label", "supported")}
    for names, (_, test) in zip(stems(result.descriptions), result.each_test(), strict=True):
        test["1-q"] = 1 - test["q"]
        for stem in names:
            for name in ("effect", "t", "q", "significant", "n"):
                values[f"{stem}_{name}"] = test[name].to_numpy(float)
            for name in ("effect", "t", "1-q", "n"):
                nifti.save_image(volumes / f"{stem}_{name}.nii.gz", result.image(test[name]))
    vtk.write_points(vtk_points, result.place, values)
