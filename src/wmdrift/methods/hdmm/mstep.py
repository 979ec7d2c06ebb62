"""The M-step. Each update raises Q (equation 1d) with the others fixed, so EM never worsens."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.methods.hdmm import densities
from wmdrift.methods.hdmm.estep import Sums
from wmdrift.methods.hdmm.parameters import Mixture, Poses

MIN_FA_VARIANCE = 0.005**2
_MIN_COUNT = 1e-6  # points; a component with less keeps its parameters
_BATCH = 16  # participants solved together
_CG_STEPS = 3  # of conjugate gradients


def update_similarity(mixture: Mixture, poses: Poses, sums: Sums) -> tuple[Poses, Sums]:
    """Return the poses with new scales, rotations and translations (equations 11-13).

    Also return the sums about the moved centres, in the new template frame. One update changes a
    scale by a factor of two at most.
    """
    centre = mixture.centre
    weight = sums.weight.astype(float)
    offset = sums.offset.astype(float)
    total = weight.sum(axis=1)[:, None]
    mean_centre = weight @ centre / total
    mean_offset = offset.sum(axis=2) / total
    centred = centre.T - mean_centre[:, :, None]
    weighted = weight[:, None] * centred
    covariance = (weighted + offset) @ centred.swapaxes(1, 2)  # 12d
    size = np.maximum(np.einsum("kam,kam->k", weighted, centred), 1e-12)

    position_weight = poses.scale**2 / (2 * mixture.variance * size)
    turn = _safe_rotation(covariance, position_weight, mixture, sums)
    stretch = np.clip(np.einsum("kab,kab->k", covariance, turn) / size, 0.5, 2)  # 13d, with P*
    stretch[size < 1e-6] = 1  # a single component has no size to compare
    linear = stretch[:, None, None] * turn
    shift = mean_centre + mean_offset - np.einsum("kab,kb->ka", linear, mean_centre)  # 11e

    moved_sums = _about_moved_centres(sums, (linear - np.eye(3)) @ centre.T + shift[:, :, None])
    inverse = (turn.swapaxes(1, 2) / stretch[:, None, None]).astype(np.float32)
    moved_sums = replace(
        moved_sums,
        offset=inverse @ moved_sums.offset,
        squared_offset=moved_sums.squared_offset / stretch[:, None] ** 2,
        scatter=_packed_rotation(turn.swapaxes(1, 2)).astype(np.float32) @ sums.scatter,
    )
    translation = poses.place(shift[:, None])[:, 0]
    return Poses.similarity(poses.rotation @ turn, poses.scale * stretch, translation), moved_sums


def _safe_rotation(
    covariance: Array, position_weight: Array, mixture: Mixture, sums: Sums
) -> Array:
    """Return the rotations (K, 3, 3) that best fit the positions, or a part of each.

    The paper's rotation ignores the Watson term, which depends on it too, so a full step can lower
    the likelihood. The largest of a whole, a half and a quarter step is taken that leaves Q no
    lower than no step does.
    """
    full_turn = axes.nearest_rotation(covariance)
    fractions = np.array([1, 0.5, 0.25, 0])[:, None, None, None]
    turns = axes.nearest_rotation(np.eye(3) + fractions * (full_turn - np.eye(3)))
    weighted_dyads = mixture.kappa[:, None] * axes.dyad(mixture.axis) * axes.TWICE_OFF_DIAGONAL
    watson = np.einsum(
        "fkab,kba->fk", _packed_rotation(turns.swapaxes(2, 3)), sums.scatter @ weighted_dyads
    )
    q = position_weight * np.einsum("kab,fkab->fk", covariance, turns) ** 2 + watson
    return turns[np.argmax(q >= q[-1], axis=0), np.arange(len(full_turn))]


def _packed_rotation(rotation: Array) -> Array:
    """Return the (..., 6, 6) matrices that take packed S to packed R S Rᵀ."""
    stacked = rotation[..., None, :, :]
    turned = stacked @ axes.unpack(np.eye(6)) @ stacked.swapaxes(-1, -2)
    return axes.pack(turned).swapaxes(-1, -2)


def _about_moved_centres(sums: Sums, step: Array) -> Sums:
    """Return the sums with their offsets taken from centres moved by `step` (K, 3, M)."""
    step = step.astype(np.float32, copy=False)
    offset = sums.offset - sums.weight[:, None] * step
    return replace(
        sums,
        offset=offset,
        squared_offset=sums.squared_offset - np.einsum("kam,kam->km", step, sums.offset + offset),
    )


def update_deformation(
    mixture: Mixture, poses: Poses, sums: Sums, features: Array, regularisation: float
) -> tuple[Poses, Sums]:
    """Return the poses with new displacements (equation 6d), and the sums about the moved centres.

    `features` (r, M) is the basis at the components, in float32. The participants' linear systems
    differ only in their weights, so the mean system preconditions all of them and a few
    conjugate-gradient steps are enough. Every step raises Q.
    """
    ridge = (regularisation * mixture.variance / poses.scale**2).astype(np.float32)[:, None, None]
    scaled = features * np.sqrt(sums.weight.mean(axis=0))
    mean_system = (scaled @ scaled.T).astype(float)
    identity = np.eye(len(features))
    mean_system += (ridge.mean() + 1e-6 * mean_system.diagonal().max()) * identity
    preconditioner = cho_solve(cho_factor(mean_system), identity).astype(np.float32)
    coefficient_change = np.zeros(poses.coefficients.shape, np.float32)
    centre_change = np.zeros_like(sums.offset)

    def times(rows: Array, matrix: Array) -> Array:
        """Multiply each participant's rows (k, 3, A) by one matrix (A, B)."""
        return (rows.reshape(-1, len(matrix)) @ matrix).reshape(len(rows), 3, -1)

    def dot(first: Array, second: Array) -> Array:
        """Return each participant's inner product (k, 1, 1) of two arrays (k, 3, A)."""
        return np.einsum("kai,kai->k", first, second)[:, None, None]

    def solve(batch: slice) -> None:
        residual = times(sums.offset[batch], features.T)
        residual -= ridge[batch] * poses.coefficients[batch]
        direction = times(residual, preconditioner)
        residual_norm = dot(residual, direction)
        for remaining in reversed(range(_CG_STEPS)):
            field = times(direction, features)
            weighted = sums.weight[batch, None] * field
            curvature = dot(field, weighted) + ridge[batch] * dot(direction, direction)
            step_size = residual_norm / (curvature + 1e-30)
            coefficient_change[batch] += step_size * direction
            centre_change[batch] += step_size * field
            if remaining:
                residual -= step_size * (times(weighted, features.T) + ridge[batch] * direction)
                preconditioned = times(residual, preconditioner)
                previous_norm = residual_norm
                residual_norm = dot(residual, preconditioned)
                direction = preconditioned + residual_norm / (previous_norm + 1e-30) * direction

    parallel.parallel_map(solve, [slice(k, k + _BATCH) for k in range(0, len(poses), _BATCH)])
    new_poses = replace(poses, coefficients=poses.coefficients + coefficient_change)
    return new_poses, _about_moved_centres(sums, centre_change)


