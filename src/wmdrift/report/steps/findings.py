"""What one analysis found by one method in one region, as figures for a manuscript."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.warp import fit_affine
from wmdrift.drawing.palette import Palette
from wmdrift.io import images, storage
from wmdrift.methods.registry import METHODS
from wmdrift.report import wording
from wmdrift.report.canvas import Canvas
from wmdrift.report.clusters import stems
from wmdrift.report.figures import brain
from wmdrift.report.findings import compared_scans, figure_record
from wmdrift.report.wording import Wording
from wmdrift.results.region import Result, cluster_members
from wmdrift.statistics.description import ContrastDescription

_SHOWN = {
    "fibres": "The template's fibres, in a slice through the peak of each of the largest clusters. "
    "Above, red runs left to right, green back to front and blue up and down. Below is the effect.",
    "slices": "Slices of the study's mean FA through the findings, with positions in mm.",
    "glass": "Views through the study's mean FA, with the strongest effect along each line.",
    "axes": "Mean fibre axes of each group, projected onto a slice of the study's mean FA through "
    "the peak of each of the largest clusters.",
}


def run(
    groups: list[str],
    reference: str | None,
    tests: Path,
    points: Path,
    backdrop: Path,
    figures: Path,
    record: Path,
) -> None:
    """`groups` names all of the study's."""
    result, fa = Result(points.parent, tests.parent), images.load_volume(backdrop)
    skeleton = METHODS[result.method].skeleton
    place = result.place
    canvas = cache(lambda: Canvas.of(place, fa, skeleton))  # which only findings need
    described, texts = [], []
    figures.mkdir(exist_ok=True)
    for names, (about, test) in zip(stems(result.descriptions), result.each_test(), strict=True):
        clusters, contrast = cluster_members(test), result.contrasts[about.contrast]
        words = Wording(about, contrast, reference)
        kinds = ["slices", "glass", *["axes"] * (about.measure in ("axis", "angle"))]
        kinds = ["fibres", *kinds] if METHODS[result.method].fibres else kinds
        paths = {
            kind: [figures / f"{stem}_{kind}.{end}" for stem in names for end in ("png", "pdf")]
            for kind in (kinds if clusters else [])
        }
        if clusters:
            effect = words.shown_sign * np.where(test["significant"], test["effect"], 0)
            peaks = [members[0] for members in clusters]
            overlay = brain.Overlay(
                canvas().paint(effect, peaks), about.label, about.signed, words.ends
            )
            brain.slices(paths["slices"], fa, overlay, place[peaks], canvas().skeleton)
            brain.glass(paths["glass"], fa, [overlay])
        if "fibres" in paths:
            turn = fit_affine(result.correspondences.template, place)[:3, :3]
            axis = axes.turn(result.points[["axis_x", "axis_y", "axis_z"]].to_numpy(), turn)
            brain.fibres(
                paths["fibres"], fa, place, axis, replace(overlay, values=effect), clusters[:3]
            )
        if "axes" in paths:
            ways = _mean_axes(result, contrast)
            brain.orientation(
                paths["axes"], fa, place, ways, Palette(groups).of(ways), clusters[:3]
            )
        shown = {own[0].name: _caption(k, result, words, skeleton) for k, own in paths.items()}
        texts += [f"{file}\n{caption}\n" for file, caption in shown.items()]
        described.append(figure_record(about, test, shown))
    storage.write_text(figures / "captions.txt", "\n".join(texts))
    storage.write_json(record, {"tests": described})


def _caption(kind: str, result: Result, words: Wording, skeleton: bool) -> str:
    shown = "Lines are bold" if kind == "axes" else f"{words.legend} It is drawn"
    thick = ", thickened to be seen" * (skeleton and kind != "axes")
    green = " The skeleton is green." * (skeleton and kind == "slices")
    return (
        f"{words.title}, by {result.method}, in {words.head_count}. {_SHOWN[kind]} "
        f"{shown} at points with {wording.threshold(words.test)}{thick}.{green} "
        "L, left; R, right; A, anterior; P, posterior."
    )


def _mean_axes(result: Result, contrast: ContrastDescription) -> dict[str, Array]:
    """Return the mean axes (M, 3) of each compared group, or of each half of a number's range."""
    found, groups = result.correspondences, compared_scans(contrast)
    rows = np.array(found.rows(contrast.participants))
    turn = fit_affine(found.template, result.place)[:3, :3]
    return {name: axes.turn(found.mean_axis(rows[groups[name]]), turn) for name in sorted(groups)}
