"""These compiled loops evaluate tract density maps, their derivatives and inner products.

Unless a function says otherwise, positions and the covariance's `radius` are in voxels.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, inlined

# The paper's covariance is not positive definite, and along an evenly sampled fibre it is all but
# singular. This much noise on each observation keeps the weights from oscillating.
NUGGET = 0.05


@inlined
def psi(square: float) -> float:
    """Return the covariance ψ = 2 r³ − 3 r² + 1 at `square` = r², with r in radii."""
    return 1 - square * (3 - 2 * np.sqrt(square)) if square < 1 else 0.0


@inlined
def _indices_near(x: float, radius: float, size: int) -> range:
    """Return the indices within `radius` of x, along an axis of `size` voxels."""
    return range(max(int(np.ceil(x - radius)), 0), min(int(np.floor(x + radius)) + 1, size))


@compiled
def _cholesky(points: Array) -> tuple[Array, Array]:
    """Return the Cholesky factor of one fibre's C_ff, and the first column in use in each row.

    A fibre that doubles back gets as much more noise as makes the matrix safely definite.
    """
    count = len(points)
    nugget = NUGGET
    first_column = np.arange(count)
    lower = np.empty((count, count))
    while True:
        for i in range(count):
            for j in range(i + 1):
                square = (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2
                value = psi(square + (points[i, 2] - points[j, 2]) ** 2)
                if value == 0 and j < first_column[i]:
                    continue
                first_column[i] = min(first_column[i], j)
                for k in range(max(first_column[i], first_column[j]), j):
                    value -= lower[i, k] * lower[j, k]
                lower[i, j] = value / lower[j, j] if j < i else np.sqrt(max(value + nugget, 0.0))
            if lower[i, i] ** 2 < 2 * NUGGET:
                break
        else:
            return lower, first_column
        nugget *= 2


@inlined
def _solve_lower(lower: Array, first_column: Array, values: Array, start: int) -> None:
    """Solve L x = `values` in place. The values before `start` must be zero."""
    for i in range(start, len(values)):
        for k in range(max(first_column[i], start), i):
            values[i] -= lower[i, k] * values[k]
        values[i] /= lower[i, i]


@inlined
def _solve_upper(lower: Array, first_column: Array, values: Array) -> None:
    """Solve Lᵀ x = `values` in place."""
    for i in range(len(values) - 1, -1, -1):
        values[i] /= lower[i, i]
        for k in range(first_column[i], i):
            values[k] -= lower[i, k] * values[i]


@compiled
def solve_weights(start: int, stop: int, points: Array, ends: Array, weights: Array) -> None:
    """Fill `weights` with each fibre's C_ff⁻¹ 1, for `points` in units of the radius."""
    for n in range(start, stop):
        lower, first_column = _cholesky(points[ends[n] : ends[n + 1]])
        line_weights = weights[ends[n] : ends[n + 1]]
        line_weights[:] = 1
        _solve_lower(lower, first_column, line_weights, 0)
        _solve_upper(lower, first_column, line_weights)


