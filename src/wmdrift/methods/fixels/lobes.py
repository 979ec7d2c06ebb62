"""Splitting a distribution of orientations into fibres."""

from functools import cache

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.methods.fixels.deconvolution import harmonics, hemisphere

MOST = 3  # fibres in a voxel
_FOOT = 0.2  # of a lobe's peak; what lies lower says more about noise than about the lobe
_CHUNK = 4000  # voxels


def split(distributions: Array) -> tuple[Array, Array]:
    """Return the axis and the spread, each (N, 3, 3), of the three largest lobes of each (N, 45).

    A lobe is all that climbs to one peak. Its scatter matrix gives its Bingham distribution
    (Bingham 1974, Ann Stat 2:1201), whose mean is the axis. The spread is a vector across the axis,
    in the plane in which the lobe fans. Its length is the angle, in radians, by which two equal
    fibres would have to lie to either side to fan as much. A lobe that is absent is NaN.
    """
    chunks = np.array_split(distributions, len(distributions) // _CHUNK + 1)
    scatter = np.concatenate(list(map(_scatter, chunks)))
    values, vectors = np.linalg.eigh(axes.unpack(scatter))
    vectors[values[..., 2] <= 0] = np.nan
    across, along = np.moveaxis(values[..., 1:] - values[..., :1], -1, 0)
    angle = np.arctan2(np.sqrt(across), np.sqrt(along))
    return vectors[..., 2], vectors[..., 1] * angle[..., None]


def _scatter(distributions: Array) -> Array:
    """Return the packed scatter matrices (N, 3, 6) of each distribution's largest lobes."""
    vertices, neighbours = hemisphere().vertices, _neighbours()
    height = (distributions @ harmonics(vertices).T).astype(np.float32)
    peak = neighbours[np.arange(len(vertices)), height[:, neighbours].argmax(axis=2)]
    for _ in range(4):  # each round doubles the number of steps uphill
        peak = np.take_along_axis(peak, peak, axis=1)
    mass = np.maximum(height - _FOOT * np.take_along_axis(height, peak, axis=1), 0) * (height > 0)
    cells = peak + len(vertices) * np.arange(len(peak))[:, None]
    sizes = np.bincount(cells.ravel(), mass.ravel(), peak.size).reshape(peak.shape)
    largest = np.argsort(-sizes, axis=1)[:, :MOST]
    return (mass[:, None] * (peak[:, None] == largest[..., None])) @ axes.dyad(vertices)


@cache
def _neighbours() -> Array:
    """Return the numbers (362, 7) of each axis of the hemisphere and of its six nearest."""
    vertices = hemisphere().vertices
    return np.argsort(-np.abs(vertices @ vertices.T), axis=1)[:, :7]
