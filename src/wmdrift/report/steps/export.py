"""Write one method's results in one region as images, VTK points and a table of clusters."""

from pathlib import Path

import numpy as np

from wmdrift.core.image import Grid
from wmdrift.fields.painting import Painter
from wmdrift.io import images, nifti, vtk
from wmdrift.io.tables import read_table, write_table
from wmdrift.prepare import mni
from wmdrift.report.clusters import cluster_table, stems


def run(
    in_template: bool,
    tests: Path,
    points: Path,
    clusters: Path,
    volumes: Path,
    parcellation: Path,
    vtk_points: Path,
    atlas_labels: Path | None = None,
) -> None:
    results, located = read_table(tests), read_table(points)
    write_table(clusters, cluster_table(results, located))
    place = located[["x", "y", "z"]].to_numpy()
    grid = images.open_volume(atlas_labels).grid if atlas_labels else Grid.around(place, 1.0, 5.0)
    grid = mni.GRID if in_template and located["mni_x"].notna().all() else grid
    painter = Painter.near(place, grid)
    nifti.save_image(parcellation, painter.paint(np.arange(1, len(place) + 1, dtype=np.int32)))
    volumes.mkdir(exist_ok=True)
    values = {"axis": located[["axis_x", "axis_y", "axis_z"]].to_numpy()}
    values |= {name: located[name].to_numpy() for name in ("point", "label", "supported")}
    for stem, part in ((stem, part) for names, part in stems(results) for stem in names):
        values |= {
            f"{stem}_{name}": part[name].to_numpy(float)
            for name in ("effect", "t", "q", "significant", "n")
        }
        for name, column in {
            "effect": part["effect"],
            "t": part["t"],
            "1-q": 1 - part["q"],
            "n": part["n"],
        }.items():
            nifti.save_image(
                volumes / f"{stem}_{name}.nii.gz", painter.paint(column.to_numpy(np.float32))
            )
    vtk.write_points(vtk_points, place, values)
