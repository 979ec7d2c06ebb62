"""Reading participants with a saved model of `hdmm`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.io import models
from wmdrift.io.archives import load_points
from wmdrift.methods.hdmm import template
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.model import Model
from wmdrift.methods.hdmm.parameters import Poses
from wmdrift.methods.hdmm.readout import read_out
from wmdrift.methods.shared.stored import SavedModel


@dataclass(frozen=True, eq=False)
class Inputs:
    """The data that are fitted for one participant: their region's `points`, also as a `cloud`."""

    points: PointSet
    cloud: Cloud

    @classmethod
    def load(cls, files: Sequence[Path]) -> "Inputs":
        """Read the one file of a region's points."""
        points = load_points(files[0])
        return cls(points, Cloud.of(points))

    def checksum(self) -> str:
        """Return the checksum of the points, whatever their order in the file.

        The order in which they are hashed, that of a k-d tree's leaves, is part of the stored
        format.
        """
        cloud = self.cloud
        tree = cKDTree(self.points.position[cloud.source[cloud.ranked]] - cloud.origin, leafsize=32)
        return models.checksum([cloud.points[cloud.ranked[tree.indices]], cloud.origin])

    def point_set(self) -> PointSet:
        return self.points


class StoredModel(SavedModel):
    """A saved model of `hdmm`. Its builders keep their fit, and anyone else is projected."""

    in_reference = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.model = Model.from_arrays(self._arrays)
        mixture = self.model.mixture
        region_volume = self._arrays.get("volume")  # older models lack it
        volumes = None if region_volume is None else region_volume * mixture.weight
        self.points = Points.at(mixture.centre, volumes)
        with parallel.serial_blas():
            self._features = self.model.basis(self.model.anchors)

    def fit(self, who: str, file: Path) -> tuple[Inputs, Poses]:
        """Return the points in a participant's `file`, and their stored or newly fitted pose."""
        inputs = Inputs.load([file])
        row = self._builder_row(who, inputs, [file])
        if row is None:
            return inputs, template.project(inputs.cloud, self.model)
        return inputs, unflatten(Poses, "poses", self._arrays).take([row])

    def read(self, who: str, points: Path) -> Reading:
        """Return a participant's values at the components, with the tract's thickness there."""
        inputs, pose = self.fit(who, points)
        reading = read_out(inputs.points, inputs.cloud, self.model, pose, self._features)
        thickness = axes.cross_section(reading.aligned_axis, self._jacobian(pose))
        return replace(reading, scalars={**reading.scalars, THICKNESS: thickness})

    def _jacobian(self, pose: Poses) -> Array:
        """Return the Jacobian (M, 3, 3) at each component, in the template's frame."""
        slope = self.model.basis.slope(pose.coefficients[0], self.model.anchors)
        return pose.scale[0] * (np.eye(3) + slope)
