"""Compose, invert and unfold vector fields (X, Y, Z, 3) that are in voxels of their own grid.

They are interpolated trilinearly, and their edge values continue outwards. A node is a voxel
centre, and a cell is the box between eight nodes.
"""

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.parallel import compiled, in_ranges, inlined
from wmdrift.fields import trilinear

Node = tuple[int, int, int]
_NEIGHBOURS = ((0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))


@inlined
def cell(x: float, size: int) -> tuple[int, int, float, float]:
    """Return the nodes below and above index x on one axis, and x's fraction of the way between.

    The fourth value is 1 if x is within the grid, and otherwise 0.
    """
    clamped = min(max(x, 0.0), size - 1.0)
    low = max(min(int(clamped), size - 2), 0)
    return low, min(low + 1, size - 1), clamped - low, 1.0 if clamped == x else 0.0


@inlined
def read_slope(field: Array, x: float, y: float, z: float, out: Array) -> None:
    """Interpolate a field and its derivatives at the index (x, y, z), into `out` (3, 4).

    Row d holds component d's three derivatives, and then its value.
    """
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
    """Return the determinant of the first three columns of m."""
    return (
        m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
        - m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0])
        + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
    )


@inlined
def solve(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return m⁻¹ (x, y, z) by Cramer's rule, for the first three columns of m."""
    a = m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1]
    b = y * m[2, 2] - m[1, 2] * z
    c = y * m[2, 1] - m[1, 1] * z
    d = m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0]
    e = m[1, 0] * z - y * m[2, 0]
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
    """Put first(x) + second(x + first(x)) in `out`, for the planes from `start` to `stop`."""
    flat, shape = second.reshape(-1), second.shape
    for i in range(start, stop):
        for j in range(first.shape[1]):
            for k in range(first.shape[2]):
                x, y, z = first[i, j, k, 0], first[i, j, k, 1], first[i, j, k, 2]
                if x == 0 and y == 0 and z == 0:
                    for d in range(3):
                        out[i, j, k, d] = second[i, j, k, d]
                else:
                    index = trilinear.clamped((i + x, j + y, k + z), shape)
                    voxels, fractions = trilinear.cell_at(index, shape)
                    for d in range(3):
                        out[i, j, k, d] = first[i, j, k, d] + trilinear.read(
                            flat, voxels, fractions, d
                        )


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
def _volume_range_at(field: Array, i: int, j: int, k: int, edge: Array) -> tuple[float, float]:
    """Return the least and greatest Jacobian determinant of the eight cells that meet at a node.

    Each comes from one-sided differences at the node. `edge` (3, 2, 3) is scratch space for the
    mapped edges, by axis, side and component.
    """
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
    """Put the least determinants in `out[0]` and the greatest in `out[1]`, for some planes."""
    edge = np.empty((3, 2, 3))
    for i in range(start, stop):
        for j in range(field.shape[1]):
            for k in range(field.shape[2]):
                out[0, i, j, k], out[1, i, j, k] = _volume_range_at(field, i, j, k, edge)


def relax(field: Array, least: float, most: float, sweeps: int = 60) -> bool:
    """Smooth a field in place where a Jacobian determinant is outside `least` to `most`.

    Return whether all determinants are within that range after at most `sweeps` passes.
    """
    low, high = volume_range(field)
    nodes = np.argwhere(~((low >= least) & (high <= most)))
    return bool(_relax(field, np.ascontiguousarray(nodes), least, most, sweeps))


@compiled
def _relax(field: Array, nodes: Array, least: float, most: float, sweeps: int) -> bool:
    """Smooth a field around the faulty `nodes` (N, 3), and return whether no fault remains.

    Each sweep moves the faulty nodes and their neighbours halfway to the mean of their six
    neighbours. After a quarter of the sweeps, one more layer of neighbours moves too.
    """
    shape = field.shape[:3]
    edge = np.empty((3, 2, 3))
    faulty = [(i, j, k) for i, j, k in nodes]
    marks = np.zeros(shape, np.int32)
    for sweep in range(sweeps):
        if not len(faulty):
            break
        to_smooth = _with_neighbours(faulty, marks, 3 * sweep + 1)
        if sweep > sweeps // 4:
            to_smooth = _with_neighbours(to_smooth, marks, 3 * sweep + 2)
        for i, j, k in to_smooth:
            for d in range(3):
                total = field[max(i - 1, 0), j, k, d] + field[min(i + 1, shape[0] - 1), j, k, d]
                total += field[i, max(j - 1, 0), k, d] + field[i, min(j + 1, shape[1] - 1), k, d]
                total += field[i, j, max(k - 1, 0), d] + field[i, j, min(k + 1, shape[2] - 1), d]
                field[i, j, k, d] += 0.5 * (total / 6 - field[i, j, k, d])
        faulty.clear()
        for i, j, k in _with_neighbours(to_smooth, marks, 3 * sweep + 3):
            low, high = _volume_range_at(field, i, j, k, edge)
            if not (low >= least and high <= most):
                faulty.append((i, j, k))
    return not len(faulty)


