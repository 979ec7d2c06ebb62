"""A small brain in which one long tract is crossed by others, some of which lose fibres.

Its signal does not come from tensors, nor from the model that `fixels` fits: a fibre is a stick
within a cylinder of hindered water, among grey matter and fluid that are brighter than it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.core.series import Series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation, Field

_BRAIN = np.array([52.0, 36.0, 20.0])  # half-axes, in mm
_RADIUS = 6.5  # mm, of a tract
_HALF_LENGTHS = (47.0, 21.0)  # mm, of the long tract and of the others
_APART = 27.0  # mm between crossings
_ISOTROPIC = {"tissue": (1.25, 0.0008), "fluid": (2.4, 0.003)}  # b=0 signal, and D in mm²/s


@dataclass(frozen=True)
class Crossings:
    """Tract 0 runs from left to right, and the others cross it at `angles`, in degrees.

    In a patient, each of those loses the share `loss` of its fibres within `reach` mm of its
    crossing, and `filler`, which is tissue or fluid, takes their place. `shells` has b-values with
    their numbers of volumes, and `snr` is that of white matter at b=0.
    """

    angles: Sequence[float] = (45.0, 90.0, 65.0)
    loss: float = 1 / 3
    reach: float = 14.0
    filler: str = "tissue"
    shells: Sequence[tuple[float, int]] = ((0, 4), (1000, 20), (2500, 44))
    snr: float = 25.0
    voxel: float = 2.5

    @property
    def centres(self) -> Array:
        """A point (T, 3) on each tract. For all but the first, it is where they cross that one."""
        along = _APART * (np.arange(len(self.angles)) - (len(self.angles) - 1) / 2)
        return np.outer(np.r_[0, along], [1, 0, 0])

    @property
    def directions(self) -> Array:
        """Each tract's axis (T, 3). The last leans the other way, to keep clear of the others."""
        turns = np.radians([0, *self.angles[:-1], 180 - self.angles[-1]])
        return np.column_stack([np.cos(turns), np.sin(turns), np.zeros(len(turns))])

    def membership(self, points: Array, directions: Array | None = None) -> Array:
        """Return how far each tract fills points (N, 3) of the mean anatomy, from 0 to 1 (N, T)."""
        offset = points[:, None] - self.centres
        along = np.vecdot(offset, self.directions if directions is None else directions)
        across = np.sqrt(np.maximum(np.vecdot(offset, offset) - along**2, 0))
        ends = np.where(np.arange(len(self.centres)) == 0, *_HALF_LENGTHS)
        return expit((_RADIUS - across) / 0.6) * expit((ends - np.abs(along)) / 1.5)

    def deformation(self, seed: Sequence[int]) -> Deformation:
        """Return the true map from one person's world to the mean anatomy."""
        return Deformation.seeded([*seed, 0], 1.3, 16.0, pose=0.05)

    def person(self, seed: Sequence[int], is_patient: bool) -> Series:
        """Scan someone whose shape, fibres' density and course, and bias field are their own."""
        rng, deformation = np.random.default_rng([*seed, 1]), self.deformation(seed)
        grid = Grid.around(np.array([_BRAIN, -_BRAIN]), self.voxel, 5.0)
        mask = np.linalg.norm(deformation(grid.points()) / _BRAIN, axis=-1) < 1
        points = grid.points()[mask]
        origin, count = deformation(points), len(self.centres)
        courses = axes.unit(self.directions + rng.normal(0, np.radians(2), (count, 3)))
        inside = self.membership(origin, courses)
        fibres = 0.85 * inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
        fibres *= rng.normal(1, 0.04, count) + Field.random(rng, 0.04, 10.0, count)(origin)
        near = expit(self.reach - np.linalg.norm(origin[:, None] - self.centres, axis=2))
        lost = fibres * near * self.loss * is_patient * (np.arange(count) > 0)
        rest = np.maximum(1 - fibres.sum(axis=1), 0)
        rim = expit((np.linalg.norm(origin / _BRAIN, axis=1) - 0.93) / 0.015)
        pool = expit(6 - np.linalg.norm((origin - [13, -17, 0]) * [1, 0.8, 1], axis=1))
        fluid = np.maximum(rim, pool) * (1 - inside.max(axis=1))
        shares = {"tissue": rest * (1 - fluid), "fluid": rest * fluid}
        shares[self.filler] += lost.sum(axis=1)

        values, gradients = signals.scheme(self.shells)
        signal = np.zeros((len(points), len(values)))
        for name, (brightness, diffusivity) in _ISOTROPIC.items():
            signal += np.outer(shares[name], brightness * np.exp(-values * diffusivity))
        jacobian = deformation.jacobian(points)
        for course, density in zip(courses, (fibres - lost).T, strict=True):
            own = axes.turn_back(np.broadcast_to(course, points.shape), jacobian)
            signal += density[:, None] * fibre_signal(values, own @ gradients.T)
        bias = np.exp(Field.random(rng, 0.12, 60.0, 1)(points))
        image = np.zeros((*grid.shape, len(values)), np.float32)
        image[mask] = rng.uniform(500, 1500) * signals.rician(bias * signal, 1 / self.snr, rng)
        return Series(image, grid.affine, values, gradients, mask)

    def score(self, points: Array, axis: Array, significant: Array) -> list[tuple[float, float]]:
        """Return the shares of each crossing's harmed and spared fibres that were found.

        Fibres lie at `points` (M, 3) of the mean anatomy, along `axis` (M, 3). Each belongs to the
        tract whose axis is nearer. One that stands for both, or a lack of one, is a miss too: the
        first share is of the places in the crossing.
        """
        inside, shares = self.membership(points) > 0.5, []
        place = np.unique(points.round(2), axis=0, return_inverse=True)[1].ravel()
        cosines = np.abs(axis @ self.directions.T)
        for tract in range(1, len(self.centres)):
            crossing, is_harmed = inside[:, 0] & inside[:, tract], cosines[:, tract] > cosines[:, 0]
            found = len(set(place[crossing & is_harmed & significant])) / len(set(place[crossing]))
            shares.append((found, float(significant[crossing & ~is_harmed].mean())))
        return shares


def fibre_signal(values: Array, cosines: Array) -> Array:
    """Return S / S₀ (N, V) of one fibre, at b-values (V,) and its `cosines` to the gradients."""
    stick = np.exp(-values * 0.0019 * cosines**2)
    return 0.55 * stick + 0.45 * np.exp(-values * (0.0006 + 0.001 * cosines**2))
