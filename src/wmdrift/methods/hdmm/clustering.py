"""Fitting the mixture to point sets that are already aligned, for other methods to use."""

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
    """Return the centres and axes (M, 3) of up to `count` components, for sets in one space.

    This is the similarity stage at one level, started from the identity for every set.
    """
    clouds = [Cloud.of(points) for points in sets]
    identity = Poses.similarity(np.eye(3)[None], np.ones(1), np.zeros((1, 3)))
    identities = identity.take([0] * len(clouds))
    min_variance = start.variance_floor(clouds)
    components = template.usable_components(clouds, count)
    initial = start.kmeans(clouds, identities, components, min_variance, seed)
    stage = em.Stage(iterations, tolerance=0, min_variance=min_variance, cutoff=_CUTOFF)
    mixture = em.run(clouds, em.State(initial, identities), stage).mixture
    return mixture.centre, mixture.axis
