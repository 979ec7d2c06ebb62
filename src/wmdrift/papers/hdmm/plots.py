"""The jobs that draw the paper's Figures 1 and 4 to 7."""

from pathlib import Path

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.drawing import slices
from wmdrift.fields import regions
from wmdrift.io.archives import load_correspondences, load_points
from wmdrift.io.atlas import load_fa
from wmdrift.io.images import load_labels, load_volume
from wmdrift.papers.hdmm import figures
from wmdrift.prepare.greedy import resample
from wmdrift.statistics.fit_errors import residuals

_PICTURE_HEIGHT = 700  # pixels


def labels(
    who: str,
    rois: dict[str, regions.Region],
    atlas_fa: Path,
    atlas_labels: Path,
    fa: Path,
    labels: Path,
    plots: list[Path],
) -> None:
    """Draw the paper's Figure 1: the labels in the atlas, and carried to one participant."""
    atlas = load_labels(atlas_labels)
    pairs = {
        "Atlas": (resample(load_fa(atlas_fa), atlas.grid), atlas),
        f"Participant {who}": (load_volume(fa), load_labels(labels)),
    }
    pictures = {
        title: slices.overlay(*pair, list(rois.values()), _PICTURE_HEIGHT)
        for title, pair in pairs.items()
    }
    figures.labels(plots, pictures, list(rois))


def errors(
    groups: dict[str, str],
    rois: list[str],
    correspondences: list[Path],
    points: list[Path],
    **plots: list[Path],
) -> None:
    """Draw the paper's Figures 4 to 7: fit errors as maps by group, and as histograms.

    `rois` names the callosum and the cingulum. `points` has every participant's file for the first,
    in the order of `groups`, and then for the second.
    """
    group = np.array(list(groups.values()))
    point_files = iter(points)
    by_region: dict[str, figures.Errors] = {}
    for roi, path, figure in zip(rois, correspondences, ("figure4", "figure5"), strict=True):
        cohort = load_correspondences(path)
        mean_axis = cohort.mean_axis()
        rows: list[list[Array]] = []
        for who in groups:
            reading = cohort.reading(cohort.participant_id.index(who))
            point_set = load_points(next(point_files))
            fit = residuals(reading, point_set)
            rotation = _rotation(reading.axis, reading.aligned_axis)
            nearest_angle = axes.angle(point_set.axis[fit.nearest] @ rotation, mean_axis)
            rows.append([fit.fa, point_set.scalars["fa"][fit.nearest], fit.angle, nearest_angle])
        by_region[roi] = figures.Errors(*np.array(rows, np.float32).swapaxes(0, 1))
        figures.error_maps(plots[figure], roi, cohort.template, by_region[roi], group)
    angle_errors = {roi: region_errors.angle for roi, region_errors in by_region.items()}
    fa_errors = {roi: region_errors.fa for roi, region_errors in by_region.items()}
    figures.histograms(plots["figure6"], angle_errors, group, "angular error (rad)")
    figures.histograms(plots["figure7"], fa_errors, group, "FA error (root squared)")


def _rotation(axis: Array, aligned: Array) -> Array:
    """Recover the rotation R of a participant's similarity, for which aligned = axis R."""
    return axes.nearest_rotation(np.nan_to_num(axis).T.astype(float) @ np.nan_to_num(aligned))
