"""Model-predicted values at each component (equation 19)."""

from dataclasses import dataclass

import numpy as np

from wmdrift import axes
from wmdrift.arrays import Array
from wmdrift.hdmm.estep import Cloud, Expectation
from wmdrift.hdmm.model import Model
from wmdrift.hdmm.parameters import Poses
from wmdrift.pointset import PointSet


@dataclass(frozen=True, eq=False)
class Reading:
    """One participant's values at the M components, in their own world space.

    `position` and `axis` are (M, 3); `scalars` and `support` (Σ_i P_ij, in points) are (M,).
    `component` (N,) is the likeliest component of each of the participant's points.
    """

    position: Array
    axis: Array
    scalars: dict[str, Array]
    support: Array
    component: Array


def read_out(points: PointSet, cloud: Cloud, model: Model, pose: Poses, features: Array) -> Reading:
    """Average a participant's values by responsibility; `features` is the basis at the anchors.

    Equation 19b averages vectors whose signs are random, so the axis is instead the leading
    eigenvector of the weighted scatter. Values with less than `min_support` are NaN.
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
    sums, component = expectation.weighted_sums(0, np.column_stack(columns))
    support, scatter, (totals, weights) = sums[:, 0], sums[:, 1:7], np.split(sums[:, 7:], 2, axis=1)
    least = max(model.settings.min_support, 1e-30)
    means = np.where(weights >= least, totals / np.maximum(weights, least), np.nan)
    return Reading(
        position=pose.place(model.mixture.centre + displacement[0].T)[0],
        axis=axes.principal(scatter * (support >= least)[:, None]),
        scalars=dict(zip(points.scalars, means.T, strict=True)),
        support=support,
        component=component,
    )
