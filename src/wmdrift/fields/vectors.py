"""Vector fields (X, Y, Z, 3) whose values are in voxels of their own grid.

They are read trilinearly, and their edge values continue outwards.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, inlined
from wmdrift.fields import trilinear

Node = tuple[int, int, int]
_NEIGHBOURS = ((0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))


@inlined
def cell(x: float, size: int) -> tuple[int, int, float, float]:
    """Return the nodes on each side of x, its share of the way, and 0 beyond the grid or else 1."""
    held = min(max(x, 0.0), size - 1.0)
    low = max(min(int(held), size - 2), 0)
    return low, min(low + 1, size - 1), held - low, 1.0 if held == x else 0.0


@inlined
def read_slope(field: Array, x: float, y: float, z: float, out: Array) -> None:
    """Put each component's derivatives, and then its value, in a row of `out` (3, 4)."""
    i, i1, a, in_x = cell(x, field.shape[0])
    j, j1, b, in_y = cell(y, field.shape[1])
    k, k1, c, in_z = cell(z, field.shape[2])
    for d in range(3):
        f00, f01, f10, f11 = (
            field[i, j, k, d],
            field[i, j1, k, d],
            field[i1, j, k, d],
            field[i1, j1, k, d],
        )
        g00, g01 = field[i, j, k1, d] - f00, field[i, j1, k1, d] - f01
        g10, g11 = field[i1, j, k1, d] - f10, field[i1, j1, k1, d] - f11
        h0, h1 = f00 + c * g00, f10 + c * g10
        rise0, rise1 = f01 + c * g01 - h0, f11 + c * g11 - h1
        low, high = h0 + b * rise0, h1 + b * rise1
        out[d, 0] = (high - low) * in_x
        out[d, 1] = (rise0 + a * (rise1 - rise0)) * in_y
        out[d, 2] = ((1 - a) * (g00 + b * (g01 - g00)) + a * (g10 + b * (g11 - g10))) * in_z
        out[d, 3] = low + a * (high - low)


@inlined
def determinant(m: Array) -> float:
    return (
        m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
        - m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0])
        + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
    )