def update_mixture(mixture: Mixture, poses: Poses, sums: Sums, min_variance: float) -> Mixture:
    """Return the mixture with every parameter updated.

    `min_variance` is the floor on σ_p², in mm². A component without points keeps its parameters,
    apart from its mixing weight.
    """

    def cohort_sum(values: Array) -> Array:
        return values.sum(axis=0, dtype=float)

    count = cohort_sum(sums.count)
    squared_scale = poses.scale**2
    has_points = count > _MIN_COUNT
    inverse_count = np.where(has_points, 1 / np.maximum(count, _MIN_COUNT), 0.0)

    offset = np.einsum("k,kam->ma", squared_scale, sums.offset)
    weight = np.maximum(squared_scale @ sums.weight, 1e-30)
    centre_step = has_points[:, None] * offset / weight[:, None]  # 9e, with s²
    squared_offset = squared_scale @ sums.squared_offset.sum(axis=1, dtype=float)
    residual = squared_offset - np.sum(centre_step * offset)  # 10c

    mean_log_u = np.log1p(3 / mixture.nu) - np.log(2) * cohort_sum(sums.log_tail) * inverse_count
    mean_u = cohort_sum(sums.weight) * inverse_count
    nu = densities.degrees_of_freedom(mixture.nu, mean_log_u - mean_u)  # 14b

    scatter = cohort_sum(sums.scatter).T * inverse_count[:, None]
    mean_axis = axes.principal(scatter, many_calls=True)  # 3c
    axis = np.where(has_points[:, None], mean_axis, mixture.axis)
    kappa = densities.concentration(axes.quadratic_form(scatter, axis))

    fa_step = cohort_sum(sums.fa_offset) * inverse_count
    fa_residual = cohort_sum(sums.squared_fa_offset).sum() - count @ fa_step**2
    return Mixture(
        centre=mixture.centre + centre_step,
        axis=axis,
        fa=mixture.fa + fa_step,
        weight=np.maximum(count, _MIN_COUNT**2) / count.sum(),
        nu=np.where(has_points, nu, mixture.nu),
        kappa=np.where(has_points, kappa, mixture.kappa),
        variance=max(float(residual / (3 * count.sum())), min_variance),
        fa_variance=max(float(fa_residual / count.sum()), MIN_FA_VARIANCE),
    )


def recentre_similarity(mixture: Mixture, poses: Poses) -> tuple[Mixture, Poses]:
    """Move the template to the group's mean pose and size. The likelihood does not change."""
    mean_rotation = axes.nearest_rotation(poses.rotation.mean(axis=0))
    mean_scale = float(np.exp(np.log(poses.scale).mean()))
    centroid = mixture.weight @ mixture.centre
    centroids = poses.place(centroid[None])[:, 0]
    rotation = poses.rotation @ mean_rotation.T
    scale = poses.scale / mean_scale
    centre = mean_scale * (mixture.centre - centroid) @ mean_rotation.T + centroids.mean(axis=0)
    translation = centroids - scale[:, None] * (rotation @ centroids.mean(axis=0))
    recentred = replace(mixture, centre=centre, axis=mixture.axis @ mean_rotation.T)
    return recentred, Poses.similarity(rotation, scale, translation)


def recentre_deformation(mixture: Mixture, poses: Poses, features: Array) -> tuple[Mixture, Poses]:
    """Move the mean displacement into the template. Only the roughness changes, and it falls."""
    mean = poses.coefficients.mean(axis=0)
    recentred = replace(mixture, centre=mixture.centre + (mean.astype(np.float32) @ features).T)
    return recentred, replace(poses, coefficients=poses.coefficients - mean)