@compiled
def add_explained_variance(points: Array, ends: Array, radius: float, volume: Array) -> None:
    """Add each fibre's C_f(p)ᵀ C_ff⁻¹ C_f(p) to `volume`, but never more than the prior's 1."""
    last_link = np.full(volume.shape, -1, np.int32)
    for n in range(len(ends) - 1):
        line = points[ends[n] : ends[n + 1]]
        lower, first_column = _cholesky(line / radius)
        inverse = np.eye(len(line))
        for a in range(len(line)):
            _solve_lower(lower, first_column, inverse[a], a)
            _solve_upper(lower, first_column, inverse[a])
        # Each voxel keeps a linked list of the sites within a radius of it. A row of `links` holds
        # the previous link, the site and the voxel; `totals` holds the quadratic form so far.
        capacity = len(line) * int(2 * radius + 1) ** 3
        links = np.empty((capacity, 5), np.int32)
        values, totals = np.empty(capacity), np.empty(capacity)
        link_count = 0
        for a in range(len(line)):
            x, y, z = line[a]
            for i in _indices_near(x, radius, volume.shape[0]):
                for j in _indices_near(y, radius, volume.shape[1]):
                    for k in _indices_near(z, radius, volume.shape[2]):
                        value = psi(((i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2) / radius**2)
                        if value == 0:
                            continue
                        link = previous = last_link[i, j, k]
                        total = value**2 * inverse[a, a] + (totals[link] if link >= 0 else 0.0)
                        while link >= 0:
                            total += 2 * value * values[link] * inverse[a, links[link, 1]]
                            link = links[link, 0]
                        links[link_count, 0], links[link_count, 1] = previous, a
                        links[link_count, 2], links[link_count, 3], links[link_count, 4] = i, j, k
                        values[link_count], totals[link_count] = value, total
                        last_link[i, j, k] = link_count
                        link_count += 1
        for link in range(link_count):
            i, j, k = links[link, 2], links[link, 3], links[link, 4]
            if last_link[i, j, k] == link:
                volume[i, j, k] += min(totals[link], 1.0)
                last_link[i, j, k] = -1


@compiled
def splat(sites: Array, weights: Array, radius: float, volume: Array) -> None:
    """Add Σ weights ψ(p − sites) to `volume`."""
    scale = 1 / radius**2
    for n in range(len(sites)):
        x, y, z = sites[n, 0], sites[n, 1], sites[n, 2]
        for i in _indices_near(x, radius, volume.shape[0]):
            for j in _indices_near(y, radius, volume.shape[1]):
                square_xy = ((i - x) ** 2 + (j - y) ** 2) * scale
                if square_xy < 1:
                    for k in _indices_near(z, radius, volume.shape[2]):
                        volume[i, j, k] += weights[n] * psi(square_xy + (k - z) ** 2 * scale)


@compiled
def splat_gradient(
    start: int, stop: int, sites: Array, weights: Array, radius: float, volume: Array, out: Array
) -> None:
    """Fill `out` (S, 3) with the derivative of Σ volume · splat with respect to each site."""
    scale = 1 / radius**2
    for n in range(start, stop):
        x, y, z = sites[n, 0], sites[n, 1], sites[n, 2]
        u = v = w = 0.0
        for i in _indices_near(x, radius, volume.shape[0]):
            for j in _indices_near(y, radius, volume.shape[1]):
                square_xy = ((i - x) ** 2 + (j - y) ** 2) * scale
                if square_xy < 1:
                    row = 0.0
                    for k in _indices_near(z, radius, volume.shape[2]):
                        gap = 1 - np.sqrt(square_xy + (k - z) ** 2 * scale)
                        force = max(gap, 0.0) * volume[i, j, k]
                        row += force
                        w += force * (k - z)
                    u += row * (i - x)
                    v += row * (j - y)
        factor = 6 * scale * weights[n]
        out[n, 0], out[n, 1], out[n, 2] = factor * u, factor * v, factor * w


@inlined
def overlap(gap: float) -> float:
    """Return ∫ ψ(|p|) ψ(|p − g|) dp in closed form, for |g| = `gap` up to 2 radii."""
    if gap >= 1:
        polynomial = 12 + gap * (-4 + gap * (213 + gap * (144 + gap * 32)))
        return np.pi * (gap - 2) ** 6 * polynomial / (25200 * gap)
    tail = -1 / 10 + gap * (-4 / 105 + gap * (9 / 560 + gap * (1 / 105 - gap * 2 / 525)))
    return np.pi * (38 / 315 + gap**2 * (-8 / 35 + gap**2 * (6 / 25 + gap * tail)))


@compiled
def inner(
    start: int,
    stop: int,
    sites: Array,
    weights: Array,
    other_sites: Array,
    other_weights: Array,
    cube_starts: Array,
) -> float:
    """Return the inner product of two maps (equation 3), with all lengths in radii.

    `other_sites` are sorted by the unit cube that they lie in, and `cube_starts` (X, Y, Z) holds
    the index of each cube's first site.
    """
    total = 0.0
    for n in range(start, stop):
        x, y, z = sites[n, 0], sites[n, 1], sites[n, 2]
        for i in range(int(x) - 2, int(x) + 3):
            for j in range(int(y) - 2, int(y) + 3):
                for m in range(cube_starts[i, j, int(z) - 2], cube_starts[i, j, int(z) + 3]):
                    square = (x - other_sites[m, 0]) ** 2 + (y - other_sites[m, 1]) ** 2
                    square += (z - other_sites[m, 2]) ** 2
                    if square < 4:
                        total += weights[n] * other_weights[m] * overlap(np.sqrt(square))
    return total
