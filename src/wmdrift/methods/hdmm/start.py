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
TURN_MARGIN = 1.0  # nats per point by which another pose must beat the given one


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
        probes = position[cloud.ranked[:: len(cloud) // 200 + 1]]
        gaps.append(np.median(cKDTree(position, balanced_tree=False).query(probes, [2])[0]))
    return max(float(np.median(gaps)) ** 2 / 12, 1e-6)


def centred(clouds: Sequence[Cloud], centre: Array, rotation: Array | None = None) -> Poses:
    """Return poses of unit scale that take the template's `centre` (3,) to each centroid."""
    rotation = np.tile(np.eye(3), (len(clouds), 1, 1)) if rotation is None else rotation
    origins = np.array([cloud.origin for cloud in clouds])
    return Poses.similarity(rotation, np.ones(len(clouds)), origins - rotation @ centre)


def kmeans(
    clouds: Sequence[Cloud], poses: Poses, components: int, min_variance: float, seed: int
) -> Mixture:
    """Cluster the aligned positions, and start with π = 1/M, ν = 3 and κ = 1."""
    rng = np.random.default_rng([seed, components])
    share = min(1.0, max(_SAMPLES_PER_COMPONENT * components, 5000) / sum(map(len, clouds)))
    samples = []
    for k in _by_content(clouds):
        cloud, rotation = clouds[k], poses.rotation[k]
        rows = cloud.ranked[rng.permutation(len(cloud))[: int(np.ceil(share * len(cloud)))]]
        sample = cloud.points[rows].astype(float)
        sample[:, :3] = (
            (sample[:, :3] + cloud.origin - poses.translation[k]) @ rotation / poses.scale[k]
        )
        sample[:, 3:6] = sample[:, 3:6] @ rotation
        samples.append(sample)
    pooled = rng.permutation(np.concatenate(samples))
    position, fa = pooled[:, :3], pooled[:, 6]

    # A slight lean towards another point breaks the ties that lattices are full of.
    lean = rng.uniform(1e-3, 2e-3, (components, 1))
    centre = (1 - lean) * position[:components] + lean * position[::-1][:components]
    values = np.column_stack([position, fa, axes.dyad(pooled[:, 3:6])])
    means = np.column_stack([centre, values[:components, 3:]])
    values, (places, which) = np.asfortranarray(values), _distinct(position)
    for _ in range(_LLOYD_STEPS):
        owner = cKDTree(means[:, :3]).query(places, workers=parallel.threads())[1][which]
        count = np.bincount(owner, minlength=components)[:, None]
        totals = np.column_stack([np.bincount(owner, column, components) for column in values.T])
        means = np.where(count > 0, totals / np.maximum(count, 1), means)
    return Mixture(
        centre=means[:, :3],
        axis=axes.principal(means[:, 4:]),
        fa=means[:, 3],
        weight=np.full(components, 1 / components),
        nu=np.full(components, 3.0),
        kappa=np.ones(components),
        variance=max(float(np.mean((position - means[owner, :3]) ** 2)), min_variance),
        fa_variance=max(float(np.mean((fa - means[owner, 3]) ** 2)), MIN_FA_VARIANCE),
    )


def _distinct(position: Array) -> tuple[Array, Array]:
    """Return each place once, in an order that is quick to look up, and each point's place."""
    offset = position - position.min(axis=0)
    cells = np.rint(offset * (2**18 / (offset.max() + 1e-30))).astype(np.int64)
    _, first, which = np.unique(cells @ [2**40, 2**20, 1], True, True)
    return position[first], which


def _by_content(clouds: Sequence[Cloud]) -> list[int]:
    """Order the participants by size and FA, so that the sheet's order does not matter."""
    keys = [(len(c), float(c.points[c.ranked, 6].sum(dtype=float))) for c in clouds]
    return sorted(range(len(clouds)), key=keys.__getitem__)


def upright(clouds: Sequence[Cloud], min_variance: float, seed: int) -> Array:
    """Return starting rotations (K, 3, 3): the identity, unless a set lies quite differently.

    EM recovers about 45°. Each set is matched to a rough model of a typical one, from its given
    pose and from the four that align their principal axes.
    """
    typical = [clouds[_by_content(clouds)[len(clouds) // 2]]]
    poses = centred(typical, typical[0].origin)
    rough = kmeans(typical, poses, max(1, min(24, len(typical[0]) // 20)), min_variance, seed)
    model = em.run(typical, em.State(rough, poses), em.Stage(10, 0, min_variance)).mixture

    flips = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])[:, None]
    reference = _principal_frame(typical[0])
    starts = np.array([[np.eye(3), *((_principal_frame(c) * flips) @ reference.T)] for c in clouds])
    tries = [thinned for cloud in clouds for thinned in [cloud.thinned(300)] * starts.shape[1]]
    poses = centred(tries, model.weight @ model.centre, starts.reshape(-1, 3, 3))
    poses = em.run(tries, em.State(model, poses), em.Stage(12, 0)).poses
    expectation = Expectation(tries, model, poses)
    score = expectation.sums(expectation.neighbours()).log_likelihood / [len(t) for t in tries]
    score = score.reshape(starts.shape[:2])
    score[:, 0] += TURN_MARGIN
    best = score.argmax(axis=1)
    found = poses.rotation.reshape(starts.shape)[np.arange(len(clouds)), best]
    return found if best.any() else starts[:, 0]


def _principal_frame(cloud: Cloud) -> Array:
    position = cloud.points[:, :3].astype(float)
    frame = np.linalg.eigh(position.T @ position)[1]
    return frame * np.sign(np.linalg.det(frame))
