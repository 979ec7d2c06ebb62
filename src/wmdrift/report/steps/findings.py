"""What one analysis found by one method in one region, as figures for a manuscript."""

from pathlib import Path

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.warp import fit_affine
from wmdrift.drawing.palette import Palette
from wmdrift.io import images, storage
from wmdrift.report import wording
from wmdrift.report.canvas import Canvas
from wmdrift.report.clusters import stems
from wmdrift.report.figures import brain
from wmdrift.report.wording import Wording
from wmdrift.results.region import Result, cluster_members
from wmdrift.statistics.description import ContrastDescription

_SHOWN = {
    "slices": "Slices of the study's mean FA through the findings, with positions in mm.",
    "glass": "Views through the study's mean FA, with the strongest effect along each line.",
    "axes": "Mean fibre axes of each group, projected onto a slice of the study's mean FA through "
    "the peak of each of the largest clusters.",
}
_RECORDED = ("contrast", "measure", "label", "signed", "found", "tested")


def run(
    groups: list[str],
    reference: str | None,
    skeleton: bool,
    tests: Path,
    points: Path,
    backdrop: Path,
    figures: Path,
    record: Path,
) -> None:
    """`groups` names all of the study's. The method's points may form a `skeleton`."""
    result, fa = Result(points.parent, tests.parent), images.load_volume(backdrop)
    place, canvas = result.place, Canvas.of(result.place, fa, skeleton)
    described, texts = [], []
    figures.mkdir(exist_ok=True)
    for names, (about, test) in zip(stems(result.descriptions), result.each_test(), strict=True):
        clusters, contrast = cluster_members(test), result.contrasts[about.contrast]
        words = Wording(about, contrast, reference)
        kinds = ["slices", "glass", *["axes"] * (about.measure in ("axis", "angle"))]
        paths = {
            kind: [figures / f"{stem}_{kind}.{end}" for stem in names for end in ("png", "pdf")]
            for kind in (kinds if clusters else [])
        }
        if clusters:
            effect = words.shown_sign * np.where(test["significant"], test["effect"], 0)
            peaks = [members[0] for members in clusters]
            overlay = brain.Overlay(
                canvas.paint(effect, peaks), about.label, about.signed, words.ends
            )
            brain.slices(paths["slices"], fa, overlay, place[peaks], canvas.skeleton)
            brain.glass(paths["glass"], fa, [overlay])
        if "axes" in paths:
            ways = _mean_axes(result, contrast)
            brain.orientation(
                paths["axes"], fa, place, ways, Palette(groups).of(ways), clusters[:3]
            )
        shown = {own[0].name: _caption(k, result, words, skeleton) for k, own in paths.items()}
        texts += [f"{file}\n{caption}\n" for file, caption in shown.items()]
        sizes = [test["d"].to_numpy()[at].mean() for at in clusters[: about.described_clusters]]
        described.append({k: getattr(about, k) for k in _RECORDED} | {"d": sizes, "figures": shown})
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
    found, x = result.correspondences, np.array(contrast.x)
    groups = {name: np.array(members) for name, members in contrast.groups.items()}
    if len(groups) < 2 and x.dtype.kind != "U":
        middle = np.median(np.unique(x))
        groups = {f"{contrast.column} above {middle:g}": x > middle, "the others": x <= middle}
    rows = np.array(found.rows(contrast.participants))
    turn = fit_affine(found.template, result.place)[:3, :3]
    return {name: axes.turn(found.mean_axis(rows[groups[name]]), turn) for name in sorted(groups)}
