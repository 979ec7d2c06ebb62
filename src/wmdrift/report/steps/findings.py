"""This step draws one analysis's findings by one method in one region, for a manuscript."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.warp import fit_affine
from wmdrift.drawing.palette import Palette
from wmdrift.io import images
from wmdrift.methods.registry import METHODS
from wmdrift.report.canvas import Canvas
from wmdrift.report.clusters import file_stems
from wmdrift.report.figures import brain
from wmdrift.report.findings import compared_scans
from wmdrift.report.steps.captions import figure_paths, findings_entry, write_captions_and_record
from wmdrift.report.wording import Wording, describe_threshold
from wmdrift.results.region import Result, cluster_members
from wmdrift.statistics.description import ContrastDescription

_FIGURE_CONTENTS = {
    "fibres": "The template's fibres, in a slice through the peak of each of the largest clusters. "
    "Above, red runs left to right, green back to front and blue up and down. Below is the effect.",
    "slices": "Slices of the study's mean FA through the findings, with positions in mm.",
    "glass": "Views through the study's mean FA, with the strongest effect along each line.",
    "axes": "Mean fibre axes of each group, projected onto a slice of the study's mean FA through "
    "the peak of each of the largest clusters.",
}
_MAX_CLOSE_UPS = 3  # clusters whose fibres or axes are drawn


def run(
    groups: list[str],
    reference_group: str | None,
    tests: Path,
    points: Path,
    backdrop: Path,
    figures: Path,
    record: Path,
) -> None:
    """Draw the figures of each test that has clusters, and write their captions and findings.json.

    `groups` names all of the study's groups, and `reference_group` the reference group, if any.
    """
    result = Result(points.parent, tests.parent)
    fa = images.load_volume(backdrop)
    method = METHODS[result.method]
    positions = result.position

    @cache
    def canvas() -> Canvas:
        """Build the canvas on first use, since only tests with clusters need it."""
        return Canvas.of(positions, fa, method.skeleton)

    entries = []
    figures.mkdir(exist_ok=True)
    for test_stems, (description, test_rows) in zip(
        file_stems(result.descriptions), result.each_test(), strict=True
    ):
        clusters = cluster_members(test_rows)
        if not clusters:
            entries.append(findings_entry(description, test_rows, {}))
            continue
        contrast = result.contrasts[description.contrast]
        wording = Wording(description, contrast, reference_group)
        kinds = ["fibres", "slices", "glass"] if method.fibres else ["slices", "glass"]
        if description.measure in ("axis", "angle"):
            kinds.append("axes")
        paths = {kind: figure_paths(figures, test_stems, kind) for kind in kinds}

        effect = wording.shown_sign * np.where(test_rows["significant"], test_rows["effect"], 0)
        peaks = [members[0] for members in clusters]
        overlay = brain.Overlay(
            canvas().paint(effect, peaks), description.label, description.signed, wording.end_labels
        )
        brain.draw_slices(paths["slices"], fa, overlay, positions[peaks], canvas().skeleton)
        brain.draw_glass_brain(paths["glass"], fa, [overlay])
        largest = clusters[:_MAX_CLOSE_UPS]
        if "fibres" in kinds:
            template_axes = result.points[["axis_x", "axis_y", "axis_z"]].to_numpy()
            fibre_axes = axes.turn(template_axes, _template_to_maps(result))
            at_points = replace(overlay, values=effect)
            brain.draw_fibres(paths["fibres"], fa, positions, fibre_axes, at_points, largest)
        if "axes" in kinds:
            group_axes = _group_mean_axes(result, contrast)
            colours = Palette(groups).of(group_axes)
            brain.draw_group_axes(paths["axes"], fa, positions, group_axes, colours, largest)
        captions = {
            paths[kind][0].name: _caption(kind, result, wording, method.skeleton) for kind in kinds
        }
        entries.append(findings_entry(description, test_rows, captions))
    write_captions_and_record(figures, record, entries)


def _caption(kind: str, result: Result, wording: Wording, is_skeleton: bool) -> str:
    """Return the caption of one kind of figure of a test."""
    marking = "Lines are bold" if kind == "axes" else f"{wording.legend} It is drawn"
    thickened = ", thickened to be seen" if is_skeleton and kind != "axes" else ""
    skeleton_note = " The skeleton is green." if is_skeleton and kind == "slices" else ""
    return (
        f"{wording.title}, by {result.method}, in {wording.sample_size}. {_FIGURE_CONTENTS[kind]} "
        f"{marking} at points with {describe_threshold(wording.test)}{thickened}.{skeleton_note} "
        "L, left; R, right; A, anterior; P, posterior."
    )


def _template_to_maps(result: Result) -> Array:
    """Return the linear part (3, 3) of the affine from a method's template to points.tsv."""
    return fit_affine(result.correspondences.template, result.position)[:3, :3]


def _group_mean_axes(result: Result, contrast: ContrastDescription) -> dict[str, Array]:
    """Return the mean axes (M, 3) of each group of `compared_scans`, in the space of points.tsv."""
    correspondences = result.correspondences
    groups = compared_scans(contrast)
    rows = np.array(correspondences.rows(contrast.participants))
    to_maps = _template_to_maps(result)
    return {
        name: axes.turn(correspondences.mean_axis(rows[groups[name]]), to_maps)
        for name in sorted(groups)
    }
