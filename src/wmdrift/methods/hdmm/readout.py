"""Reading one participant's values at the components (equation 19)."""

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.pointset import PointSet
from wmdrift.methods.hdmm.estep import Cloud, Expectation
from wmdrift.methods.hdmm.model import Model
from wmdrift.methods.hdmm.parameters import Poses


def read_out(points: PointSet, cloud: Cloud, model: Model, pose: Poses, features: Array) -> Reading:
    """Return a participant's values at each component, as means weighted by responsibility.

    `features` (r, M) is the basis at the model's anchors. Equation 19b averages vectors whose signs
    are random, so the axis is instead the leading eigenvector of the weighted scatter. Values with
    less than `min_support` are NaN.
    """
    displacement = pose.coefficients @ features
    values = np.array(list(points.scalars.values())).reshape(-1, len(points)).T
    columns = [
        np.ones(len(points)),
        axes.dyad(points.axis),
        np.nan_to_num(values),
        np.isfinite(values),
    ]
    expectation = Expectation([cloud], model.mixture, pose, displacement)
    sums, _ = expectation.weighted_sums(0, np.column_stack(columns))
    support = sums[:, 0]
    scatter = sums[:, 1:7]
    totals, weights = np.split(sums[:, 7:], 2, axis=1)
    min_support = max(model.settings.min_support, 1e-30)
    means = np.where(weights >= min_support, totals / np.maximum(weights, min_support), np.nan)
    axis = axes.principal(np.where(support[:, None] >= min_support, scatter, 0.0))  # NaN where zero
    return Reading(
        position=pose.place(model.mixture.centre + displacement[0].T)[0],
        axis=axis,
        aligned_axis=axis @ pose.rotation[0],
        scalars=dict(zip(points.scalars, means.T, strict=True)),
        support=support,
    )


def likeliest_components(points: PointSet, model: Model, pose: Poses) -> Array:
    """Return the component (N,) with the highest responsibility for each point."""
    displacement = pose.coefficients @ model.basis(model.anchors)
    expectation = Expectation([Cloud.of(points)], model.mixture, pose, displacement)
    return expectation.weighted_sums(0, np.empty((len(points), 0)))[1]
