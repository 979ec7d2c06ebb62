"""Starting values for EM (Algorithm 1, lines 2-3)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.methods.hdmm import em
from wmdrift.methods.hdmm.estep import Cloud, Expectation
from wmdrift.methods.hdmm.mstep import MIN_FA_VARIANCE
from wmdrift.methods.hdmm.parameters import Mixture, Poses

_SAMPLES_PER_COMPONENT = 30
_LLOYD_STEPS = 12
_MIN_SAMPLES = 5000
_TURN_MARGIN = 1.0  # nats per point by which another pose must beat the given one


def levels(components: int) -> list[int]:
    """Return the numbers of components from coarse to fine: 8, 40, 200 and so on, then all."""
    coarse = [8, 40, 200, 2000, 20_000]
    return [count for count in coarse if 3 * count <= components] + [components]


def variance_floor(clouds: Sequence[Cloud]) -> float:
    """Return the variance in mm² of a voxel as wide as the usual gap between points.

    Nothing finer is resolved, and with M near N the variance would otherwise collapse to zero.
    """
    gaps = []
    for cloud in clouds:
        position = cloud.points[:, :3]
        sample = position[cloud.ranked[:: len(cloud) // 200 + 1]]
        # A point's nearest neighbour is itself, so the gap is the distance to the second nearest.
        gaps.append(np.median(cKDTree(position, balanced_tree=False).query(sample, [2])[0]))
    return max(float(np.median(gaps)) ** 2 / 12, 1e-6)  # the variance of a uniform distribution


def centred(clouds: Sequence[Cloud], centre: Array, rotation: Array | None = None) -> Poses:
    """Return poses of unit scale that take the template's `centre` (3,) to each centroid."""
    if rotation is None:
        rotation = np.tile(np.eye(3), (len(clouds), 1, 1))
    origins = np.array([cloud.origin for cloud in clouds])
    return Poses.similarity(rotation, np.ones(len(clouds)), origins - rotation @ centre)


def kmeans(
    clouds: Sequence[Cloud], poses: Poses, components: int, min_variance: float, seed: int
) -> Mixture:
    """Return a starting mixture, from k-means on a sample of the aligned positions.

    Each component gets the mean position, axis and FA of its cluster, and π = 1/M, ν = 3 and κ = 1.
    """
    rng = np.random.default_rng([seed, components])
    sample_size = max(_SAMPLES_PER_COMPONENT * components, _MIN_SAMPLES)
    share = min(1.0, sample_size / sum(map(len, clouds)))
    samples = []
    for k in _content_order(clouds):
        cloud = clouds[k]
        rotation = poses.rotation[k]
        size = int(np.ceil(share * len(cloud)))
        rows = cloud.ranked[rng.permutation(len(cloud))[:size]]
        sample = cloud.points[rows].astype(float)
        sample[:, :3] = (
            (sample[:, :3] + cloud.origin - poses.translation[k]) @ rotation / poses.scale[k]
        )
        sample[:, 3:6] = sample[:, 3:6] @ rotation
        samples.append(sample)
    pooled = rng.permutation(np.concatenate(samples))
    position, fa = pooled[:, :3], pooled[:, 6]

    # Each centre is moved slightly towards another point, since distances on a lattice often tie.
    fraction = rng.uniform(1e-3, 2e-3, (components, 1))
    centre = (1 - fraction) * position[:components] + fraction * position[::-1][:components]
    values = np.column_stack([position, fa, axes.dyad(pooled[:, 3:6])])
    means = np.column_stack([centre, values[:components, 3:]])
    values = np.asfortranarray(values)
    unique, inverse = _unique_positions(position)
    for _ in range(_LLOYD_STEPS):
        cluster = cKDTree(means[:, :3]).query(unique, workers=parallel.threads())[1][inverse]
        count = np.bincount(cluster, minlength=components)[:, None]
        totals = np.column_stack([np.bincount(cluster, column, components) for column in values.T])
        means = np.where(count > 0, totals / np.maximum(count, 1), means)
    return Mixture(
        centre=means[:, :3],
        axis=axes.principal(means[:, 4:]),
        fa=means[:, 3],
        weight=np.full(components, 1 / components),
        nu=np.full(components, 3.0),
        kappa=np.ones(components),
        variance=max(float(np.mean((position - means[cluster, :3]) ** 2)), min_variance),
        fa_variance=max(float(np.mean((fa - means[cluster, 3]) ** 2)), MIN_FA_VARIANCE),
    )


def _unique_positions(position: Array) -> tuple[Array, Array]:
    """Return the distinct positions (U, 3) among some (N, 3), and each one's row (N,) in those.

    They are sorted by their coordinates, which makes them quick to look up in a tree.
    """
    offset = position - position.min(axis=0)
    rounded = np.rint(offset * (2**18 / (offset.max() + 1e-30))).astype(np.int64)
    keys = rounded @ [2**40, 2**20, 1]  # the three coordinates, packed in one integer
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return position[first], inverse


def _content_order(clouds: Sequence[Cloud]) -> list[int]:
    """Order the participants by size and total FA, so that the sheet's order does not matter."""
    keys = [(len(cloud), float(cloud.points[cloud.ranked, 6].sum(dtype=float))) for cloud in clouds]
    return sorted(range(len(clouds)), key=keys.__getitem__)


def initial_rotations(clouds: Sequence[Cloud], min_variance: float, seed: int) -> Array:
    """Return starting rotations (K, 3, 3): the identity, unless a set lies quite differently.

    EM recovers about 45°. Each set is matched to a rough model of a typical one, from its given
    pose and from the four that align their principal axes.
    """
    typical = clouds[_content_order(clouds)[len(clouds) // 2]]
    poses = centred([typical], typical.origin)
    components = max(1, min(24, len(typical) // 20))
    initial = kmeans([typical], poses, components, min_variance, seed)
    stage = em.Stage(iterations=10, tolerance=0, min_variance=min_variance)
    model = em.run([typical], em.State(initial, poses), stage).mixture

    # Principal axes have no sign, so four rotations align them.
    flips = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])[:, None]
    typical_frame = _principal_frame(typical)
    starts = np.array(
        [[np.eye(3), *((_principal_frame(cloud) * flips) @ typical_frame.T)] for cloud in clouds]
    )
    trials: list[Cloud] = []
    for cloud in clouds:
        trials += [cloud.thinned(300)] * starts.shape[1]
    poses = centred(trials, model.weight @ model.centre, starts.reshape(-1, 3, 3))
    poses = em.run(trials, em.State(model, poses), em.Stage(iterations=12, tolerance=0)).poses

    expectation = Expectation(trials, model, poses)
    log_likelihood = expectation.sums(expectation.neighbours()).log_likelihood
    score = (log_likelihood / [len(trial) for trial in trials]).reshape(starts.shape[:2])
    score[:, 0] += _TURN_MARGIN
    best = score.argmax(axis=1)
    if not best.any():  # every set fits best from its given pose
        return starts[:, 0]
    return poses.rotation.reshape(starts.shape)[np.arange(len(clouds)), best]


def _principal_frame(cloud: Cloud) -> Array:
    """Return the rotation (3, 3) whose columns are the principal axes of a cloud's positions."""
    position = cloud.points[:, :3].astype(float)
    frame = np.linalg.eigh(position.T @ position)[1]
    return frame * np.sign(np.linalg.det(frame))
