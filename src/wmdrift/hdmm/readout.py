"""Model-predicted values at each component (equation 19)."""

from collections.abc import Mapping

import numpy as np

from wmdrift import axes
from wmdrift.arrays import Array
from wmdrift.correspondences import Reading
from wmdrift.hdmm.estep import Cloud, Expectation
from wmdrift.hdmm.model import Model
from wmdrift.hdmm.parameters import Poses
from wmdrift.pointset import PointSet


def averages(
    expectation: Expectation, axis: Array, scalars: Mapping[str, Array], least: Array | float
) -> tuple[Array, dict[str, Array], Array]:
    """Average axes (N, 3) and scalars (N,) by responsibility; return both, and the support (M,).

    Equation 19b averages vectors whose signs are random, so the axis is instead the leading
    eigenvector of the weighted scatter. A result with less than `least` behind it is NaN.
    """
    values = np.array(list(scalars.values())).reshape(-1, len(axis)).T
    columns = [np.isfinite(axis[:, 0]), axes.dyad(axis), values, np.isfinite(values)]
    sums, _ = expectation.weighted_sums(0, np.nan_to_num(np.column_stack(columns)))
    support, scatter, (totals, weights) = sums[:, 0], sums[:, 1:7], np.split(sums[:, 7:].T, 2)
    least = np.maximum(least, 1e-30)
    means = np.where(weights >= least, totals / np.maximum(weights, least), np.nan)
    mean_axis = axes.principal(scatter * (support >= least)[:, None])
    return mean_axis, dict(zip(scalars, means, strict=True)), support


def read_out(points: PointSet, cloud: Cloud, model: Model, pose: Poses, features: Array) -> Reading:
    """Read one participant at every component; `features` is the basis at the anchors."""
    displacement = pose.coefficients @ features
    expectation = Expectation([cloud], model.mixture, pose, displacement)
    axis, scalars, support = averages(expectation, points.axis, points.scalars, model.settings.min_support)
    position = pose.place(model.mixture.centre + displacement[0].T)[0]
    return Reading(position, axis, axis @ pose.rotation[0], support, scalars)


def likeliest_components(points: PointSet, model: Model, pose: Poses) -> Array:
    """Return the component (N,) with the highest responsibility for each point."""
    displacement = pose.coefficients @ model.basis(model.anchors)
    expectation = Expectation([Cloud.of(points)], model.mixture, pose, displacement)
    return expectation.weighted_sums(0, np.empty((len(points), 0)))[1]
