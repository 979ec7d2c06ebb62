"""This computes normalised mutual information over position and direction (equations 3.8 to 3.19).

A profile of order 4 is held as a quartic: a homogeneous polynomial of the direction, with 15 terms.
"""

from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import compiled, in_ranges, inlined
from wmdrift.fields import channels, lanes, sphere
from wmdrift.fields.channels import Channels, cubic_matrix
from wmdrift.fields.fibres import Fibres
from wmdrift.fields.information import normalised_mutual_information
from wmdrift.fields.matching import Cost, Samples
from wmdrift.methods.lor import profiles

DIRECTIONS = 16  # as many as determine a profile of order 4
_FINE = 2  # the fixed scan is binned this much finer, and its Parzen window applied afterwards
_PARTS = 4  # ranges of samples that are summed apart


def scale_space(image: Image, sigma: float, kappa: float, sharp: float = 0.0) -> Channels:
    """Return I_σκ of equation 3.5 as a quartic at each point, scaled to run from 0 to about 1.

    `sigma` is the spatial blur in mm, and `kappa` the Watson kernel's concentration. `sharp` is the
    share of the interpolating spline's own blur that is undone.
    """
    in_brain = image.data[image.data[..., 0] > 0] * profiles.watson(kappa)
    subset = in_brain[:: len(in_brain) // 5000 + 1]
    highest = np.quantile(subset @ sphere.harmonics(sphere.even_directions(16)).T, 0.998)
    matrix = (sphere.to_quartic() * profiles.watson(kappa) / highest).astype(np.float32)
    quartics = (image.data.reshape(-1, 15) @ matrix.T).reshape(*image.grid.shape, 1, 15)
    return Channels.of(Image(quartics, image.affine), sigma, sharp)


class MutualInformation:
    """Compares `moving` with `fixed`, both from `scale_space`, by their NMI at some samples.

    The joint histogram has `bins` a side, and a cubic B-spline as its Parzen window.
    """

    def __init__(self, fixed: Channels, moving: Channels, samples: Samples, bins: int) -> None:
        directions = sphere.even_directions(DIRECTIONS)
        quartics = np.nan_to_num(fixed(samples.points)[:, 0, :15])
        self._fibres = Fibres.of(quartics @ np.linalg.inv(sphere.to_quartic()).T)
        values = quartics @ sphere.monomials(directions).T.astype(np.float32)
        values = values.clip(0, 1)  # the compiled loops index by these, unchecked
        self._fixed_bins = np.round(values * (bins - 3) * _FINE).astype(np.int32)
        fine_centres = np.arange((bins - 3) * _FINE + 1) / _FINE + 1
        self._window = cubic_matrix(fine_centres, bins).astype(float)
        self._moving = moving.parts
        self._directions = np.ascontiguousarray(directions.T, np.float32)

    def __call__(self, weights: Array) -> Cost:
        """Return the cost −NMI as a function of a map's local form, for sample weights (N,)."""
        count = len(weights)
        fine_bins, bins = self._window.shape

        def cost(local: Array) -> tuple[float, Array]:
            arguments = (self._moving, self._directions, self._fixed_bins, weights, local)
            histograms = in_ranges(_histogram, count, *arguments, fine_bins, bins, parts=_PARTS)
            counts = np.sum(histograms, axis=0)
            total = DIRECTIONS * weights.sum(dtype=float) + 1e-30
            value, slope = normalised_mutual_information(self._window.T @ counts[:, :bins] / total)
            bin_gradient = np.zeros((fine_bins, bins + 1), np.float32)
            bin_gradient[:, :bins] = self._window @ slope / -total
            gradient = np.empty_like(local)
            in_ranges(_gradient, count, *arguments, bin_gradient, gradient, parts=_PARTS)
            return -value, gradient

        return self._fibres.turning(cost)


@inlined
def _mapped_directions(local: Array, n: int, directions: Array, d: int) -> Any:
    """Return V = J v for sixteen directions, and 1 / |V|²."""
    u, v = lanes.load(directions, 0, d), lanes.load(directions, 1, d)
    w = lanes.load(directions, 2, d)
    x = u * local[0, 0, n] + v * local[0, 1, n] + w * local[0, 2, n]
    y = u * local[1, 0, n] + v * local[1, 1, n] + w * local[1, 2, n]
    z = u * local[2, 0, n] + v * local[2, 1, n] + w * local[2, 2, n]
    return x, y, z, 1 / (x * x + y * y + z * z + 1e-12)


@inlined
def _quadratic_factors(c: Array, r: int, x: Any, y: Any, z: Any) -> Any:
    """Return P, Q and R, where the quartic in row r of `c` is x² P + y² Q + z² R."""
    xx, yy, zz, xy, xz, yz = x * x, y * y, z * z, x * y, x * z, y * z
    return (
        xx * c[r, 0] + xy * c[r, 1] + xz * c[r, 2] + yy * c[r, 3] + yz * c[r, 4] + zz * c[r, 5],
        xy * c[r, 6] + xz * c[r, 7] + yy * c[r, 8] + yz * c[r, 9] + zz * c[r, 10],
        xy * c[r, 11] + xz * c[r, 12] + yz * c[r, 13] + zz * c[r, 14],
    )


@inlined
def _quartic(c: Array, r: int, x: Any, y: Any, z: Any) -> Any:
    """Return the value at (x, y, z) of the quartic whose coefficients are row r of `c`."""
    p, q, s = _quadratic_factors(c, r, x, y, z)
    return x * x * p + y * y * q + z * z * s


@inlined
def _quartic_gradient(c: Array, x: Any, y: Any, z: Any) -> Any:
    """Return the gradient at (x, y, z) of the quartic whose coefficients are row 0 of `c`."""
    p, q, s = _quadratic_factors(c, 0, x, y, z)
    xx, yy, zz, x2, y2, z2 = x * x, y * y, z * z, x + x, y + y, z + z
    along_x = xx * (x2 * c[0, 0] + y * c[0, 1] + z * c[0, 2]) + yy * (y * c[0, 6] + z * c[0, 7])
    along_y = xx * (x * c[0, 1] + y2 * c[0, 3] + z * c[0, 4]) + zz * (x * c[0, 11] + z * c[0, 13])
    along_z = xx * (x * c[0, 2] + y * c[0, 4] + z2 * c[0, 5]) + z2 * s
    along_z += yy * (x * c[0, 7] + y * c[0, 9] + z2 * c[0, 10])
    return (
        along_x + x2 * p + zz * (y * c[0, 11] + z * c[0, 12]),
        along_y + y2 * q + yy * (x * c[0, 6] + y2 * c[0, 8] + z * c[0, 9]),
        along_z + zz * (x * c[0, 12] + y * c[0, 13] + z2 * c[0, 14]),
    )


@compiled
def _histogram(
    start: int,
    stop: int,
    moving: Any,
    directions: Array,
    fixed_bins: Array,
    weights: Array,
    local: Array,
    fine_bins: int,
    bins: int,
) -> Array:
    """Return the joint histogram (fine_bins, bins + 1), windowed on the moving side.

    `fixed_bins` (N, 16) holds the fixed scan's fine bin for each sample and direction.
    """
    counts = np.zeros((fine_bins, bins + 1))
    spline = np.empty((3, 8), np.float32)
    work = np.empty((2, lanes.WIDTH), np.float32)  # the moving quartic, and its values in bins
    for n in range(start, stop):
        if weights[n] == 0:
            continue
        first_row = channels.locate(moving, local[0, 3, n], local[1, 3, n], local[2, 3, n], spline)
        lanes.store(work, 0, 0, channels.read(moving, first_row, spline, 0)[0])
        for d in range(0, fixed_bins.shape[1], lanes.WIDTH):
            x, y, z, inverse = _mapped_directions(local, n, directions, d)
            lanes.store(work, 1, 0, _quartic(work, 0, x, y, z) * inverse * inverse * (bins - 3))
            for lane in range(lanes.WIDTH):
                position = min(work[1, lane], bins - 3.0) if work[1, lane] > 0 else 0.0
                low = int(position)
                row = fixed_bins[n, d + lane]
                weight = weights[n]
                t = position - low
                s = 1 - t
                counts[row, low] += weight * (s * s * s * (1 / 6))
                counts[row, low + 1] += weight * (2 / 3 - t * t * (1 - t * 0.5))
                counts[row, low + 2] += weight * (2 / 3 - s * s * (1 - s * 0.5))
                counts[row, low + 3] += weight * (t * t * t * (1 / 6))
    return counts


@compiled
def _gradient(
    start: int,
    stop: int,
    moving: Any,
    directions: Array,
    fixed_bins: Array,
    weights: Array,
    local: Array,
    bin_gradient: Array,
    out: Array,
) -> None:
    """Fill `out` (3, 4, N) with the cost's derivative with respect to each sample's local form.

    `bin_gradient` is the cost's derivative with respect to the result of `_histogram`.
    """
    spline = np.empty((3, 8), np.float32)
    # The rows are the moving quartic, its derivatives along three axes, and a value per direction.
    work = np.empty((5, lanes.WIDTH), np.float32)
    sums = np.empty((12, lanes.WIDTH), np.float32)  # nine for the Jacobian, three for the position
    last_bin = bin_gradient.shape[1] - 4
    for n in range(start, stop):
        if weights[n] == 0:
            out[:, :, n] = 0
            continue
        first_row = channels.locate(moving, local[0, 3, n], local[1, 3, n], local[2, 3, n], spline)
        for row, values in enumerate(channels.read(moving, first_row, spline, 0)):
            lanes.store(work, row, 0, values)
        sums[:] = 0
        for d in range(0, fixed_bins.shape[1], lanes.WIDTH):
            x, y, z, inverse = _mapped_directions(local, n, directions, d)
            value = _quartic(work, 0, x, y, z)
            scale = inverse * inverse * last_bin
            lanes.store(work, 4, 0, value * scale)
            for lane in range(lanes.WIDTH):
                position = work[4, lane]
                row = fixed_bins[n, d + lane]
                derivative = 0.0
                if 0 < position < last_bin:
                    low = int(position)
                    t = position - low
                    s = 1 - t
                    derivative = 0.5 * (
                        t * t * bin_gradient[row, low + 3] - s * s * bin_gradient[row, low]
                    )
                    derivative += t * (1.5 * t - 2) * bin_gradient[row, low + 1]
                    derivative += s * (2 - 1.5 * s) * bin_gradient[row, low + 2]
                work[4, lane] = derivative
            force = lanes.load(work, 4, 0) * scale * weights[n]
            radial = value * inverse * 4  # subtracted to project across V (equation 3.18)
            u, v, w = _quartic_gradient(work, x, y, z)
            for a, tangential in enumerate((u - radial * x, v - radial * y, w - radial * z)):
                for b in range(3):
                    term = force * tangential * lanes.load(directions, b, d)
                    lanes.store(sums, 3 * a + b, 0, lanes.load(sums, 3 * a + b, 0) + term)
                term = force * _quartic(work, 1 + a, x, y, z)
                lanes.store(sums, 9 + a, 0, lanes.load(sums, 9 + a, 0) + term)
        for a in range(3):
            for b in range(3):
                out[a, b, n] = lanes.total(lanes.load(sums, 3 * a + b, 0))
        dx, dy = lanes.total(lanes.load(sums, 9, 0)), lanes.total(lanes.load(sums, 10, 0))
        channels.to_world(moving, dx, dy, lanes.total(lanes.load(sums, 11, 0)), out, n)
