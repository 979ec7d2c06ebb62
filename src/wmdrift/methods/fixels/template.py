"""Building the template, by fitting a mixture of places and axes to a cohort's aligned fibres.

As in Ravikumar et al. 2019, a component is a distribution over position times a Watson
distribution over axes. Here the positions are Gaussians on a lattice, and up to three components
share each place, so tracts that cross there have one each. Fibres count by their density, and
those that belong to no tract are assigned to a uniform component.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.points import usual_gap
from wmdrift.methods.fixels.deconvolution import hemisphere
from wmdrift.methods.fixels.lobes import MAX_FIBRES
from wmdrift.methods.hdmm.densities import concentration, watson_log_peak

_START_KAPPA = 25.0  # a spread of about 12°
_KAPPA_RANGE = 12.0, 60.0  # a broader component would straddle two tracts
_MIN_SEPARATION = np.radians(28)  # the least angle between two components at one place
_MAX_BEND = np.radians(22)  # the most by which a tract turns between neighbouring places
_ITERATIONS = 5  # of EM, before each of the two times that components are dropped
_CHUNK = 4000  # places


def axis_histogram(axis: Array, spread: Array, density: Array) -> sparse.csr_array:
    """Return a histogram (N, 362) of one participant's fibre `density` (N, F) over the axes.

    `axis` and `spread` (N, F, 3) are as `lobes.split` gives them. Each fibre counts as two halves,
    one to either side by its spread, so that a lobe in which two tracts have merged supports both.
    """
    place, fibre = np.nonzero(density > 0)
    axis, spread = axis[place, fibre], spread[place, fibre]
    vertices = hemisphere().vertices
    angle = np.linalg.norm(spread, axis=1, keepdims=True)
    halves = [np.cos(angle) * axis + side * np.sinc(angle / np.pi) * spread for side in (1, -1)]
    nearest = cKDTree(np.vstack([vertices, -vertices])).query(np.vstack(halves))[1] % len(vertices)
    entries = np.tile(density[place, fibre] / 2, 2), (np.tile(place, 2), nearest)
    return sparse.csr_array(entries, shape=(len(density), len(vertices)), dtype=np.float32)


def fit(places: Array, fibres: sparse.csr_array, least_density: float) -> tuple[Array, Array]:
    """Return the components' axes (N, 3, 3) at places (N, 3), and each iteration's mean turn.

    `fibres` (N, 362) is the cohort's mean of `axis_histogram`, which is first smoothed over
    neighbouring places. A component whose density is below `least_density` is dropped. At each
    place, the densest component comes first and an absent one is NaN. The turns are in degrees.
    """
    gap = usual_gap(places)
    tree = cKDTree(places)
    pairs = tree.sparse_distance_matrix(tree, 1.1 * gap, output_type="ndarray")
    weights = sparse.csr_array((np.exp(-2 * (pairs["v"] / gap) ** 2), (pairs["i"], pairs["j"])))
    weights = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
    starts = range(0, len(places), _CHUNK)
    parts = [
        _fit_chunk((weights[n : n + _CHUNK] @ fibres).toarray(), least_density) for n in starts
    ]
    axis, density, turns = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-density, axis=1)
    axis[density == 0] = np.nan
    return np.take_along_axis(axis, order[..., None], 1), np.degrees(turns.mean(axis=0))


def _fit_chunk(mass: Array, least_density: float) -> tuple[Array, Array, Array]:
    """Fit the components by EM to the `mass` (N, 362) of fibres at each of some places.

    Twice, components that lie too close together are merged, and those with too little density are
    dropped. Return the axes (N, 3, 3) and densities (N, 3), and the angle (N, iterations) by which
    each iteration turned the first component.
    """
    vertices = hemisphere().vertices.astype(np.float32)
    mass = mass.astype(np.float32)
    axis, density = _initial_components(mass)
    turns = []
    kappa = np.full(density.shape, _START_KAPPA)
    uniform = 0.1 * mass.sum(axis=1, keepdims=True)
    for threshold in (least_density / 2, least_density):
        for _ in range(_ITERATIONS):
            peak = (density * np.exp(watson_log_peak(kappa)))[..., None].astype(np.float32)
            cos_squared = (axis.astype(np.float32) @ vertices.T) ** 2
            watson = peak * np.exp(kappa[..., None].astype(np.float32) * (cos_squared - 1))
            # A component's share of the mass at a vertex is its `watson` times this ratio.
            mass_ratio = mass / (watson.sum(axis=1) + uniform + np.float32(1e-9))
            scatter = (watson * mass_ratio[:, None]) @ axes.dyad(vertices)
            eigenvalues, eigenvectors = np.linalg.eigh(axes.unpack(scatter))
            turn = axes.angle(axis[:, 0], eigenvectors[:, 0, :, 2])
            turns.append(np.where(density[:, 0] > 0, turn, 0))
            axis = eigenvectors[..., 2]
            density = eigenvalues.sum(axis=2)
            mean_cos_squared = eigenvalues[..., 2] / np.maximum(density, 1e-9)
            kappa = concentration(mean_cos_squared).clip(*_KAPPA_RANGE)
            uniform = uniform * mass_ratio.sum(axis=1, keepdims=True)
        for a, b in combinations(range(MAX_FIBRES), 2):
            close = np.flatnonzero(axes.angle(axis[:, a], axis[:, b]) < _MIN_SEPARATION)
            weaker = np.where(density[close, a] < density[close, b], a, b)
            stronger = np.where(weaker == a, b, a)
            density[close, stronger] += density[close, weaker]
            density[close, weaker] = 0
        density[density < threshold] = 0
    return axis, density, np.transpose(turns)


def _initial_components(mass: Array) -> tuple[Array, Array]:
    """Return the axes (N, 3, 3) and heights (N, 3) of the highest separate peaks of `mass`."""
    vertices = hemisphere().vertices
    cosines = np.abs(vertices @ vertices.T).astype(np.float32)
    smooth = mass @ np.exp(2 * _START_KAPPA * (cosines**2 - 1))
    peaks, heights = [], []
    for _ in range(MAX_FIBRES):
        peaks.append(smooth.argmax(axis=1))
        heights.append(smooth.max(axis=1))
        # The next peak must lie well apart from this one.
        smooth *= cosines[peaks[-1]] < np.cos(_MIN_SEPARATION)
    return vertices[np.transpose(peaks)], np.transpose(heights)


def links(position: Array, axis: Array) -> Array:
    """Return the pairs (L, 2) of components (M, 3) at neighbouring places that are of one tract.

    Each must be the other's closest match in axis at its place, and turn from it only a little.
    """
    places, place = np.unique(position, axis=0, return_inverse=True)
    pairs = cKDTree(position).query_pairs(1.8 * usual_gap(places), output_type="ndarray")
    angle = axes.angle(*axis[pairs.T])
    order = np.argsort(angle, kind="stable")
    pairs = pairs[order[angle[order] < _MAX_BEND]]
    place = place.ravel()
    # For each component and neighbouring place, keep the first pair, which has the least angle.
    for end, far_end in ((0, 1), (1, 0)):
        keys = pairs[:, end] * len(places) + place[pairs[:, far_end]]
        pairs = pairs[np.sort(np.unique(keys, return_index=True)[1])]
    return pairs.astype(np.int32)
