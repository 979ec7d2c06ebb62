"""Splitting a distribution of orientations into fibres."""

from functools import cache

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.methods.fixels.deconvolution import harmonics, hemisphere

MAX_FIBRES = 3  # in a voxel
_NOISE_FLOOR = 0.2  # of a lobe's peak; lower amplitudes show noise more than the lobe
_CHUNK = 4000  # voxels


def split(distributions: Array) -> tuple[Array, Array]:
    """Return the axes and spreads, each (N, 3, 3), of the three largest lobes of distributions.

    `distributions` is (N, 45). A lobe is all the directions from which going uphill leads to one
    peak. Its scatter matrix gives its Bingham distribution (Bingham 1974, Ann Stat 2:1201), whose
    mean is the axis. The spread is a vector across the axis, in the plane in which the lobe fans.
    Its length is the angle, in radians, by which two equal fibres would have to lie to either side
    to fan as much. A lobe that is absent is NaN.
    """
    chunks = np.array_split(distributions, len(distributions) // _CHUNK + 1)
    scatter = np.concatenate(list(map(_scatter, chunks)))
    eigenvalues, eigenvectors = np.linalg.eigh(axes.unpack(scatter))
    eigenvectors[eigenvalues[..., 2] <= 0] = np.nan
    across, along = np.moveaxis(eigenvalues[..., 1:] - eigenvalues[..., :1], -1, 0)
    angle = np.arctan2(np.sqrt(across), np.sqrt(along))
    return eigenvectors[..., 2], eigenvectors[..., 1] * angle[..., None]


def _scatter(distributions: Array) -> Array:
    """Return the packed scatter matrices (N, 3, 6) of each distribution's largest lobes."""
    vertices = hemisphere().vertices
    neighbours = _neighbours()
    amplitude = (distributions @ harmonics(vertices).T).astype(np.float32)
    peak = neighbours[np.arange(len(vertices)), amplitude[:, neighbours].argmax(axis=2)]
    for _ in range(4):  # each round doubles the number of steps uphill
        peak = np.take_along_axis(peak, peak, axis=1)
    peak_amplitude = np.take_along_axis(amplitude, peak, axis=1)
    mass = np.maximum(amplitude - _NOISE_FLOOR * peak_amplitude, 0)
    mass[amplitude <= 0] = 0
    lobe_number = peak + len(vertices) * np.arange(len(peak))[:, None]
    sizes = np.bincount(lobe_number.ravel(), mass.ravel(), peak.size).reshape(peak.shape)
    largest = np.argsort(-sizes, axis=1)[:, :MAX_FIBRES]
    in_lobe = peak[:, None] == largest[..., None]
    return (mass[:, None] * in_lobe) @ axes.dyad(vertices)


@cache
def _neighbours() -> Array:
    """Return the indices (362, 7) of each axis of the hemisphere and of its six nearest."""
    vertices = hemisphere().vertices
    return np.argsort(-np.abs(vertices @ vertices.T), axis=1)[:, :7]
