"""Give each voxel of a participant's region the number of its likeliest component, from 1."""

from pathlib import Path

import numpy as np

from wmdrift.export.volumes import Painter
from wmdrift.hdmm.readout import likeliest_components
from wmdrift.hdmm.stored import StoredModel
from wmdrift.pointset import load_points
from wmdrift.readers import images, nifti


def run(who: str, model: Path, points: Path, fa: Path, parcellation: Path) -> None:
    stored, own = StoredModel(model), load_points(points)
    component = likeliest_components(own, stored.model, stored.fit(who, own)[1])
    painter = Painter.near(own.position, images.open_volume(fa).grid)
    nifti.save_image(parcellation, painter.paint((component + 1).astype(np.int32)))
