"""Using a saved HdMM model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.io import models, storage
from wmdrift.io.archives import load_points
from wmdrift.methods.hdmm import template
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.model import Model
from wmdrift.methods.hdmm.parameters import Poses
from wmdrift.methods.hdmm.readout import read_out
from wmdrift.methods.shared.builders import as_built, resemble


def identify(points: PointSet, cloud: Cloud) -> str:
    """The order of the rows, that of a k-d tree's leaves, is part of the stored format."""
    tree = cKDTree(points.position[cloud.source[cloud.ranked]] - cloud.origin, leafsize=32)
    return models.checksum([cloud.points[cloud.ranked[tree.indices]], cloud.origin])


class StoredModel:
    """Those who built the model keep their fit; anyone else is projected onto it."""

    in_reference = False

    def __init__(self, path: Path) -> None:
        self._path, self._arrays = path, storage.read_arrays(path)
        self.model = Model.from_arrays(self._arrays)
        mixture, whole = self.model.mixture, self._arrays.get("volume")  # older models lack it
        self.points = Points.at(mixture.centre, None if whole is None else whole * mixture.weight)
        with parallel.serial_blas():
            self._features = self.model.basis(self.model.anchors)

    def fit(self, who: str, file: Path) -> tuple[PointSet, Cloud, Poses]:
        cloud = Cloud.of(points := load_points(file))
        row = models.builder(self._arrays, who, identify(points, cloud))
        if row is None and (kept := as_built(self._path, file)):
            then = load_points(*kept)
            if resemble(then, points):
                row = models.builder(self._arrays, who, identify(then, Cloud.of(then)))
        if row is None:
            return points, cloud, template.project(cloud, self.model)
        return points, cloud, unflatten(Poses, "poses", self._arrays).take([row])

    def read(self, who: str, points: Path) -> Reading:
        own, cloud, pose = self.fit(who, points)
        reading = read_out(own, cloud, self.model, pose, self._features)
        section = axes.cross_section(reading.aligned_axis, self._jacobian(pose))
        return replace(reading, scalars={**reading.scalars, THICKNESS: section})

    def _jacobian(self, pose: Poses) -> Array:
        """Return the Jacobian (M, 3, 3) at each component, in the template's frame."""
        slope = self.model.basis.slope(pose.coefficients[0], self.model.anchors)
        return pose.scale[0] * (np.eye(3) + slope)
