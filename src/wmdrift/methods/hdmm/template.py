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
"""Sees the states of the finished stages, followed by that of the current one."""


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


def usable_components(clouds: Sequence[Cloud], wanted: int) -> int:
    """Bound M by the median number of points: more would only memorise single points."""
    if not 1 <= wanted <= MAX_COMPONENTS:
        raise InputError(f"components must be from 1 to {MAX_COMPONENTS:,}, got {wanted}")
    most = int(np.median([len(cloud) for cloud in clouds]))
    if wanted > most:
        warn(
            f"{wanted} components were asked for, but the median participant has {most} points, "
            f"so {most} are used. A smaller 'spacing' gives more points."
        )
    return min(wanted, most)


def build_template(
    clouds: Sequence[Cloud],
    components: int,
    settings: Settings,
    *,
    any_pose: bool = False,
    watch: Watcher | None = None,
    resume: Sequence[em.State] = (),
) -> tuple[Model, Poses, list[Trace]]:
    """Run the similarity stage, coarse to fine in M, and then the non-rigid stage.

    `any_pose` also finds sets that are turned far from the others. `resume` continues from what
    `watch` saw at an iteration for which `em.searches_at` holds.
    """
    floor = start.variance_floor(clouds)
    counts = start.levels(usable_components(clouds, components))
    done: list[em.State] = []

    def run(fresh: Callable[[], em.State], stage: em.Stage) -> None:
        state = resume[len(done)] if len(done) < len(resume) else fresh()
        done.append(em.run(clouds, state, stage, watch and (lambda now: watch([*done, now]))))

    def clustered() -> em.State:
        if done:
            poses = done[-1].poses
        else:
            rotation = start.upright(clouds, floor, settings.seed) if any_pose else None
            poses = start.centred(clouds, np.mean([c.origin for c in clouds], axis=0), rotation)
        return em.State(start.kmeans(clouds, poses, counts[len(done)], floor, settings.seed), poses)

    for _ in counts:
        run(clustered, em.Stage(settings.rigid_iterations, settings.tolerance, floor))
    rigid = done[-1]
    basis = Basis.around(rigid.mixture.centre, settings.kernel_width)
    stage = _nonrigid(basis, rigid, settings, floor)
    run(lambda: em.State(rigid.mixture, rigid.poses.at_rest(len(basis))), stage)
    model = Model(tuple(state.mixture for state in done[:-1]), done[-1].mixture, basis, settings)
    return model, done[-1].poses, [Trace.of(state) for state in done]


def project(cloud: Cloud, model: Model) -> Poses:
    """Fit one participant to a template that does not change."""
    settings, coarsest = model.settings, model.levels[0]
    poses = start.centred([cloud], coarsest.weight @ coarsest.centre)
    for level in model.levels:
        stage = em.Stage(settings.rigid_iterations, settings.tolerance / 10)
        state = em.run([cloud], em.State(level, poses), stage)
        poses = state.poses
    stage = _nonrigid(model.basis, state, settings, None)
    return em.run([cloud], em.State(model.mixture, poses.at_rest(len(model.basis))), stage).poses


def _nonrigid(basis: Basis, rigid: em.State, settings: Settings, floor: float | None) -> em.Stage:
    features = np.ascontiguousarray(basis(rigid.mixture.centre), np.float32)
    return em.Stage(
        settings.nonrigid_iterations, settings.tolerance, floor, features, settings.regularisation
    )
