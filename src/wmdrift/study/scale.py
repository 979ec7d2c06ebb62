"""Whether a study's lengths, counts and thresholds suit its brains. The defaults are for adults."""

from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.errors import InputError, warn
from wmdrift.methods.registry import METHODS
from wmdrift.prepare.cohort import Summary
from wmdrift.study.model import Study

ADULT_THRESHOLD = 0.25  # the FA from which `init` takes an adult template for white matter
HUMAN = 170.0  # mm, from front to back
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


def check_thresholds(study: Study, summaries: Sequence[Summary]) -> None:
    """Point out thresholds of FA that would keep little of an infant's white matter."""
    maturity = float(np.median([one["maturity"] for one in summaries]))
    if maturity == 1:
        return
    advice = [
        f"'fa_threshold: {ADULT_THRESHOLD * maturity:.2f}' in '{name}'"
        for name, roi in study.settings["rois"].items()
        if study.in_template and roi.get("fa_threshold", 0) > 1.3 * ADULT_THRESHOLD * maturity
    ]
    advice += [
        f"'{method.name}: {{{key}: {usual * maturity:.2f}}}'"
        for method in study.methods
        for key, usual in method.marked("fa").items()
        if study.settings[method.name][key] > 1.3 * usual * maturity
    ]
    if advice:
        warn(
            f"the scans' FA is {maturity:.0%} of an adult's, as in infants, so the study's "
            f"thresholds would leave out most of the white matter. Set {' and '.join(advice)}."
        )


def check_scale(study: Study, summaries: Sequence[Summary]) -> None:
    """Refuse lengths that would leave a small brain with almost no points."""
    extent = np.median([one["extent"] for one in summaries])
    voxel = np.median([min(one["voxel_size"]) for one in summaries])
    seen = f"the brains are {extent:.3g} mm across, with voxels of {voxel:.3g} mm"
    if extent > _HUGE:
        warn(f"{seen}, but the settings are for {HUMAN:g} mm. Check the unit in the headers.")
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
