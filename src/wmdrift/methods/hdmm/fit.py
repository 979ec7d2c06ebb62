"""The Python interface to the hybrid mixture model."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from wmdrift.core import parallel
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError
from wmdrift.core.pointset import MIN_POINTS, PointSet
from wmdrift.methods.hdmm import Settings
from wmdrift.methods.hdmm.estep import Cloud
from wmdrift.methods.hdmm.model import Model
from wmdrift.methods.hdmm.parameters import Poses
from wmdrift.methods.hdmm.progress import Progress
from wmdrift.methods.hdmm.readout import read_out
from wmdrift.methods.hdmm.template import Trace, build_template


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit holds M template points, and their matches in K participants. Positions are in mm."""

    template: Array
    """The template's points (M, 3), at the group's mean pose and size."""
    rotation: Array
    """The rotations (K, 3, 3) from the template to each participant."""
    scale: Array
    """The size (K,) of each participant, relative to the template."""
    translation: Array
    """The shifts (K, 3). The similarity transform is scale * rotation @ x + translation."""
    position: Array
    """The matched points (K, M, 3), in each participant's world coordinates."""
    axis: Array
    """The fibre axes (K, M, 3) there, in the same frames. They are NaN where support is too low."""
    scalars: dict[str, Array]
    """The values (K, M) of each scalar that all sets have, or NaN where support is too low."""
    support: Array
    """The number (K, M) of a participant's points behind each value."""
    history: list[Trace] = field(repr=False)
    """Each stage's `stage`, `components`, `objective` by iteration, and whether it `converged`."""
    _model: Model = field(repr=False)
    _poses: Poses = field(repr=False)

    def transform(self, points: Array) -> Array:
        """Map any points (P, 3) of the template's space to every participant, (K, P, 3)."""
        points = np.asarray(points, float)
        if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
            raise InputError(f"points must be finite with shape (P, 3), got shape {points.shape}")
        return self._model.deform(self._poses, points)


def fit(
    sets: Iterable[PointSet],
    components: int = 2000,
    *,
    rigid_iterations: int = Settings.rigid_iterations,
    nonrigid_iterations: int = Settings.nonrigid_iterations,
    kernel_width: float = Settings.kernel_width,
    regularisation: float = Settings.regularisation,
    tolerance: float = Settings.tolerance,
    min_support: float = Settings.min_support,
    seed: int = Settings.seed,
    progress: bool = False,
) -> Fit:
    """Register and cluster point sets jointly (Ravikumar et al. 2019, Algorithm 1).

    Args:
        sets: One point set for each participant.
        components: M. It is lowered, with a warning, to the median number of points.
        rigid_iterations: The most iterations at each level of the similarity stage.
        nonrigid_iterations: The most iterations of the non-rigid stage.
        kernel_width: The standard deviation of the Gaussian kernel, in mm.
        regularisation: λ, the weight of the deformation's roughness.
        tolerance: A stage stops once it gains less per iteration, in nats per point. With 0,
            every iteration runs.
        min_support: A value with fewer points behind it is NaN.
        seed: Seeds the k-means start. The result is the same on any number of threads.
        progress: Report progress on standard error.
    """
    sets = list(sets)
    settings = Settings(
        rigid_iterations,
        nonrigid_iterations,
        kernel_width,
        regularisation,
        tolerance,
        min_support,
        seed,
    )
    if not sets or min(map(len, sets)) < MIN_POINTS:
        raise InputError(
            f"sets must hold point sets of {MIN_POINTS} points or more, "
            f"got sizes {[len(points) for points in sets]}"
        )
    if not all(points.has_axes for points in sets):
        raise InputError("every point set needs axes")
    if len({"fa" in points.scalars for points in sets}) > 1:
        raise InputError("some point sets have the scalar 'fa' and others do not")
    with parallel.serial_blas():
        clouds = parallel.parallel_map(Cloud.of, sets)
        model, poses, history = build_template(
            clouds, components, settings, any_pose=True, watch=Progress() if progress else None
        )
        features = model.basis(model.anchors)
        readings = parallel.parallel_map(
            lambda k: read_out(sets[k], clouds[k], model, poses.take([k]), features),
            range(len(sets)),
        )
    common_scalars = [
        name for name in sets[0].scalars if all(name in points.scalars for points in sets)
    ]
    return Fit(
        template=model.mixture.centre,
        rotation=poses.rotation,
        scale=poses.scale,
        translation=poses.translation,
        position=np.array([reading.position for reading in readings]),
        axis=np.array([reading.axis for reading in readings]),
        scalars={
            name: np.array([reading.scalars[name] for reading in readings])
            for name in common_scalars
        },
        support=np.array([reading.support for reading in readings]),
        history=history,
        _model=model,
        _poses=poses,
    )
