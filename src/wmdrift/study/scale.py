"""Check that a study's lengths, counts and thresholds suit its brains.

The defaults are for adult humans.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from wmdrift.core.errors import InputError, warn
from wmdrift.methods.registry import METHODS
from wmdrift.prepare.cohort import Summary
from wmdrift.study.model import Study

ADULT_THRESHOLD = 0.25  # the FA from which `init` takes an adult template for white matter
HUMAN_EXTENT = 170.0  # mm, from front to back
_SMALL_EXTENT = 40.0  # mm; up to this extent, a brain is too small for the default lengths
_HUGE_EXTENT = 600.0  # mm; above this extent, the unit in the headers is suspect
_FINE_VOXEL = 0.5  # mm; a small image with coarser voxels is a crop of a human brain
_HUMAN_VOXEL = 2  # mm; the voxel size that the default lengths suit
_THRESHOLD_MARGIN = 1.3  # a threshold may exceed the advised one by this factor


def check_components(study: Study, volumes: Mapping[str, float]) -> None:
    """Suggest fewer components where the regions' `volumes`, in mm³, would leave many empty."""
    for method, roi in study.results:
        if (method, roi) in study.models:
            continue
        points = volumes.get(roi, np.inf) / study.settings["spacing"] ** 3
        components = study.settings["rois"][roi]["components"]
        points_per_component = METHODS[method].points_per_component
        if 2 * points < components * points_per_component:
            advised = max(1, float(f"{points / points_per_component:.2g}"))  # to two digits
            warn(
                f"{study.file}: a scan has about {points:.0f} points in '{roi}', so '{method}' "
                f"will miss many values of its {components} components. About 'components: "
                f"{advised:.0f}' would be filled."
            )


def check_thresholds(study: Study, summaries: Sequence[Summary]) -> None:
    """Warn of thresholds of FA that would keep little of an infant's white matter."""
    maturity = float(np.median([summary["maturity"] for summary in summaries]))
    if maturity == 1:
        return
    advice = [
        f"'fa_threshold: {ADULT_THRESHOLD * maturity:.2f}' in '{name}'"
        for name, region in study.settings["rois"].items()
        if study.in_template
        and region.get("fa_threshold", 0) > _THRESHOLD_MARGIN * ADULT_THRESHOLD * maturity
    ]
    advice += [
        f"'{method.name}: {{{key}: {default * maturity:.2f}}}'"
        for method in study.methods
        for key, default in method.defaults_marked("fa").items()
        if study.settings[method.name][key] > _THRESHOLD_MARGIN * default * maturity
    ]
    if advice:
        warn(
            f"the scans' FA is {maturity:.0%} of an adult's, as in infants, so the study's "
            f"thresholds would leave out most of the white matter. Set {' and '.join(advice)}."
        )


def check_scale(study: Study, summaries: Sequence[Summary]) -> None:
    """Warn of lengths that do not suit the brains' size.

    Raise an `InputError` if the spacing would leave a small brain with almost no points.
    """
    extent = np.median([summary["extent"] for summary in summaries])
    voxel_size = np.median([min(summary["voxel_size"]) for summary in summaries])
    observation = f"the brains are {extent:.3g} mm across, with voxels of {voxel_size:.3g} mm"
    if extent > _HUGE_EXTENT:
        warn(
            f"{observation}, but the settings are for {HUMAN_EXTENT:g} mm. Check the unit in the "
            "headers."
        )
    if extent > _SMALL_EXTENT or voxel_size > _FINE_VOXEL:
        return
    header_advice = (
        f"multiply the voxel size in the headers by about {_HUMAN_VOXEL / voxel_size:.0f}"
    )
    spacing = study.settings["spacing"]
    advice = []
    if spacing > 4 * voxel_size:
        advice.append(f"'spacing: {0.75 * voxel_size:.2g}'")
    advice += [
        f"'{method.name}: {{{key}: {default * voxel_size / _HUMAN_VOXEL:.2g}}}'"
        for method in study.methods
        for key, default in method.defaults_marked("length").items()
        if study.settings[method.name][key] > extent / 2
    ]
    human_only = [method.name for method in study.methods if not method.any_size]
    if human_only:
        warn(
            f"{observation}. The lengths inside {', '.join(human_only)} are for human brains: "
            f"{header_advice}."
        )
    if advice:
        text = f"{observation}, but the lengths in the study are for human brains. Set "
        text += f"{' and '.join(advice)}, or {header_advice}."
        if spacing > extent / 10:
            raise InputError(text)
        warn(text)
