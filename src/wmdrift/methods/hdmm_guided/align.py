"""Refining the warps from the reference on FA and fibre axes together, over the whole group.

Each site of the group's space has a model: a mean and a variance of FA and of the axis. A
participant is read where their warp takes the site, so every site has exactly one observation from
each participant. Gauss-Newton steps on the warps alternate with updates of the model.

An observation (8, N) holds the coverage, FA and packed n nᵀ at the N sites; see `kernels.observe`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import ndimage

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.core.image import Image, transform
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp, fit_affine
from wmdrift.fields.filters import filtered, gaussian
from wmdrift.fields.priors import Cosines
from wmdrift.methods.hdmm_guided import kernels
from wmdrift.methods.hdmm_guided.space import STEP, Space

_NU = 4.0  # the degrees of freedom of Student's t over a site's three residuals
_OFFSET_WIDTH = 2.5  # mm; differences broader than this are the participant's own, not a shift
_FILTER_PASSES = 3
_INDEPENDENCE = 0.15  # neighbouring sites share voxels, so each counts as this much of a datum
_START_PRECISION = 0.03  # per mm²; how far the warp from the reference is trusted at the start
_MIN_SD = 0.01  # in FA, and in radians
_CG_STEPS = 12  # of conjugate gradients
_WATCHED = 8  # participants over whom the size of a step is measured
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # of the entries of a packed matrix

# The prior on displacement: Gaussian kernels, as (SD per axis, width) in mm. The widest absorbs
# errors in the affine part, and the narrowest lets the fit follow a tract's own thickness.
_PRIOR_SCALES = ((2.0, 40.0), (2.0, 16.0), (0.8, 8.0))
_SHORTEST_WAVE = 12.0  # mm


@dataclass(frozen=True, eq=False)
class SiteModel:
    """The group's model at N sites, each with three features: FA, and two tilts of the axis.

    `fa` (N,) is the mean FA. `across` (2, 6, N) turns a packed n nᵀ into the tilts from the mean
    axis, in two directions at right angles to it. `slope` (3, 3, N) is each feature's gradient per
    mm, and `precision` (3, N) its inverse variance over the group.
    """

    fa: Array
    across: Array
    slope: Array
    precision: Array

    @cached_property
    def slope_dyads(self) -> Array:
        """Each gradient's product with itself, packed (3, 6, N)."""
        return self.slope[:, _ROWS] * self.slope[:, _COLUMNS]

    def residuals(self, observation: Array) -> Array:
        """Return an observation's features (3, N) less their means, or zero without data."""
        tilts = np.einsum("fcn,cn->fn", self.across, observation[2:])
        return np.vstack([observation[1] - self.fa, tilts]) * (observation[0] > 0)


@dataclass(frozen=True, eq=False)
class Participant:
    """A participant's data, and their warp from the group's space: affine(x + displacement(x)).

    `volume` is laid out for `kernels.observe`. `coefficients` give the displacement in the
    aligner's basis of cosines.
    """

    volume: Image
    affine: Array
    coefficients: Array


