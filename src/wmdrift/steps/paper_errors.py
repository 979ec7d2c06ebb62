"""The paper's Figures 4 to 7: fit errors as maps by group, and as histograms by participant."""

from pathlib import Path

import numpy as np

from wmdrift import axes
from wmdrift.arrays import Array
from wmdrift.correspondences import load_correspondences
from wmdrift.figures import paper
from wmdrift.pointset import load_points
from wmdrift.residuals import residuals


def run(
    groups: dict[str, str],
    rois: list[str],
    correspondences: list[Path],
    points: list[Path],
    **plots: list[Path],
) -> None:
    """`rois` names the callosum and the cingulum; `points` runs through `groups` for each."""
    group, files, errors = np.array(list(groups.values())), iter(points), {}
    for name, path, figure in zip(rois, correspondences, ("figure4", "figure5"), strict=True):
        found = load_correspondences(path)
        mean = found.mean_axis()
        rows: list[list[Array]] = []
        for who in groups:
            reading, own = found.reading(found.participant_id.index(who)), load_points(next(files))
            fit = residuals(reading, own)
            spread = axes.angle(
                own.axis[fit.nearest] @ _rotation(reading.axis, reading.aligned_axis), mean
            )
            rows.append([fit.fa, own.scalars["fa"][fit.nearest], fit.angle, spread])
        errors[name] = paper.Errors(*np.array(rows, np.float32).swapaxes(0, 1))
        paper.error_maps(plots[figure], name, found.template, errors[name], group)
    angles, fas = (
        {name: getattr(e, field) for name, e in errors.items()} for field in ("angle", "fa")
    )
    paper.histograms(plots["figure6"], angles, group, "angular error (rad)")
    paper.histograms(plots["figure7"], fas, group, "FA error (root squared)")


def _rotation(axis: Array, aligned: Array) -> Array:
    """Recover the rotation R of a participant's similarity, for which aligned = axis R."""
    return axes.nearest_rotation(np.nan_to_num(axis).T.astype(float) @ np.nan_to_num(aligned))
