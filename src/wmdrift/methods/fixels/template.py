"""The hybrid mixture of places and axes, fitted to the aligned fibres of a cohort.

As in Ravikumar et al. 2019, a component is a distribution over position times a Watson
distribution over axes. Here the positions are Gaussians on a lattice, and up to three components
share each place, so tracts that cross there have one each. Fibres count by their density, and
those that belong to no tract fall to a uniform component.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.points import usual_gap
from wmdrift.methods.fixels.deconvolution import hemisphere
from wmdrift.methods.fixels.lobes import MOST
from wmdrift.methods.hdmm.densities import concentration, watson_log_peak

_START_KAPPA = 25.0  # a spread of about 12°
_KAPPAS = 12.0, 60.0  # a broader component would straddle two tracts
_APART = np.radians(28)  # the least angle between two components at one place
_BEND = np.radians(22)  # the most by which a tract turns between neighbouring places
_ITERATIONS = 5
_CHUNK = 4000  # places


def binned(axis: Array, spread: Array, density: Array) -> sparse.csr_array:
    """Sum the `density` (N, F) of one person's fibres at N places by their axis (N, 362).

    `axis` and `spread` (N, F, 3) are as `lobes.split` gives them. Each fibre counts as two halves,
    one to either side by its spread, so that a lobe in which two tracts have merged supports both.
    """
    place, fibre = np.nonzero(density > 0)
    axis, spread, vertices = axis[place, fibre], spread[place, fibre], hemisphere().vertices
    angle = np.linalg.norm(spread, axis=1, keepdims=True)
    halves = [np.cos(angle) * axis + side * np.sinc(angle / np.pi) * spread for side in (1, -1)]
    nearest = cKDTree(np.vstack([vertices, -vertices])).query(np.vstack(halves))[1] % len(vertices)
    entries = np.tile(density[place, fibre] / 2, 2), (np.tile(place, 2), nearest)
    return sparse.csr_array(entries, shape=(len(density), len(vertices)), dtype=np.float32)


def fit(places: Array, fibres: sparse.csr_array, least_density: float) -> tuple[Array, Array]:
    """Return the components' axes (N, 3, 3) at places (N, 3), and each iteration's mean turn in °.

    `fibres` is the cohort's mean of `binned`. The densest comes first, and an absent one is NaN.
    """
    gap, tree = usual_gap(places), cKDTree(places)
    near = tree.sparse_distance_matrix(tree, 1.1 * gap, output_type="ndarray")
    weights = sparse.csr_array((np.exp(-2 * (near["v"] / gap) ** 2), (near["i"], near["j"])))
    weights = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
    starts = range(0, len(places), _CHUNK)
    parts = [_fit((weights[n : n + _CHUNK] @ fibres).toarray(), least_density) for n in starts]
    axis, density, turns = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-density, axis=1)
    axis[density == 0] = np.nan
    return np.take_along_axis(axis, order[..., None], 1), np.degrees(turns.mean(axis=0))


def _fit(mass: Array, least_density: float) -> tuple[Array, Array, Array]:
    """Fit by EM to the `mass` (N, 362) of fibres at each place, and drop needless components.

    Return their axes and densities, and how far each iteration turned the first at each place.
    """
    vertices, mass = hemisphere().vertices.astype(np.float32), mass.astype(np.float32)
    (axis, density), turns = _modes(mass), []
    kappa, stray = np.full(density.shape, _START_KAPPA), 0.1 * mass.sum(axis=1, keepdims=True)
    for least in (least_density / 2, least_density):
        for _ in range(_ITERATIONS):
            peak = (density * np.exp(watson_log_peak(kappa)))[..., None].astype(np.float32)
            squares = (axis.astype(np.float32) @ vertices.T) ** 2
            watson = peak * np.exp(kappa[..., None].astype(np.float32) * (squares - 1))
            share = mass / (watson.sum(axis=1) + stray + np.float32(1e-9))
            scatter = (watson * share[:, None]) @ axes.dyad(vertices)
            values, vectors = np.linalg.eigh(axes.unpack(scatter))
            turns.append(axes.angle(axis[:, 0], vectors[:, 0, :, 2]) * (density[:, 0] > 0))
            axis, density = vectors[..., 2], values.sum(axis=2)
            kappa = concentration(values[..., 2] / np.maximum(density, 1e-9)).clip(*_KAPPAS)
            stray = stray * share.sum(axis=1, keepdims=True)
        for a, b in combinations(range(MOST), 2):
            close = np.flatnonzero(axes.angle(axis[:, a], axis[:, b]) < _APART)
            weaker = np.where(density[close, a] < density[close, b], a, b)
            density[close, a + b - weaker] += density[close, weaker]
            density[close, weaker] = 0
        density[density < least] = 0
    return axis, density, np.transpose(turns)


def _modes(mass: Array) -> tuple[Array, Array]:
    """Start the components (N, 3) at the highest peaks of `mass` that lie well apart."""
    vertices = hemisphere().vertices
    cosines = np.abs(vertices @ vertices.T).astype(np.float32)
    smooth, peaks, heights = mass @ np.exp(2 * _START_KAPPA * (cosines**2 - 1)), [], []
    for _ in range(MOST):
        peaks.append(smooth.argmax(axis=1))
        heights.append(smooth.max(axis=1))
        smooth *= cosines[peaks[-1]] < np.cos(_APART)
    return vertices[np.transpose(peaks)], np.transpose(heights)


def links(position: Array, axis: Array) -> Array:
    """Return the pairs (L, 2) of components (M, 3) at neighbouring places that are of one tract.

    Each must be the other's closest match in axis at its place, and turn from it only a little.
    """
    places, place = np.unique(position, axis=0, return_inverse=True)
    pairs = cKDTree(position).query_pairs(1.8 * usual_gap(places), output_type="ndarray")
    angle = axes.angle(*axis[pairs.T])
    order = np.argsort(angle, kind="stable")
    pairs, place = pairs[order[angle[order] < _BEND]], place.ravel()
    for own, other in ((0, 1), (1, 0)):
        keys = pairs[:, own] * len(places) + place[pairs[:, other]]
        pairs = pairs[np.sort(np.unique(keys, return_index=True)[1])]
    return pairs.astype(np.int32)