class Aligner:
    """A fitter of warps from one `Space` to participants. `tilts` weighs the axes beside FA.

    The curvature of each step is summed in cubes that are `pooling` sites wide. A warp hardly
    varies across two sites, and cubes that wide save most of the work. The forces are not pooled,
    so the solution stays exact.
    """

    def __init__(self, space: Space, tilts: float = 1.0, pooling: int = 1) -> None:
        self._space = space
        self._feature_weights = np.array([[1], [tilts], [tilts]], np.float32)
        self._basis = Cosines.on(space.grid.shape, STEP, _PRIOR_SCALES, _SHORTEST_WAVE)
        self._pooled_basis = self._basis.pooled(pooling)
        shape = [len(waves) for waves in self._pooled_basis.waves]
        cubes = np.ravel_multi_index(tuple(np.argwhere(space.inside).T // pooling), shape)
        self._cubes, self._cube_of_site = np.unique(cubes, return_inverse=True)
        self._site_indices = np.ascontiguousarray(np.argwhere(space.inside))
        self._sites_in_reference = space.to_reference(space.sites)

    def start(self, maps: Maps, from_reference: Warp) -> Participant:
        """Return a participant whose warp is the smooth part of their warp from the reference."""
        sites = self._space.sites
        targets = from_reference(self._sites_in_reference)
        affine = fit_affine(sites, targets)
        shift = (transform(np.linalg.inv(affine), targets) - sites).T
        curvature = np.outer([1, 1, 1, 0, 0, 0], np.full(len(sites), _START_PRECISION))
        zeros = np.zeros((3, *self._basis.amplitude.shape), np.float32)
        coefficients = self._solve(zeros, _START_PRECISION * shift, curvature, 2 * _CG_STEPS)
        return Participant(
            _padded_volume(maps.cropped_around(targets, margin=10)), affine, coefficients
        )

    def warp(self, affine: Array, coefficients: Array) -> Warp:
        """Return the warp from the group's space that a participant's parameters describe."""
        grid = self._space.grid
        field = np.moveaxis(self._basis.field(coefficients), 0, -1)
        return Warp.from_targets(grid, transform(affine, grid.points() + field))

    def _observe(self, participant: Participant) -> Array:
        """Return a participant's observation (8, N), read through their current warp."""
        to_voxel = (
            np.linalg.inv(participant.volume.affine) @ participant.affine @ self._space.grid.affine
        )
        field = self._basis.field(participant.coefficients / np.float32(STEP))
        linear = np.ascontiguousarray(participant.affine[:3, :3])
        return kernels.observe(participant.volume.data, to_voxel, linear, self._site_indices, field)

    def fit_group(
        self, participants: Sequence[Participant], iterations: int, watch: Callable[[float], None]
    ) -> tuple[list[Participant], SiteModel]:
        """Fit all participants' warps and the model of the sites in turn, and return both.

        The mean displacement is kept at zero. `watch` is given each iteration's RMS step in mm,
        over the first `_WATCHED` participants.
        """
        participants = list(participants)
        for _ in range(iterations):
            observations = parallel.parallel_map(self._observe, participants)
            site_model, residuals = self._fit_site_model(observations)
            tasks = zip(participants, observations, residuals, repeat(site_model))
            updated = parallel.parallel_map(lambda task: self._step(*task), tasks)
            mean = np.mean([participant.coefficients for participant in updated], axis=0)
            updated = [replace(new, coefficients=new.coefficients - mean) for new in updated]
            changes = [
                self._space.at_sites(self._basis.field(new.coefficients - old.coefficients))
                for new, old in zip(updated[:_WATCHED], participants, strict=False)
            ]
            watch(float(np.sqrt(3 * np.mean(np.square(changes)))))
            participants = updated
        observations = parallel.parallel_map(self._observe, participants)
        site_model, _ = self._fit_site_model(observations)
        return participants, site_model

    def project(
        self, participant: Participant, site_model: SiteModel, iterations: int
    ) -> Participant:
        """Return a participant with their warp fitted to a model that stays fixed."""
        for _ in range(iterations):
            observation = self._observe(participant)
            residuals = self._local_residuals(site_model, observation)
            participant = self._step(participant, observation, residuals, site_model)
        return participant

    def _fit_site_model(self, observations: Sequence[Array]) -> tuple[SiteModel, list[Array]]:
        """Return the model of the sites, and the local residuals (3, N) of each observation.

        A site gets zero precision unless it and its neighbours have data from a quarter of the
        participants, and from two at least.
        """
        space = self._space
        counts = np.array(list(map(_has_features, observations))).sum(axis=0).astype(np.float32)
        # The mean FA and packed n nᵀ (7, N), each over the participants who have it.
        divisor = np.maximum(counts[[0, 1, 1, 1, 1, 1, 1]], 1)
        mean = sum(observation[1:] for observation in observations) / divisor
        frame = axes.eigenvectors(mean[1:].T).astype(np.float32)
        axis = frame[:, 2]
        tangents = frame[:, :2].swapaxes(0, 1)
        # The tilt along a tangent t is tᵀ n nᵀ m, for the mean axis m. It is linear in n nᵀ.
        outer = tangents[..., None] * axis[:, None]
        across = axes.pack(outer + outer.swapaxes(-1, -2)) * [0.5, 0.5, 0.5, 1, 1, 1]
        across = np.ascontiguousarray(across.swapaxes(1, 2), np.float32)

        slopes = space.gradient(mean)
        slope = np.concatenate([slopes[:1], np.einsum("fcn,can->fan", across, slopes[1:])])
        has_enough = space.to_volume(counts[0] >= max(2, len(observations) / 4))
        interior = ~space.at_sites(ndimage.binary_dilation(has_enough == 0))

        unweighted = SiteModel(mean[0], across, slope, np.ones_like(mean[:3]))
        residuals = parallel.parallel_map(
            lambda observation: self._local_residuals(unweighted, observation), observations
        )
        squares = sum(residual**2 for residual in residuals)
        # Variances are pooled with the neighbours', since few participants say little about one.
        squares_and_dof = space.to_volume(np.vstack([squares, counts - 1]).clip(0))
        pooled = space.at_sites(filtered(squares_and_dof, gaussian(0.7)))
        variance = pooled[:3] / np.maximum(pooled[3:], 1e-3) + _MIN_SD**2
        precision = (self._feature_weights * interior / variance).astype(np.float32)
        return replace(unweighted, precision=precision), residuals

    def _step(
        self, participant: Participant, observation: Array, residuals: Array, site_model: SiteModel
    ) -> Participant:
        """Return a participant after one Gauss-Newton step on their warp.

        The `residuals` (3, N) are weighted as Student's t requires, and also by the fourth power of
        the coverage.
        """
        t_weight = (_NU + 3) / (_NU + np.sum(site_model.precision * residuals**2, axis=0))
        site_weight = _INDEPENDENCE * t_weight * (observation[0] ** 2) ** 2
        weight = site_model.precision * _has_features(observation) * site_weight
        force = -np.einsum("fan,fn->an", site_model.slope, weight * residuals)
        curvature = np.einsum("fcn,fn->cn", site_model.slope_dyads, weight)
        coefficients = self._solve(participant.coefficients, force, curvature, _CG_STEPS)
        return replace(participant, coefficients=coefficients)

    def _local_residuals(self, site_model: SiteModel, observation: Array) -> Array:
        """Return an observation's residuals (3, N), with their smooth part filtered out.

        A real difference of FA or of axis is broad, and would otherwise be warped away. Repeating
        the filter also removes the rim that the edge of such a difference leaves.
        """
        space = self._space
        has_data = observation[0] > 0
        residual = site_model.residuals(observation)

        def blur(values: Array) -> Array:
            return space.at_sites(filtered(space.to_volume(values), gaussian(_OFFSET_WIDTH / STEP)))

        normaliser = has_data / np.maximum(blur(has_data), 1e-6)
        for _ in range(_FILTER_PASSES):
            residual = residual - normaliser * blur(residual)
        return residual

    def _solve(self, start: Array, force: Array, curvature: Array, steps: int) -> Array:
        """Return the coefficients that minimise ½ dᵀ curvature d − force · d + ½ |coefficients|².

        d (3, N) is the change in displacement from the coefficients `start`, and `curvature` (6, N)
        holds packed matrices. The solver takes up to `steps` of conjugate gradients, with a
        diagonal preconditioner.
        """
        space = self._space
        basis = self._basis
        pooled_basis = self._pooled_basis
        mean_curvature = curvature[:3].mean(axis=1).astype(np.float32)[:, None, None, None]
        curvature = np.array(
            [np.bincount(self._cube_of_site, entry) for entry in curvature], np.float32
        )
        preconditioner = 1 / (1 + mean_curvature * basis.amplitude**2)
        solution = start.copy()
        residual = basis.adjoint(space.to_volume(force)) - start
        direction = np.zeros_like(start)
        previous_norm = 1.0
        for _ in range(steps):
            residual_norm = float(np.vdot(residual, preconditioner * residual))
            if residual_norm < 1e-12:
                break
            direction = (
                preconditioner * residual + np.float32(residual_norm / previous_norm) * direction
            )
            field = pooled_basis.field(direction)
            curved = kernels.apply_curvature(field.reshape(3, -1), self._cubes, curvature)
            product = pooled_basis.adjoint(curved.reshape(field.shape)) + direction
            step_size = np.float32(residual_norm / np.vdot(direction, product))
            solution += step_size * direction
            residual -= step_size * product
            previous_norm = residual_norm
        return solution


def _has_features(observation: Array) -> Array:
    """Say which features (3, N) an observation (8, N) has. A scan of FA alone has no tilts."""
    has_axis = observation[2:5].sum(axis=0) > 0.5
    return np.stack([observation[0] > 0, has_axis, has_axis])


def _padded_volume(maps: Maps) -> Image:
    """Return the volume (X, Y, Z, 8) for `kernels.observe`, with an empty voxel all round."""
    affine = maps.affine.copy()
    affine[:3, 3] = maps.grid.to_world(-np.ones(3))
    padded = np.zeros((*np.add(maps.grid.shape, 2), 8), np.float32)
    inner = padded[1:-1, 1:-1, 1:-1]
    inner[..., 0] = maps.valid
    inner[..., 1] = maps.fa.data
    inner[..., 2:] = maps.dyads().data
    return Image(padded, affine)
