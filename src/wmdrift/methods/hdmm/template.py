"""Algorithm 1: build a template from a cohort, or fit one more participant to a template."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.errors import InputError, warn
from wmdrift.methods.hdmm import Settings, em, start
from wmdrift.methods.hdmm.basis import Basis
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.model import MAX_COMPONENTS, Model
from wmdrift.methods.hdmm.parameters import Poses

Watcher = Callable[[Sequence[em.State]], None]
"""Is called after each iteration, with the states of the finished stages and the current one."""


@dataclass(frozen=True)
class Trace:
    """The objective, in nats per point, at each iteration of one stage."""

    stage: str
    components: int
    objective: tuple[float, ...]
    converged: bool

    @classmethod
    def of(cls, state: em.State) -> "Trace":
        stage = "non-rigid" if state.poses.coefficients.size else "similarity"
        return cls(stage, len(state.mixture.centre), state.objective, state.converged)


def usable_components(clouds: Sequence[Cloud], requested: int) -> int:
    """Return the `requested` number of components, but at most the median number of points.

    More components would only memorise single points, so a larger request gets a warning.
    """
    if not 1 <= requested <= MAX_COMPONENTS:
        raise InputError(f"components must be from 1 to {MAX_COMPONENTS:,}, got {requested}")
    median_size = int(np.median([len(cloud) for cloud in clouds]))
    if requested > median_size:
        warn(
            f"{requested} components were asked for, but the median participant has {median_size} "
            f"points, so {median_size} are used. A smaller 'spacing' gives more points."
        )
    return min(requested, median_size)


def build_template(
    clouds: Sequence[Cloud],
    components: int,
    settings: Settings,
    *,
    any_pose: bool = False,
    watch: Watcher | None = None,
    resume: Sequence[em.State] = (),
) -> tuple[Model, Poses, list[Trace]]:
    """Fit the mixture and all transforms; return the model, the poses and each stage's trace.

    The similarity stage runs at several levels, coarse to fine in M, and then the non-rigid stage
    runs. `any_pose` also aligns sets that are turned far from the others. `resume` continues from
    the states that `watch` was given at an iteration for which `em.searches_at` holds.
    """
    min_variance = start.variance_floor(clouds)
    counts = start.levels(usable_components(clouds, components))
    finished: list[em.State] = []

    def watch_stage(current: em.State) -> None:
        if watch:
            watch([*finished, current])

    def run_stage(initial_state: Callable[[], em.State], stage: em.Stage) -> None:
        number = len(finished)
        state = resume[number] if number < len(resume) else initial_state()
        finished.append(em.run(clouds, state, stage, watch_stage))

    def start_next_level() -> em.State:
        """Cluster the points afresh, as the last level's poses align them."""
        if finished:
            poses = finished[-1].poses
        else:
            rotation = None
            if any_pose:
                rotation = start.initial_rotations(clouds, min_variance, settings.seed)
            centre = np.mean([cloud.origin for cloud in clouds], axis=0)
            poses = start.centred(clouds, centre, rotation)
        mixture = start.kmeans(clouds, poses, counts[len(finished)], min_variance, settings.seed)
        return em.State(mixture, poses)

    similarity = em.Stage(settings.rigid_iterations, settings.tolerance, min_variance)
    for _ in counts:
        run_stage(start_next_level, similarity)
    rigid = finished[-1]
    basis = Basis.around(rigid.mixture.centre, settings.kernel_width)
    nonrigid = nonrigid_stage(basis, rigid, settings, min_variance)
    run_stage(lambda: em.State(rigid.mixture, rigid.poses.undeformed(len(basis))), nonrigid)
    levels = tuple(state.mixture for state in finished[:-1])
    model = Model(levels, finished[-1].mixture, basis, settings)
    return model, finished[-1].poses, [Trace.of(state) for state in finished]


def project(cloud: Cloud, model: Model) -> Poses:
    """Return the pose of one participant, fitted level by level to a template that stays fixed."""
    settings = model.settings
    coarsest = model.levels[0]
    poses = start.centred([cloud], coarsest.weight @ coarsest.centre)
    for level in model.levels:
        stage = em.Stage(settings.rigid_iterations, settings.tolerance / 10)
        state = em.run([cloud], em.State(level, poses), stage)
        poses = state.poses
    stage = nonrigid_stage(model.basis, state, settings, None)
    return em.run([cloud], em.State(model.mixture, poses.undeformed(len(model.basis))), stage).poses


def nonrigid_stage(
    basis: Basis, rigid: em.State, settings: Settings, min_variance: float | None
) -> em.Stage:
    """Return the non-rigid stage, with the basis at the centres that the `rigid` state has."""
    features = np.ascontiguousarray(basis(rigid.mixture.centre), np.float32)
    return em.Stage(
        settings.nonrigid_iterations,
        settings.tolerance,
        min_variance,
        features,
        settings.regularisation,
    )
