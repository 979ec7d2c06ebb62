"""The M-step. Each update raises Q (equation 1d) with the others held, so EM cannot fall."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.methods.hdmm import densities
from wmdrift.methods.hdmm.estep import Sums
from wmdrift.methods.hdmm.parameters import Mixture, Poses

MIN_FA_VARIANCE = 0.005**2
_EMPTY = 1e-6  # points; a component with less keeps its parameters
_BATCH = 16  # participants solved together
_CG_STEPS = 3


def update_similarity(mixture: Mixture, poses: Poses, sums: Sums) -> tuple[Poses, Sums]:
    """Update s, R and t (equations 11-13); also return the sums about the moved centres."""
    centre, weight, pull = mixture.centre, sums.weight.astype(float), sums.pull.astype(float)
    total = weight.sum(axis=1)[:, None]
    source_mean, shift = weight @ centre / total, pull.sum(axis=2) / total
    source = centre.T - source_mean[:, :, None]
    weighted = weight[:, None] * source
    covariance = (weighted + pull) @ source.swapaxes(1, 2)  # 12d
    size = np.maximum(np.einsum("kam,kam->k", weighted, source), 1e-12)

    turn = _safe_rotation(covariance, poses.scale**2 / (2 * mixture.variance * size), mixture, sums)
    stretch = np.clip(np.einsum("kab,kab->k", covariance, turn) / size, 0.5, 2)  # 13d, with P*
    stretch[size < 1e-6] = 1  # a single component has no size to compare
    linear = stretch[:, None, None] * turn
    offset = source_mean + shift - np.einsum("kab,kb->ka", linear, source_mean)  # 11e

    moved = _moved(sums, (linear - np.eye(3)) @ centre.T + offset[:, :, None])
    back = (turn.swapaxes(1, 2) / stretch[:, None, None]).astype(np.float32)
    moved = replace(
        moved,
        pull=back @ moved.pull,
        spread=moved.spread / stretch[:, None] ** 2,
        scatter=_packed_rotation(turn.swapaxes(1, 2)).astype(np.float32) @ sums.scatter,
    )
    translation = poses.place(offset[:, None])[:, 0]
    return Poses.similarity(poses.rotation @ turn, poses.scale * stretch, translation), moved


def _safe_rotation(covariance: Array, stiffness: Array, mixture: Mixture, sums: Sums) -> Array:
    """Return the rotation that the positions ask for, shortened where the axes would lose more.

    The paper's rotation ignores the Watson term, which depends on it too, so a full step can
    lower the likelihood.
    """
    wanted = axes.nearest_rotation(covariance)
    fractions = np.array([1, 0.5, 0.25, 0])[:, None, None, None]
    turns = axes.nearest_rotation(np.eye(3) + fractions * (wanted - np.eye(3)))
    template = mixture.kappa[:, None] * axes.dyad(mixture.axis) * axes.TWICE_OFF_DIAGONAL
    watson = np.einsum(
        "fkab,kba->fk", _packed_rotation(turns.swapaxes(2, 3)), sums.scatter @ template
    )
    q = stiffness * np.einsum("kab,fkab->fk", covariance, turns) ** 2 + watson
    return turns[np.argmax(q >= q[-1], axis=0), np.arange(len(wanted))]


def _packed_rotation(rotation: Array) -> Array:
    """Return the (..., 6, 6) matrices that take packed S to packed R S Rᵀ."""
    turned = (
        rotation[..., None, :, :]
        @ axes.unpack(np.eye(6))
        @ rotation[..., None, :, :].swapaxes(-1, -2)
    )
    return axes.pack(turned).swapaxes(-1, -2)


def _moved(sums: Sums, step: Array) -> Sums:
    """Restate the spatial sums about centres that have moved by `step` (K, 3, M)."""
    step = step.astype(np.float32, copy=False)
    pull = sums.pull - sums.weight[:, None] * step
    return replace(
        sums, pull=pull, spread=sums.spread - np.einsum("kam,kam->km", step, sums.pull + pull)
    )


def update_deformation(
    mixture: Mixture, poses: Poses, sums: Sums, features: Array, regularisation: float
) -> tuple[Poses, Sums]:
    """Update the displacements (equation 6d) in the basis `features` (r, M), float32.

    Also returns the sums about the moved centres. The participants' linear systems
    differ only in their weights, so the mean system preconditions all of them and a few
    conjugate-gradient steps are enough; every step raises Q.
    """
    ridge = (regularisation * mixture.variance / poses.scale**2).astype(np.float32)[:, None, None]
    scaled = features * np.sqrt(sums.weight.mean(axis=0))
    mean_system = (scaled @ scaled.T).astype(float)
    identity = np.eye(len(features))
    mean_system += (ridge.mean() + 1e-6 * mean_system.diagonal().max()) * identity
    inverse = cho_solve(cho_factor(mean_system), identity).astype(np.float32)
    change, move = np.zeros(poses.coefficients.shape, np.float32), np.zeros_like(sums.pull)

    def times(rows: Array, matrix: Array) -> Array:
        return (rows.reshape(-1, len(matrix)) @ matrix).reshape(len(rows), 3, -1)

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("kai,kai->k", first, second)[:, None, None]

    def solve(batch: slice) -> None:
        residual = times(sums.pull[batch], features.T)
        residual -= ridge[batch] * poses.coefficients[batch]
        direction = times(residual, inverse)
        progress = dot(residual, direction)
        for remaining in reversed(range(_CG_STEPS)):
            field = times(direction, features)
            weighted = sums.weight[batch, None] * field
            curvature = dot(field, weighted) + ridge[batch] * dot(direction, direction)
            length = progress / (curvature + 1e-30)
            change[batch] += length * direction
            move[batch] += length * field
            if remaining:
                residual -= length * (times(weighted, features.T) + ridge[batch] * direction)
                steepest = times(residual, inverse)
                progress, previous = dot(residual, steepest), progress
                direction = steepest + progress / (previous + 1e-30) * direction

    parallel.each(solve, [slice(k, k + _BATCH) for k in range(0, len(poses), _BATCH)])
    return replace(poses, coefficients=poses.coefficients + change), _moved(sums, move)


def update_mixture(mixture: Mixture, poses: Poses, sums: Sums, min_variance: float) -> Mixture:
    """Update every parameter of the template; `min_variance` is the floor on σ_p² in mm²."""

    def pooled(values: Array) -> Array:
        return values.sum(axis=0, dtype=float)

    count, area = pooled(sums.count), poses.scale**2
    alive = count > _EMPTY
    share = alive / np.maximum(count, _EMPTY)

    pull = np.einsum("k,kam->ma", area, sums.pull)
    step = alive[:, None] * pull / np.maximum(area @ sums.weight, 1e-30)[:, None]  # 9e, with s²
    residual = area @ sums.spread.sum(axis=1, dtype=float) - np.sum(step * pull)  # 10c

    log_u = np.log1p(3 / mixture.nu) - np.log(2) * pooled(sums.log_tail) * share
    nu = densities.degrees_of_freedom(mixture.nu, log_u - pooled(sums.weight) * share)  # 14b

    scatter = pooled(sums.scatter).T * share[:, None]
    axis = np.where(alive[:, None], axes.principal(scatter, often=True), mixture.axis)  # 3c
    fa_step = pooled(sums.fa) * share
    fa_residual = pooled(sums.fa_squares).sum() - count @ fa_step**2
    return Mixture(
        centre=mixture.centre + step,
        axis=axis,
        fa=mixture.fa + fa_step,
        weight=np.maximum(count, _EMPTY**2) / count.sum(),
        nu=np.where(alive, nu, mixture.nu),
        kappa=np.where(alive, densities.concentration(axes.along(scatter, axis)), mixture.kappa),
        variance=max(float(residual / (3 * count.sum())), min_variance),
        fa_variance=max(float(fa_residual / count.sum()), MIN_FA_VARIANCE),
    )


def pin_similarity(mixture: Mixture, poses: Poses) -> tuple[Mixture, Poses]:
    """Move the template to the group's mean pose and size. The likelihood does not change."""
    turn = axes.nearest_rotation(poses.rotation.mean(axis=0))
    size = float(np.exp(np.log(poses.scale).mean()))
    middle = mixture.weight @ mixture.centre
    placed = poses.place(middle[None])[:, 0]
    rotation, scale = poses.rotation @ turn.T, poses.scale / size
    centre = size * (mixture.centre - middle) @ turn.T + placed.mean(axis=0)
    translation = placed - scale[:, None] * (rotation @ placed.mean(axis=0))
    pinned = replace(mixture, centre=centre, axis=mixture.axis @ turn.T)
    return pinned, Poses.similarity(rotation, scale, translation)


def pin_deformation(mixture: Mixture, poses: Poses, features: Array) -> tuple[Mixture, Poses]:
    """Move the mean displacement into the template. Only the roughness changes, and it falls."""
    mean = poses.coefficients.mean(axis=0)
    pinned = replace(mixture, centre=mixture.centre + (mean.astype(np.float32) @ features).T)
    return pinned, replace(poses, coefficients=poses.coefficients - mean)
