"""Refining the atlas warps on FA and fibre axes together, over the whole group.

Each site of the group's space is a component with a mean and spread of FA and of axis. A
participant is read where their warp takes the site, so every component has exactly one
observation. Gauss-Newton steps on the warps alternate with updates of the components.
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

_NU = 4.0  # Student's t over a site's three residuals
_OFFSET_WIDTH = 2.5  # mm; differences broader than this are the participant's own, not a shift
_FILTER_PASSES = 3
_INDEPENDENCE = 0.15  # neighbouring sites share voxels, so each counts as this much of a datum
_START_PRECISION = 0.03  # per mm²; how far a site's atlas warp is trusted at the start
_LEAST_SPREAD = 0.01  # in FA, and in radians
_CG_STEPS = 12
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


# The prior on displacement: Gaussian kernels, as (SD per axis, width) in mm. The widest takes up
# errors in the affine part, and the narrowest lets the fit follow a tract's own thickness.
SCALES = ((2.0, 40.0), (2.0, 16.0), (0.8, 8.0))
_SHORTEST_WAVE = 12.0  # mm


@dataclass(frozen=True, eq=False)
class Template:
    """The components at N sites, each with three features: FA, and two tilts of the axis.

    `across` (2, 6, N) turns a packed n nᵀ into the tilts. `slope` (3, 3, N) is each feature's
    gradient per mm, and `precision` (3, N) its inverse variance over the group.
    """

    fa: Array
    across: Array
    slope: Array
    precision: Array

    @cached_property
    def slope_dyads(self) -> Array:
        """Each gradient's product with itself, packed (3, 6, N)."""
        return self.slope[:, _ROWS] * self.slope[:, _COLUMNS]

    def residuals(self, seen: Array) -> Array:
        """Return the features (3, N) of an observation (8, N), less the components' means."""
        tilts = np.einsum("fcn,cn->fn", self.across, seen[2:])
        return np.vstack([seen[1] - self.fa, tilts]) * (seen[0] > 0)


@dataclass(frozen=True, eq=False)
class Member:
    """A participant, whose warp is affine(x + displacement(x)). See `kernels.observe`."""

    volume: Image
    affine: Array
    coefficients: Array