@compiled
def _with_neighbours(nodes: list[Node], marks: Array, mark: int) -> list[Node]:
    """Return the nodes and their six neighbours, once each.

    Each is flagged with `mark` in `marks` (X, Y, Z), which must not hold that value yet.
    """
    grown = nodes[:0]
    for i, j, k in nodes:
        for a, b, c in _NEIGHBOURS:
            p, q, r = i + a, j + b, k + c
            inside = 0 <= p < marks.shape[0] and 0 <= q < marks.shape[1] and 0 <= r < marks.shape[2]
            if inside and marks[p, q, r] != mark:
                marks[p, q, r] = mark
                grown.append((p, q, r))
    return grown


def preimage(
    field: Array, outer_slope: Array, targets: Array, guess: Array, tolerance: float
) -> Array:
    """Return the x (N, 3) that solve x + field(x) = `targets`, by damped Newton steps.

    Everything is in voxels. Where no x comes within `tolerance`, the best that was reached is
    returned. Beyond the grid, the field changes by `outer_slope` (3, 3) per voxel from its edge.
    """
    targets = np.ascontiguousarray(targets, float)
    outer_slope = np.ascontiguousarray(outer_slope, float)
    field = np.ascontiguousarray(field)

    def newton(goals: Array, start: Array, limit: float) -> tuple[Array, Array]:
        """Return the solutions from `start`, and their residuals."""
        x = np.array(start, float, order="C")
        residual = np.zeros((len(start), 3))
        in_ranges(_preimage, len(x), field, outer_slope, goals, x, residual, limit)
        return x, residual

    solution, residual = newton(targets, guess, tolerance)
    stuck = np.flatnonzero(np.einsum("na,na->n", residual, residual) > tolerance**2)
    if len(stuck):
        # Newton's method can stall on a crease between cells. Start again from the guess, and move
        # the goal in short steps from the guess's image to the target.
        retry = guess[stuck]
        _, initial_residual = newton(targets[stuck], retry, np.inf)  # takes no step
        for remaining in np.linspace(1, 0, 25)[1:]:
            goals = targets[stuck] - remaining * initial_residual
            retry, retry_residual = newton(goals, retry, tolerance)
        better = np.linalg.norm(retry_residual, axis=1) < np.linalg.norm(residual[stuck], axis=1)
        solution[stuck[better]] = retry[better]
    return solution


@compiled
def _preimage(
    start: int,
    stop: int,
    field: Array,
    outer_slope: Array,
    targets: Array,
    solution: Array,
    residual: Array,
    tolerance: float,
) -> None:
    """Improve the rows of `solution` from `start` to `stop` in place, and store their `residual`.

    A step that does not reduce the residual is halved. Where the Jacobian is nearly singular or
    folded, the overall trend I + `outer_slope` is used in its place.
    """
    slope = np.empty((3, 4))  # the map's Jacobian, and then the field's value
    trial = np.empty(3)
    trend = outer_slope + np.eye(3)
    for n in range(start, stop):
        least_error = np.inf
        damping = 1.0
        u, v, w = 0.0, 0.0, 0.0  # the Newton step
        if not np.isfinite(solution[n, 0] + solution[n, 1] + solution[n, 2]):
            continue
        for _ in range(60):
            trial[0] = solution[n, 0] + damping * u
            trial[1] = solution[n, 1] + damping * v
            trial[2] = solution[n, 2] + damping * w
            read_slope(field, trial[0], trial[1], trial[2], slope)
            for a in range(3):
                outside = trial[a] - min(max(trial[a], 0.0), field.shape[a] - 1.0)
                if outside:
                    for d in range(3):
                        slope[d, 3] += outer_slope[d, a] * outside
                        slope[d, a] = outer_slope[d, a]
                slope[a, a] += 1
            x = targets[n, 0] - trial[0] - slope[0, 3]
            y = targets[n, 1] - trial[1] - slope[1, 3]
            z = targets[n, 2] - trial[2] - slope[2, 3]
            squared_error = x * x + y * y + z * z
            if squared_error < least_error:
                solution[n, 0], solution[n, 1], solution[n, 2] = trial[0], trial[1], trial[2]
                residual[n, 0], residual[n, 1], residual[n, 2] = x, y, z
                least_error = squared_error
                damping = min(2 * damping, 1.0)
                if squared_error <= tolerance * tolerance:
                    break
                regular = determinant(slope) / determinant(trend) > 0.01
                u, v, w = solve(slope, x, y, z) if regular else solve(trend, x, y, z)
            else:
                damping /= 2