@inlined
def solve(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return m⁻¹ (x, y, z), for the first three columns of m."""
    a, b, c = m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1], y * m[2, 2] - m[1, 2] * z, y * m[2, 1]
    c, d, e = c - m[1, 1] * z, m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0], m[1, 0] * z - y * m[2, 0]
    f = m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0]
    scale = 1 / (m[0, 0] * a - m[0, 1] * d + m[0, 2] * f)
    return (
        scale * (x * a - m[0, 1] * b + m[0, 2] * c),
        scale * (m[0, 0] * b - x * d + m[0, 2] * e),
        scale * (-m[0, 0] * c - m[0, 1] * e + x * f),
    )


def compose(first: Array, second: Array) -> Array:
    """Return the displacement that applies `first` and then `second`."""
    out = np.empty_like(first)
    in_ranges(_compose, len(first), first, np.ascontiguousarray(second), out)
    return out


@compiled
def _compose(start: int, stop: int, first: Array, second: Array, out: Array) -> None:
    flat, shape = second.reshape(-1), second.shape
    for i in range(start, stop):
        for j in range(first.shape[1]):
            for k in range(first.shape[2]):
                x, y, z = first[i, j, k, 0], first[i, j, k, 1], first[i, j, k, 2]
                if x == 0 and y == 0 and z == 0:
                    for d in range(3):
                        out[i, j, k, d] = second[i, j, k, d]
                else:
                    at = trilinear.clamped((i + x, j + y, k + z), shape)
                    corner, way = trilinear.cell_at(at, shape)
                    for d in range(3):
                        out[i, j, k, d] = first[i, j, k, d] + trilinear.read(flat, corner, way, d)


def exponential(velocity: Array, squarings: int = 4) -> Array:
    """Return the displacement after unit time in a stationary flow, by scaling and squaring."""
    field = velocity / 2**squarings
    for _ in range(squarings):
        field = compose(field, field)
    return field


def volume_range(field: Array) -> tuple[Array, Array]:
    """Return the least and greatest Jacobian determinant (X, Y, Z) of the cells at each node.

    The determinant by central differences is the mean of those, so it lies between them.
    """
    out = np.empty((2, *field.shape[:3]), np.float32)
    in_ranges(_volume_range, len(field), field, out)
    return out[0], out[1]


@inlined
def _range_at(field: Array, i: int, j: int, k: int, edge: Array) -> tuple[float, float]:
    nx, ny, nz = field.shape[:3]
    for side in range(2):
        p, q = max(min(i - side, nx - 2), 0), max(min(j - side, ny - 2), 0)
        r = max(min(k - side, nz - 2), 0)
        for d in range(3):
            edge[0, side, d] = field[min(p + 1, nx - 1), j, k, d] - field[p, j, k, d]
            edge[1, side, d] = field[i, min(q + 1, ny - 1), k, d] - field[i, q, k, d]
            edge[2, side, d] = field[i, j, min(r + 1, nz - 1), d] - field[i, j, r, d]
        for d in range(3):
            edge[d, side, d] += 1
    least, most = np.inf, -np.inf
    for a in range(2):
        for b in range(2):
            x = edge[0, a, 1] * edge[1, b, 2] - edge[0, a, 2] * edge[1, b, 1]
            y = edge[0, a, 2] * edge[1, b, 0] - edge[0, a, 0] * edge[1, b, 2]
            z = edge[0, a, 0] * edge[1, b, 1] - edge[0, a, 1] * edge[1, b, 0]
            for c in range(2):
                volume = x * edge[2, c, 0] + y * edge[2, c, 1] + z * edge[2, c, 2]
                least, most = min(least, volume), max(most, volume)
    return least, most


@compiled
def _volume_range(start: int, stop: int, field: Array, out: Array) -> None:
    edge = np.empty((3, 2, 3))
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                out[0, i, j, k], out[1, i, j, k] = _range_at(field, i, j, k, edge)


def relax(field: Array, least: float, most: float, sweeps: int = 60) -> bool:
    """Smooth a field in place, only where a determinant is out of range; say if none is left."""
    low, high = volume_range(field)
    nodes = np.argwhere(~((low >= least) & (high <= most)))
    return bool(_relax(field, np.ascontiguousarray(nodes), least, most, sweeps))


@compiled
def _relax(field: Array, nodes: Array, least: float, most: float, sweeps: int) -> bool:
    shape, edge = field.shape[:3], np.empty((3, 2, 3))
    faulty = [(i, j, k) for i, j, k in nodes]
    seen = np.zeros(shape, np.int32)
    for sweep in range(sweeps):
        if not len(faulty):
            break
        moved = _grown(faulty, seen, 3 * sweep + 1)
        if sweep > sweeps // 4:
            moved = _grown(moved, seen, 3 * sweep + 2)
        for i, j, k in moved:
            for d in range(3):
                total = field[max(i - 1, 0), j, k, d] + field[min(i + 1, shape[0] - 1), j, k, d]
                total += field[i, max(j - 1, 0), k, d] + field[i, min(j + 1, shape[1] - 1), k, d]
                total += field[i, j, max(k - 1, 0), d] + field[i, j, min(k + 1, shape[2] - 1), d]
                field[i, j, k, d] += 0.5 * (total / 6 - field[i, j, k, d])
        faulty.clear()
        for i, j, k in _grown(moved, seen, 3 * sweep + 3):
            low, high = _range_at(field, i, j, k, edge)
            if not (low >= least and high <= most):
                faulty.append((i, j, k))
    return not len(faulty)


@compiled
def _grown(nodes: list[Node], seen: Array, mark: int) -> list[Node]:
    """Return the nodes and their six neighbours, once each; `mark` must be new to `seen`."""
    grown = nodes[:0]
    for i, j, k in nodes:
        for a, b, c in _NEIGHBOURS:
            p, q, r = i + a, j + b, k + c
            inside = 0 <= p < seen.shape[0] and 0 <= q < seen.shape[1] and 0 <= r < seen.shape[2]
            if inside and seen[p, q, r] != mark:
                seen[p, q, r] = mark
                grown.append((p, q, r))
    return grown


def preimage(field: Array, beyond: Array, wanted: Array, guess: Array, tolerance: float) -> Array:
    """Solve x + field(x) = wanted (N, 3) by damped Newton steps; where none solves it, come near.

    Outside the grid, the field also grows by `beyond` (3, 3) times the step from its edge.
    """
    wanted, beyond = np.ascontiguousarray(wanted, float), np.ascontiguousarray(beyond, float)
    field = np.ascontiguousarray(field)

    def solved(targets: Array, start: Array) -> tuple[Array, Array]:
        found, miss = np.array(start, float, order="C"), np.zeros((len(start), 3))
        in_ranges(_preimage, len(found), field, beyond, targets, found, miss, tolerance)
        return found, miss

    found, miss = solved(wanted, guess)
    stuck = np.flatnonzero(np.einsum("na,na->n", miss, miss) > tolerance**2)
    if len(stuck):  # on a crease between cells: walk there in short legs from the guess instead
        walked, gap = guess[stuck], np.zeros((len(stuck), 3))
        in_ranges(_preimage, len(stuck), field, beyond, wanted[stuck], walked * 1.0, gap, np.inf)
        for left in np.linspace(1, 0, 25)[1:]:
            walked, still = solved(wanted[stuck] - left * gap, walked)
        better = np.linalg.norm(still, axis=1) < np.linalg.norm(miss[stuck], axis=1)
        found[stuck[better]] = walked[better]
    return found


@compiled
def _preimage(
    start: int,
    stop: int,
    field: Array,
    beyond: Array,
    wanted: Array,
    found: Array,
    left: Array,
    limit: float,
) -> None:
    slope, trial, usual = np.empty((3, 4)), np.empty(3), beyond + np.eye(3)
    for n in range(start, stop):
        best, damping, u, v, w = np.inf, 1.0, 0.0, 0.0, 0.0
        if not np.isfinite(found[n, 0] + found[n, 1] + found[n, 2]):
            continue
        for _ in range(60):
            trial[0], trial[1] = found[n, 0] + damping * u, found[n, 1] + damping * v
            trial[2] = found[n, 2] + damping * w
            read_slope(field, trial[0], trial[1], trial[2], slope)
            for a in range(3):
                outside = trial[a] - min(max(trial[a], 0.0), field.shape[a] - 1.0)
                if outside:
                    for d in range(3):
                        slope[d, 3] += beyond[d, a] * outside
                        slope[d, a] = beyond[d, a]
                slope[a, a] += 1
            x, y = wanted[n, 0] - trial[0] - slope[0, 3], wanted[n, 1] - trial[1] - slope[1, 3]
            z = wanted[n, 2] - trial[2] - slope[2, 3]
            miss = x * x + y * y + z * z
            if miss < best:
                found[n, 0], found[n, 1], found[n, 2] = trial[0], trial[1], trial[2]
                left[n, 0], left[n, 1], left[n, 2] = x, y, z
                best, damping = miss, min(2 * damping, 1.0)
                if miss <= limit * limit:
                    break
                regular = determinant(slope) / determinant(usual) > 0.01
                u, v, w = solve(slope, x, y, z) if regular else solve(usual, x, y, z)
            else:
                damping /= 2
