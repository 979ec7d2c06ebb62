"""The mixture without its alignment: the one entry that other methods may use."""

from collections.abc import Sequence

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.pointset import PointSet
from wmdrift.methods.hdmm import em, start, template
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.parameters import Poses

_CUTOFF = 1e-3  # no value is read with these responsibilities, so more of them can be dropped


def cluster(
    sets: Sequence[PointSet], count: int, iterations: int, seed: int
) -> tuple[Array, Array]:
    """Return the centres and axes (M, 3) of up to `count` components, for sets in one space."""
    clouds = [Cloud.of(one) for one in sets]
    still = Poses.similarity(np.eye(3)[None], np.ones(1), np.zeros((1, 3))).take([0] * len(clouds))
    floor = start.variance_floor(clouds)
    rough = start.kmeans(clouds, still, template.usable_components(clouds, count), floor, seed)
    stage = em.Stage(iterations, 0, floor, cutoff=_CUTOFF)
    mixture = em.run(clouds, em.State(rough, still), stage).mixture
    return mixture.centre, mixture.axis
