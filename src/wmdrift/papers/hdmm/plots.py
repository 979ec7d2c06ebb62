"""The paper's Figures 1 and 4 to 7."""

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


def labels(
    who: str,
    rois: dict[str, regions.Region],
    atlas_fa: Path,
    atlas_labels: Path,
    fa: Path,
    labels: Path,
    plots: list[Path],
) -> None:
    """The paper's Figure 1: labels in the atlas, and carried to one participant."""
    atlas = load_labels(atlas_labels)
    pairs = {
        "Atlas": (resample(load_fa(atlas_fa), atlas.grid), atlas),
        f"Participant {who}": (load_volume(fa), load_labels(labels)),
    }
    pictures = {
        title: slices.overlay(*pair, list(rois.values()), 700) for title, pair in pairs.items()
    }
    figures.labels(plots, pictures, list(rois))


def errors(
    groups: dict[str, str],
    rois: list[str],
    correspondences: list[Path],
    points: list[Path],
    **plots: list[Path],
) -> None:
    """The paper's Figures 4 to 7: fit errors as maps by group, and as histograms by participant.

    `rois` names the callosum and the cingulum; `points` runs through `groups` for each.
    """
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
        errors[name] = figures.Errors(*np.array(rows, np.float32).swapaxes(0, 1))
        figures.error_maps(plots[figure], name, found.template, errors[name], group)
    angles, fas = (
        {name: getattr(e, field) for name, e in errors.items()} for field in ("angle", "fa")
    )
    figures.histograms(plots["figure6"], angles, group, "angular error (rad)")
    figures.histograms(plots["figure7"], fas, group, "FA error (root squared)")


def _rotation(axis: Array, aligned: Array) -> Array:
    """Recover the rotation R of a participant's similarity, for which aligned = axis R."""
    return axes.nearest_rotation(np.nan_to_num(axis).T.astype(float) @ np.nan_to_num(aligned))
