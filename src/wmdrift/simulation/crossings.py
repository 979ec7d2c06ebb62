"""Simulate a small brain in which one long tract is crossed by others, some of which lose fibres.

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

_SEMI_AXES = np.array([52.0, 36.0, 20.0])  # of the brain, in mm
_RADIUS = 6.5  # mm, of a tract
_HALF_LENGTHS = (47.0, 21.0)  # mm, of the long tract and of the others
_CROSSING_SPACING = 27.0  # mm between crossings
_ISOTROPIC = {"tissue": (1.25, 0.0008), "fluid": (2.4, 0.003)}  # b=0 signal, and D in mm²/s


@dataclass(frozen=True)
class Crossings:
    """A simulated anatomy, in which tract 0 runs from left to right and the others cross it.

    They cross at `angles`, in degrees. In a patient, each crossing tract loses the share `loss` of
    its fibres within `reach` mm of its crossing, and `filler`, which is tissue or fluid, takes
    their place. `shells` has b-values with their numbers of volumes, `snr` is that of white matter
    at b=0, and `voxel` is the voxel size in mm.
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
        """The centre (T, 3) of each tract in mm, which for a crossing tract lies on tract 0."""
        x = _CROSSING_SPACING * (np.arange(len(self.angles)) - (len(self.angles) - 1) / 2)
        return np.outer(np.r_[0, x], [1, 0, 0])

    @property
    def directions(self) -> Array:
        """Each tract's axis (T, 3). The last leans the other way, to keep clear of the others."""
        angles = np.radians([0, *self.angles[:-1], 180 - self.angles[-1]])
        return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])

    def membership(self, points: Array, directions: Array | None = None) -> Array:
        """Return the share (N, T) to which each tract fills points (N, 3) of the mean anatomy.

        `directions` (T, 3) replace the tracts' mean axes.
        """
        offset = points[:, None] - self.centres
        along = np.vecdot(offset, self.directions if directions is None else directions)
        across = np.sqrt(np.maximum(np.vecdot(offset, offset) - along**2, 0))
        half_lengths = np.where(np.arange(len(self.centres)) == 0, *_HALF_LENGTHS)
        return expit((_RADIUS - across) / 0.6) * expit((half_lengths - np.abs(along)) / 1.5)

    def deformation(self, seed: Sequence[int]) -> Deformation:
        """Return the true map from one person's world to the mean anatomy."""
        return Deformation.seeded([*seed, 0], 1.3, 16.0, pose=0.05)

    def person(self, seed: Sequence[int], is_patient: bool) -> Series:
        """Simulate one person's series, with random shape, fibre density, axes and bias field."""
        rng = np.random.default_rng([*seed, 1])
        deformation = self.deformation(seed)
        grid = Grid.around(np.array([_SEMI_AXES, -_SEMI_AXES]), self.voxel, 5.0)
        mask = np.linalg.norm(deformation(grid.points()) / _SEMI_AXES, axis=-1) < 1
        points = grid.points()[mask]
        anatomy_points = deformation(points)
        n_tracts = len(self.centres)
        tract_axes = axes.unit(self.directions + rng.normal(0, np.radians(2), (n_tracts, 3)))
        membership = self.membership(anatomy_points, tract_axes)
        fibres = 0.85 * membership / np.maximum(membership.sum(axis=1, keepdims=True), 1)
        tract_factors = rng.normal(1, 0.04, n_tracts)
        local_variation = Field.random(rng, 0.04, 10.0, n_tracts)
        fibres *= tract_factors + local_variation(anatomy_points)
        near_crossing = expit(
            self.reach - np.linalg.norm(anatomy_points[:, None] - self.centres, axis=2)
        )
        lost = np.zeros_like(fibres)
        if is_patient:  # tract 0 is spared
            lost[:, 1:] = (fibres * near_crossing * self.loss)[:, 1:]
        isotropic_share = np.maximum(1 - fibres.sum(axis=1), 0)
        rim = expit((np.linalg.norm(anatomy_points / _SEMI_AXES, axis=1) - 0.93) / 0.015)
        pool = expit(6 - np.linalg.norm((anatomy_points - [13, -17, 0]) * [1, 0.8, 1], axis=1))
        fluid = np.maximum(rim, pool) * (1 - membership.max(axis=1))
        shares = {"tissue": isotropic_share * (1 - fluid), "fluid": isotropic_share * fluid}
        shares[self.filler] += lost.sum(axis=1)

        b_values, gradients = signals.scheme(self.shells)
        signal = np.zeros((len(points), len(b_values)))
        for name, (brightness, diffusivity) in _ISOTROPIC.items():
            signal += np.outer(shares[name], brightness * np.exp(-b_values * diffusivity))
        jacobian = deformation.jacobian(points)
        for tract_axis, density in zip(tract_axes, (fibres - lost).T, strict=True):
            fibre_axes = axes.turn_back(np.broadcast_to(tract_axis, points.shape), jacobian)
            signal += density[:, None] * fibre_signal(b_values, fibre_axes @ gradients.T)
        bias = np.exp(Field.random(rng, 0.12, 60.0, 1)(points))
        image = np.zeros((*grid.shape, len(b_values)), np.float32)
        image[mask] = rng.uniform(500, 1500) * signals.rician(bias * signal, 1 / self.snr, rng)
        return Series(image, grid.affine, b_values, gradients, mask)

    def score(self, points: Array, axis: Array, significant: Array) -> list[tuple[float, float]]:
        """Return each crossing's shares of harmed and of spared fibres that are significant.

        Fibres lie at `points` (M, 3) of the mean anatomy, along `axis` (M, 3). Each belongs to the
        tract whose axis is nearer. The first share is of the places in the crossing, so a place
        with no fibre of the harmed tract, or with one fibre for both that is nearer to the spared
        tract, counts as a miss.
        """
        inside = self.membership(points) > 0.5
        place_index = np.unique(points.round(2), axis=0, return_inverse=True)[1].ravel()
        cosines = np.abs(axis @ self.directions.T)
        shares = []
        for tract in range(1, len(self.centres)):
            in_crossing = inside[:, 0] & inside[:, tract]
            is_harmed = cosines[:, tract] > cosines[:, 0]
            detected_places = set(place_index[in_crossing & is_harmed & significant])
            harmed_share = len(detected_places) / len(set(place_index[in_crossing]))
            spared_share = float(significant[in_crossing & ~is_harmed].mean())
            shares.append((harmed_share, spared_share))
        return shares


def fibre_signal(b_values: Array, cosines: Array) -> Array:
    """Return S / S₀ (N, V) of one fibre, from b-values (V,) and its `cosines` to the gradients.

    It is 55% a stick, and 45% hindered water around the stick. Diffusivities are in mm²/s.
    """
    stick = np.exp(-b_values * 0.0019 * cosines**2)
    return 0.55 * stick + 0.45 * np.exp(-b_values * (0.0006 + 0.001 * cosines**2))
