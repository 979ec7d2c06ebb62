"""Whether a study's lengths and counts suit the size of its brains. The defaults are for people."""

from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.errors import InputError, warn
from wmdrift.methods.registry import METHODS
from wmdrift.prepare.cohort import Summary
from wmdrift.study.model import Study

_HUMAN = 170.0  # mm, from front to back
_SMALL, _HUGE = 40.0, 600.0  # mm
_FINE = 0.5  # mm; a small image with coarser voxels is a crop of a human brain


def check_components(study: Study, volumes: Mapping[str, float]) -> None:
    """Suggest fewer components where the regions' `volumes`, in mm³, would leave many empty."""
    for name, roi in ((m, roi) for m, roi in study.results if (m, roi) not in study.models):
        points = volumes.get(roi, np.inf) / study.settings["spacing"] ** 3
        asked, each = study.settings["rois"][roi]["components"], METHODS[name].points_each
        if 2 * points < asked * each:
            warn(
                f"{study.file}: a scan has about {points:.0f} points in '{roi}', so '{name}' will "
                f"miss many values of its {asked} components. About 'components: "
                f"{max(1, float(f'{points / each:.2g}')):.0f}' would be filled."
            )


def check_scale(study: Study, summaries: Sequence[Summary]) -> None:
    """Refuse lengths that would leave a small brain with almost no points."""
    extent, voxel = (np.median([one[key] for one in summaries]) for key in ("extent", "voxel"))
    seen = f"the brains are {extent:.3g} mm across, with voxels of {voxel:.3g} mm"
    if extent > _HUGE:
        warn(f"{seen}, but the settings are for {_HUMAN:g} mm. Check the unit in the headers.")
    if extent > _SMALL or voxel > _FINE:
        return
    enlarge = f"multiply the voxel size in the headers by about {2 / voxel:.0f}"
    spacing, advice = study.settings["spacing"], []
    if spacing > 4 * voxel:
        advice.append(f"'spacing: {0.75 * voxel:.2g}'")
    advice += [
        f"'{method.name}: {{{key}: {usual * voxel / 2:.2g}}}'"
        for method in study.methods
        for key, usual in method.marked("length").items()
        if study.settings[method.name][key] > extent / 2
    ]
    others = [method.name for method in study.methods if not method.any_size]
    if others:
        warn(f"{seen}. The lengths inside {', '.join(others)} are for human brains: {enlarge}.")
    if advice:
        text = f"{seen}, but the lengths in the study are for human brains. Set "
        text += f"{' and '.join(advice)}, or {enlarge}."
        if spacing > extent / 10:
            raise InputError(text)
        warn(text)
