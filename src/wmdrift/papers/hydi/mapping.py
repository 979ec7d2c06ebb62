"""Section 5.2 of Du et al. 2014 compares mapping with and without Term B, and by tensors."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.warp import Warp
from wmdrift.drawing import panels
from wmdrift.drawing.palette import COLOURS
from wmdrift.drawing.style import drawing
from wmdrift.fields import average
from wmdrift.io import storage
from wmdrift.io.tables import write_table
from wmdrift.methods.hydi import Settings, propagator, register, stored
from wmdrift.methods.hydi.basis import Basis
from wmdrift.methods.hydi.tensors import of_shells
from wmdrift.methods.shared import rounds
from wmdrift.papers.hydi.atlases import window
from wmdrift.prepare.series import load_series

_TABLES = (  # the paper's number, the kind of score, and the mapping that is compared with hydi
    (2, "sKL", "without_term_b"),
    (3, "squared difference", "multi_tensor"),
    (4, "sKL", "multi_tensor"),
)


def run(
    formats: dict[str, Any],
    options: dict[str, Any],
    files: dict[str, dict[str, Path]],
    template: Path,
    sites: list[Path],
    folder: Path,
) -> None:
    """Map each scan to the study's atlas in three ways, and write tables 2 to 4 and figure 7."""
    model = rounds.load_template(template, "hydi")
    basis, atlas = stored.basis(model), stored.atlas(model)
    settings = replace(Settings.of(options), term_b=True)
    regions = {path.parent.name: storage.read_arrays(path)["template"] for path in sites}
    sources = {who: formats[who] | {"files": paths} for who, paths in files.items()}
    sources.pop(str(model["hyperatlas"]), None)  # the atlas is that scan, noise and all
    rows = []
    shells: list[float] = []
    for n, (who, source) in enumerate(sources.items()):
        series = load_series(source)
        shells = shells or basis.fitted_shells(series.b_values)
        scan = basis.fit(series)
        affine = register.register(atlas, scan, replace(settings, iterations=0)).warp.trend
        tensor_shells = [b for b in shells if 900 < b < 5500] or shells
        atlas_tensors = of_shells(basis, atlas, tensor_shells)
        scan_tensors = of_shells(basis, scan, tensor_shells)
        mappings = {
            "hydi": (atlas, scan, settings),
            "without_term_b": (atlas, scan, replace(settings, term_b=False)),
            "multi_tensor": (atlas_tensors, scan_tensors, settings),
        }
        for mapping, arguments in mappings.items():
            moved = average.resample(scan, register.register(*arguments, affine).warp, rigid=True)
            rows += [(who, mapping, *row) for row in _scores(basis, atlas, moved, regions, shells)]
            if n == 0 and mapping == "hydi":
                before = average.resample(scan, Warp.from_affine(atlas.grid, affine), rigid=True)
                _draw(folder, basis, shells, {"atlas": atlas, "affine": before, "mapped": moved})
    table = pd.DataFrame(rows, columns=["participant_id", "mapping", "kind", "where", "value"])
    for number, kind, rival in _TABLES:
        comparison = _compare_with_hydi(table[table["kind"] == kind], rival)
        write_table(folder / f"table{number}.tsv", comparison)


def _scores(
    basis: Basis, atlas: Image, moved: Image, regions: dict[str, Array], shells: list[float]
) -> list[tuple[str, str, float]]:
    """Return the kind, place and value of each score of a moved scan against the atlas.

    The scores are the propagators' mean divergence in each region, and the signals' mean squared
    difference on each shell.
    """
    in_both = Image(average.brain(atlas).data & average.brain(moved).data, atlas.affine)
    rows = []
    for name, points in regions.items():
        covered = points[in_both.nearest(points)]
        divergence = propagator.divergence(basis, atlas.nearest(covered), moved.nearest(covered))
        rows.append(("sKL", name, divergence.mean()))
    difference = (atlas.data - moved.data)[in_both.data]
    for b in shells:
        square = np.sum(basis.on_shell(difference, b) ** 2, axis=1).mean() / (4 * np.pi)
        rows.append(("squared difference", f"b = {b:.0f}", square))
    return rows


def _compare_with_hydi(scores: pd.DataFrame, rival: str) -> pd.DataFrame:
    """Return the mean and SD of two mappings' scores in each place, with a paired t-test."""
    rows = []
    for where, part in scores.groupby("where", sort=False):
        by_rival = part["value"][part["mapping"] == rival].to_numpy()
        by_hydi = part["value"][part["mapping"] == "hydi"].to_numpy()
        summary = by_rival.mean(), by_rival.std(ddof=1), by_hydi.mean(), by_hydi.std(ddof=1)
        percent_lower = 100 * (1 - by_hydi.mean() / by_rival.mean())
        p = stats.ttest_rel(by_rival, by_hydi).pvalue
        rows.append((where, *summary, percent_lower, p, len(by_rival)))
    columns = ["where", rival, f"{rival}_sd", "hydi", "hydi_sd", "percent_lower", "p", "n"]
    return pd.DataFrame(rows, columns=columns)


def _draw(folder: Path, basis: Basis, shells: list[float], images: dict[str, Image]) -> None:
    """Draw figure 7: the outlines of three images' signals over each other, on each shell."""
    in_atlas = average.brain(images["atlas"]).data[..., None, None]
    # Each image is nonzero in just the atlas's brain, so that all get the same window.
    parts = [
        window(Image(np.where(in_atlas, image.data + 1e-20, 0), image.affine))[8:18, 5:15]
        for image in images.values()
    ]
    colours = COLOURS[5], COLOURS[1], COLOURS[2]
    with drawing(*panels.numbered(folder, 7), size=(12, 1 + 12 / len(shells)), dpi=150) as figure:
        for panel, b in zip(figure.subplots(1, len(shells), squeeze=False)[0], shells, strict=True):
            for name, part, colour in zip(images, parts, colours, strict=True):
                style = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.6}
                panels.glyphs(panel, basis.on_shell(part, b), (0, 2), label=name, **style)
            panel.set_title(f"b = {b:.0f}")
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