class Aligner:
    """Fits warps from one `Space` to participants. `tilts` is how much axes count beside FA.

    The curvature of each step is summed in cubes of `pooling` sites along each axis. Warps hardly
    vary within two, so that saves most of the work. The forces, and so the solution, stay exact.
    """

    def __init__(self, space: Space, tilts: float = 1.0, pooling: int = 1) -> None:
        self._space, self._counts = space, np.array([[1], [tilts], [tilts]], np.float32)
        self._basis = Cosines.on(space.grid.shape, STEP, SCALES, _SHORTEST_WAVE)
        self._pooled_basis = self._basis.pooled(pooling)
        shape = [len(waves) for waves in self._pooled_basis.waves]
        cubes = np.ravel_multi_index(tuple(np.argwhere(space.inside).T // pooling), shape)
        self._cubes, self._cube_of_site = np.unique(cubes, return_inverse=True)
        self._sites = np.ascontiguousarray(np.argwhere(space.inside))
        self._in_atlas = space.to_reference(space.sites)

    def start(self, maps: Maps, from_reference: Warp) -> Member:
        """Begin with the smooth part of a participant's atlas warp."""
        sites, targets = self._space.sites, from_reference(self._in_atlas)
        affine = fit_affine(sites, targets)
        shift = (transform(np.linalg.inv(affine), targets) - sites).T
        curvature = np.outer([1, 1, 1, 0, 0, 0], np.full(len(sites), _START_PRECISION))
        rest = np.zeros((3, *self._basis.amplitude.shape), np.float32)
        coefficients = self._solve(rest, _START_PRECISION * shift, curvature, 2 * _CG_STEPS)
        return Member(_volume(maps.near(targets, margin=10)), affine, coefficients)

    def warp(self, affine: Array, coefficients: Array) -> Warp:
        grid, field = self._space.grid, np.moveaxis(self._basis.field(coefficients), 0, -1)
        return Warp.from_targets(grid, transform(affine, grid.points() + field))

    def observe(self, member: Member) -> Array:
        to_voxel = np.linalg.inv(member.volume.affine) @ member.affine @ self._space.grid.affine
        field = self._basis.field(member.coefficients / np.float32(STEP))
        linear = np.ascontiguousarray(member.affine[:3, :3])
        return kernels.observe(member.volume.data, to_voxel, linear, self._sites, field)

    def group(
        self, members: Sequence[Member], iterations: int, watch: Callable[[float], None]
    ) -> tuple[list[Member], Template]:
        """Fit the template and all warps. `watch` sees each iteration's RMS step in mm."""
        members = list(members)
        for _ in range(iterations):
            seen = parallel.each(self.observe, members)
            template, residuals = self.template(seen)
            tasks = zip(members, seen, residuals, repeat(template))
            moved = parallel.each(lambda task: self.step(*task), tasks)
            mean = np.mean([member.coefficients for member in moved], axis=0)
            moved = [replace(m, coefficients=m.coefficients - mean) for m in moved]
            changes = [
                self._space.pick(self._basis.field(new.coefficients - old.coefficients))
                for new, old in zip(moved[:8], members, strict=False)
            ]
            watch(float(np.sqrt(3 * np.mean(np.square(changes)))))
            members = moved
        return members, self.template(parallel.each(self.observe, members))[0]

    def project(self, member: Member, template: Template, iterations: int) -> Member:
        """Fit one warp to a template that does not change."""
        for _ in range(iterations):
            seen = self.observe(member)
            member = self.step(member, seen, self._local(template, seen), template)
        return member

    def template(self, seen: Sequence[Array]) -> tuple[Template, list[Array]]:
        """Estimate the components from observations (8, N); also return their local residuals."""
        space = self._space
        counts = np.array([_features(one) for one in seen]).sum(axis=0).astype(np.float32)
        mean = sum(one[1:] for one in seen) / np.maximum(counts[[0, *[1] * 6]], 1)
        frame = axes.eigenvectors(mean[1:].T).astype(np.float32)
        axis, tangents = frame[:, 2], frame[:, :2].swapaxes(0, 1)
        outer = tangents[..., None] * axis[:, None]
        across = axes.pack(outer + outer.swapaxes(-1, -2)) * [0.5, 0.5, 0.5, 1, 1, 1]
        across = np.ascontiguousarray(across.swapaxes(1, 2), np.float32)

        slopes = space.gradient(mean)
        slope = np.concatenate([slopes[:1], np.einsum("fcn,can->fan", across, slopes[1:])])
        enough = space.spread(counts[0] >= max(2, len(seen) / 4))
        interior = ~space.pick(ndimage.binary_dilation(enough == 0))

        rough = Template(mean[0], across, slope, np.ones_like(mean[:3]))
        residuals = parallel.each(lambda one: self._local(rough, one), seen)
        squares = sum(one**2 for one in residuals)
        # Variances are pooled with the neighbours', since few participants say little about one.
        both = space.spread(np.vstack([squares, counts - 1]).clip(0))
        pooled = space.pick(filtered(both, gaussian(0.7)))
        variance = pooled[:3] / np.maximum(pooled[3:], 1e-3) + _LEAST_SPREAD**2
        precision = (self._counts * interior / variance).astype(np.float32)
        return replace(rough, precision=precision), residuals

    def step(self, member: Member, seen: Array, local: Array, template: Template) -> Member:
        """Take one Gauss-Newton step, with weights that make the residuals Student's t."""
        robust = (_NU + 3) / (_NU + np.sum(template.precision * local**2, axis=0))
        weight = (
            template.precision * _features(seen) * (_INDEPENDENCE * robust * (seen[0] ** 2) ** 2)
        )
        force = -np.einsum("fan,fn->an", template.slope, weight * local)
        curvature = np.einsum("fcn,fn->cn", template.slope_dyads, weight)
        return replace(
            member, coefficients=self._solve(member.coefficients, force, curvature, _CG_STEPS)
        )

    def _local(self, template: Template, seen: Array) -> Array:
        """Return residuals (3, N) less their broad part, lest a real difference be warped away.

        Repeating the filter also removes the rim that the edge of such a difference leaves.
        """
        space, known, residual = self._space, seen[0] > 0, template.residuals(seen)

        def blur(values: Array) -> Array:
            return space.pick(filtered(space.spread(values), gaussian(_OFFSET_WIDTH / STEP)))

        share = known / np.maximum(blur(known), 1e-6)
        for _ in range(_FILTER_PASSES):
            residual = residual - share * blur(residual)
        return residual

    def _solve(self, start: Array, force: Array, curvature: Array, steps: int) -> Array:
        """Minimise ½ dᵀ curvature d − force · d + ½ |coefficients|² by conjugate gradients.

        d (3, N) is the change in displacement from the coefficients `start`.
        """
        space, basis, pooled = self._space, self._basis, self._pooled_basis
        typical = curvature[:3].mean(axis=1).astype(np.float32)[:, None, None, None]
        curvature = np.array([np.bincount(self._cube_of_site, c) for c in curvature], np.float32)
        scale = 1 / (1 + typical * basis.amplitude**2)
        solution, residual = start.copy(), basis.adjoint(space.spread(force)) - start
        direction, previous = np.zeros_like(start), 1.0
        for _ in range(steps):
            progress = float(np.vdot(residual, scale * residual))
            if progress < 1e-12:
                break
            direction = scale * residual + np.float32(progress / previous) * direction
            field = pooled.field(direction)
            stiff = kernels.stiffen(field.reshape(3, -1), self._cubes, curvature)
            product = pooled.adjoint(stiff.reshape(field.shape)) + direction
            length = np.float32(progress / np.vdot(direction, product))
            solution += length * direction
            residual -= length * product
            previous = progress
        return solution


def _features(seen: Array) -> Array:
    """Say which features (3, N) an observation (8, N) has. A scan of FA alone has no tilts."""
    directed = seen[2:5].sum(axis=0) > 0.5
    return np.stack([seen[0] > 0, directed, directed])


def _volume(maps: Maps) -> Image:
    """Lay out maps for `kernels.observe`, with an empty voxel all round."""
    affine = maps.affine.copy()
    affine[:3, 3] = maps.grid.to_world(-np.ones(3))
    padded = np.zeros((*np.add(maps.grid.shape, 2), 8), np.float32)
    inner = padded[1:-1, 1:-1, 1:-1]
    inner[..., 0], inner[..., 1], inner[..., 2:] = maps.valid, maps.fa.data, maps.dyads().data
    return Image(padded, affine)
