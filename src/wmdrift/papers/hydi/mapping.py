"""Section 5.2 of Du et al. 2014: mapping with and without Term B, and by tensors."""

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
from wmdrift.methods.hydi import Settings, propagator, register
from wmdrift.methods.hydi import commands as hydi
from wmdrift.methods.hydi.basis import Basis, require_shells
from wmdrift.methods.hydi.tensors import of_shells
from wmdrift.methods.shared import rounds
from wmdrift.papers.hydi.atlases import window
from wmdrift.prepare.series import load_series


def run(
    formats: dict[str, Any],
    options: dict[str, Any],
    files: dict[str, dict[str, Path]],
    template: Path,
    sites: list[Path],
    folder: Path,
) -> None:
    model = rounds.load_template(template, "hydi")
    basis, atlas = hydi.basis_of(model), average.unpacked("atlas", model)
    full = replace(Settings.of(options), term_b=True)
    regions = {path.parent.name: storage.read_arrays(path)["template"] for path in sites}
    rows, shells = [], list[float]()
    sources = {who: formats[who] | {"files": own} for who, own in files.items()}
    sources.pop(str(model["hyperatlas"]), None)  # the atlas is that scan, noise and all
    for n, (who, source) in enumerate(sources.items()):
        series = load_series(source)
        shells = shells or [b for b in require_shells(series.values) if b <= 1.1 * basis.top]
        own = basis.fit(series)
        start = register.register(atlas, own, replace(full, iterations=0)).warp.trend
        middle = [b for b in shells if 900 < b < 5500] or shells
        ways = {
            "hydi": (atlas, own, full),
            "without_term_b": (atlas, own, replace(full, term_b=False)),
            "multi_tensor": (of_shells(basis, atlas, middle), of_shells(basis, own, middle), full),
        }
        for way, given in ways.items():
            moved = average.moved(own, register.register(*given, start).warp, rigid=True)
            rows += [(who, way, *row) for row in _scores(basis, atlas, moved, regions, shells)]
            if not n and way == "hydi":
                before = average.moved(own, Warp.from_affine(atlas.grid, start), rigid=True)
                _draw(folder, basis, shells, {"atlas": atlas, "affine": before, "mapped": moved})
    table = pd.DataFrame(rows, columns=["participant_id", "mapping", "kind", "where", "value"])
    for number, kind, other in (
        (2, "sKL", "without_term_b"),
        (3, "squared difference", "multi_tensor"),
        (4, "sKL", "multi_tensor"),
    ):
        write_table(folder / f"table{number}.tsv", _paired(table[table["kind"] == kind], other))


def _scores(
    basis: Basis, atlas: Image, moved: Image, regions: dict[str, Array], shells: list[float]
) -> list[tuple[str, str, float]]:
    both, rows = Image(average.brain(atlas).data & average.brain(moved).data, atlas.affine), []
    for name, points in regions.items():
        pair = (image.nearest(points[both.nearest(points)]) for image in (atlas, moved))
        rows.append(("sKL", name, propagator.divergence(basis, *pair).mean()))
    gap = (atlas.data - moved.data)[both.data]
    for b in shells:
        square = np.sum(basis.on_shell(gap, b) ** 2, axis=1).mean() / (4 * np.pi)
        rows.append(("squared difference", f"b = {b:.0f}", square))
    return rows


def _paired(scores: pd.DataFrame, other: str) -> pd.DataFrame:
    rows = []
    for where, part in scores.groupby("where", sort=False):
        a, b = (part["value"][part["mapping"] == way].to_numpy() for way in (other, "hydi"))
        spreads = a.mean(), a.std(ddof=1), b.mean(), b.std(ddof=1)
        rows.append(
            (where, *spreads, 100 * (1 - b.mean() / a.mean()), stats.ttest_rel(a, b).pvalue, len(a))
        )
    columns = ["where", other, f"{other}_sd", "hydi", "hydi_sd", "percent_lower", "p", "n"]
    return pd.DataFrame(rows, columns=columns)


def _draw(folder: Path, basis: Basis, shells: list[float], images: dict[str, Image]) -> None:
    same = average.brain(images["atlas"]).data[..., None, None]
    parts = [
        window(Image(np.where(same, x.data + 1e-20, 0), x.affine))[8:18, 5:15]
        for x in images.values()
    ]
    with drawing(*panels.numbered(folder, 7), size=(12, 1 + 12 / len(shells)), dpi=150) as figure:
        for panel, b in zip(figure.subplots(1, len(shells), squeeze=False)[0], shells, strict=True):
            for name, part, n in zip(images, parts, (5, 1, 2), strict=True):
                style = {"facecolors": "none", "edgecolors": COLOURS[n], "linewidths": 0.6}
                panels.glyphs(panel, basis.on_shell(part, b), (0, 2), label=name, **style)
            panel.set_title(f"b = {b:.0f}")
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
