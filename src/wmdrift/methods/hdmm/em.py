"""The loop that both stages of Algorithm 1 share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.methods.hdmm import mstep
from wmdrift.methods.hdmm.estep import CUTOFF, Cloud, Expectation, Neighbours
from wmdrift.methods.hdmm.parameters import Mixture, Poses

_SEARCH_EVERY = 8


@dataclass(frozen=True, eq=False)
class State:
    """Where a stage stands. `objective` has a value for each E-step done, in nats per point."""

    mixture: Mixture
    poses: Poses
    objective: tuple[float, ...] = ()
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Stage:
    """How to run EM.

    With `features` (r, M), the displacements are fitted; without, the similarities. With no
    `min_variance`, the mixture stays as it is and only the poses move.
    """

    iterations: int
    tolerance: float
    min_variance: float | None = None
    features: Array | None = field(default=None, repr=False)
    regularisation: float = 0.0
    cutoff: float = CUTOFF


def searches_at(iteration: int) -> bool:
    """Say whether neighbours are listed afresh, so that the state alone determines the rest."""
    return iteration in (1, 2, 4) or iteration % _SEARCH_EVERY == 0


def run(
    clouds: Sequence[Cloud],
    state: State,
    stage: Stage,
    watch: Callable[[State], None] | None = None,
) -> State:
    """Iterate until the objective gains less than the tolerance, or the iterations are used up.

    The objective is the log-likelihood (equation 1b) less λ/2 times the roughness (6a).
    `watch` sees the state after each iteration.
    """
    mixture, poses, objective = state.mixture, state.poses, state.objective
    features, points = stage.features, sum(map(len, clouds))
    neighbours: list[Neighbours] = []
    while len(objective) < stage.iterations and not state.converged:
        expectation = Expectation(clouds, mixture, poses, _displacement(poses, features))
        if not neighbours or searches_at(len(objective)):
            neighbours = expectation.neighbours(stage.cutoff)
        sums = expectation.sums(neighbours)
        roughness = stage.regularisation / 2 * np.sum(poses.coefficients**2)
        objective += (float(sums.log_likelihood.sum() - roughness) / points,)
        if features is None:
            poses, sums = mstep.update_similarity(mixture, poses, sums)
        else:
            poses, sums = mstep.update_deformation(
                mixture, poses, sums, features, stage.regularisation
            )
        if stage.min_variance is not None:
            mixture = mstep.update_mixture(mixture, poses, sums, stage.min_variance)
            if features is None:
                mixture, poses = mstep.pin_similarity(mixture, poses)
            else:
                mixture, poses = mstep.pin_deformation(mixture, poses, features)
        settled = len(objective) > 2 and abs(objective[-1] - objective[-3]) < 2 * stage.tolerance
        state = State(mixture, poses, objective, settled)
        if watch:
            watch(state)
    return state


def _displacement(poses: Poses, features: Array | None) -> Array | None:
    if features is None:
        return None
    flat = poses.coefficients.astype(np.float32).reshape(-1, len(features))
    return (flat @ features).reshape(len(poses), 3, -1)
