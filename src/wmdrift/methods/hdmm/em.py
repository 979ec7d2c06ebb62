"""The EM loop, which the similarity stage and the non-rigid stage of Algorithm 1 share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.methods.hdmm import mstep
from wmdrift.methods.hdmm.estep import CUTOFF, Cloud, Expectation, Neighbours
from wmdrift.methods.hdmm.parameters import Mixture, Poses

_SEARCH_EVERY = 8  # iterations


@dataclass(frozen=True, eq=False)
class State:
    """The parameters of a stage so far, and its `objective` at each E-step, in nats per point."""

    mixture: Mixture
    poses: Poses
    objective: tuple[float, ...] = ()
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Stage:
    """The settings of one run of EM.

    `features` (r, M) is the basis of displacements at the components. If it is given, the stage
    fits non-rigid displacements, and otherwise similarity transforms. `min_variance` is the floor
    on σ_p², in mm². If it is None, the mixture stays as it is and only the poses move.
    """

    iterations: int
    tolerance: float
    min_variance: float | None = None
    features: Array | None = field(default=None, repr=False)
    regularisation: float = 0.0
    cutoff: float = CUTOFF


def searches_at(iteration: int) -> bool:
    """Say whether an iteration searches afresh for the components near each point.

    A fit can resume at such an iteration, since nothing but the `State` is carried into it.
    """
    return iteration in (1, 2, 4) or iteration % _SEARCH_EVERY == 0


def run(
    clouds: Sequence[Cloud],
    state: State,
    stage: Stage,
    watch: Callable[[State], None] | None = None,
) -> State:
    """Run EM until the objective changes by less than the tolerance, or the iterations run out.

    The objective is the log-likelihood (equation 1b) less λ/2 times the roughness (6a).
    `watch` sees the state after each iteration.
    """
    mixture, poses, objective = state.mixture, state.poses, state.objective
    features = stage.features
    point_count = sum(map(len, clouds))
    neighbours: list[Neighbours] = []
    while len(objective) < stage.iterations and not state.converged:
        expectation = Expectation(clouds, mixture, poses, _displacement(poses, features))
        if not neighbours or searches_at(len(objective)):
            neighbours = expectation.neighbours(stage.cutoff)
        sums = expectation.sums(neighbours)
        penalty = stage.regularisation / 2 * np.sum(poses.coefficients**2)
        objective += (float(sums.log_likelihood.sum() - penalty) / point_count,)
        if features is None:
            poses, sums = mstep.update_similarity(mixture, poses, sums)
        else:
            poses, sums = mstep.update_deformation(
                mixture, poses, sums, features, stage.regularisation
            )
        if stage.min_variance is not None:
            mixture = mstep.update_mixture(mixture, poses, sums, stage.min_variance)
            if features is None:
                mixture, poses = mstep.recentre_similarity(mixture, poses)
            else:
                mixture, poses = mstep.recentre_deformation(mixture, poses, features)
        # The change is averaged over the last two iterations.
        converged = len(objective) > 2 and abs(objective[-1] - objective[-3]) < 2 * stage.tolerance
        state = State(mixture, poses, objective, converged)
        if watch:
            watch(state)
    return state


def _displacement(poses: Poses, features: Array | None) -> Array | None:
    """Return each participant's displacement (K, 3, M) of the centres, in the non-rigid stage."""
    if features is None:
        return None
    flat = poses.coefficients.astype(np.float32).reshape(-1, len(features))
    return (flat @ features).reshape(len(poses), 3, -1)
