"""Using a saved HdMM model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.measures import THICKNESS
from wmdrift.core.pointset import PointSet
from wmdrift.io import models, storage
from wmdrift.io.archives import load_points
from wmdrift.methods.hdmm import groupwise
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.model import Model
from wmdrift.methods.hdmm.parameters import Poses
from wmdrift.methods.hdmm.readout import read_out


def identify(cloud: Cloud) -> str:
    return models.checksum([cloud.points, cloud.origin])


class StoredModel:
    """Those who built the model keep their fit; anyone else is projected onto it."""

    in_atlas = False

    def __init__(self, path: Path) -> None:
        self._arrays = storage.read_arrays(path)
        self.model = Model.from_arrays(self._arrays)
        self.template = self.model.mixture.centre
        with parallel.serial_blas():
            self._features = self.model.basis(self.model.anchors)

    def fit(self, who: str, points: PointSet) -> tuple[Cloud, Poses]:
        cloud = Cloud.of(points)
        row = models.builder(self._arrays, who, identify(cloud))
        if row is None:
            return cloud, groupwise.project(cloud, self.model)
        return cloud, unflatten(Poses, "poses", self._arrays).take([row])

    def read(self, who: str, points: Path) -> Reading:
        own = load_points(points)
        cloud, pose = self.fit(who, own)
        reading = read_out(own, cloud, self.model, pose, self._features)
        section = axes.cross_section(reading.aligned_axis, self._jacobian(pose))
        return replace(reading, scalars={**reading.scalars, THICKNESS: section})

    def _jacobian(self, pose: Poses) -> Array:
        """Return the Jacobian (M, 3, 3) at each component, in the template's frame."""
        slope = self.model.basis.slope(pose.coefficients[0], self.model.anchors)
        return pose.scale[0] * (np.eye(3) + slope)
