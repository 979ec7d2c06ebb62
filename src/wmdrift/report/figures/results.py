"""The plots of one method in one region."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

from wmdrift.drawing.points import VIEWS, Scene, upper
from wmdrift.drawing.style import drawing
from wmdrift.report.wording import Wording
from wmdrift.results.region import Result
from wmdrift.statistics.description import ContrastDescription

MAX_ROWS = 30


def template(path: Path, points: pd.DataFrame) -> None:
    scene = Scene(points[["x", "y", "z"]].to_numpy(), 2.7)
    direction = np.abs(points[["axis_x", "axis_y", "axis_z"]].to_numpy()).clip(0, 1)
    with drawing(path, size=(10, 0.8 + 2.7 * scene.aspect())) as figure:
        panels = figure.subplots(1, 3)
        for panel, view in zip(panels, VIEWS, strict=False):
            scene.draw(panel, view, direction)
            panel.set_title(f"Mean axis, {view}")
        share = 100 * points["supported"].to_numpy()
        drawn = scene.draw(panels[2], "from above", share, cmap="viridis", vmin=0, vmax=100)
        panels[2].set_title("Support")
        figure.colorbar(drawn, label="with a value (%)", shrink=0.8)


def effects(path: Path, result: Result, reference: str | None) -> None:
    """Draw a row for each test: its effect, and then where it is significant."""
    parts, tests = list(islice(result.each_test(), MAX_ROWS)), result.tests
    scene = Scene(result.place, 1.9)
    with drawing(path, size=(10, 0.3 + len(parts) * (0.4 + 1.9 * scene.aspect()))) as figure:
        if not parts:
            figure.text(0.5, 0.5, "No contrast was tested.", ha="center", va="center")
            return
        if len(parts) < len(result.descriptions):
            figure.suptitle(
                f"The first {len(parts)} of {len(result.descriptions)} tests; maps/ has all"
            )
        grid = figure.subplots(len(parts), 4, squeeze=False)
        for row, (about, part) in zip(grid, parts, strict=True):
            words = Wording(about, result.contrasts[about.contrast], reference)
            effect = words.shown_sign * part["effect"].to_numpy(float)
            significant = part["significant"].to_numpy(bool)
            top = upper(tests["effect"][tests["measure"] == about.measure].to_numpy(float))
            scale = (
                {"cmap": "RdBu_r", "vmin": -top} if about.signed else {"cmap": "Purples", "vmin": 0}
            )
            strength = np.where(
                significant, -np.log10(part["q"].to_numpy(float).clip(1e-12)), np.nan
            )
            least = -np.log10(about.alpha)
            for column, view in enumerate(VIEWS):
                size = scene.draw(
                    row[column], view, effect, np.abs(part["t"]), False, vmax=top, **scale
                )
                sure = scene.draw(
                    row[2 + column], view, strength, strength, False,
                    cmap="plasma_r", vmin=least, vmax=least + max(1, upper(strength - least)),
                )  # fmt: skip
            row[0].set_title(
                f"{words.title[:60]}: {about.measure_label}", loc="left", weight="bold"
            )
            row[2].set_title(
                f"{significant.sum():,} of {part['p'].count():,} points significant", loc="left"
            )
            figure.colorbar(
                size,
                cax=row[1].inset_axes([1.03, 0, 0.04, 1]),
                label=fill(f"red: {words.ends[1]}" if about.signed else "effect", 22),
            )
            figure.colorbar(
                sure, cax=row[3].inset_axes([1.03, 0, 0.04, 1]), label="−log₁₀ corrected p"
            )


def designs(paths: Sequence[Path], contrasts: Sequence[ContrastDescription]) -> None:
    """Draw each design matrix, with its columns scaled from their least to their most."""
    distinct: dict[tuple[bytes | str, ...], ContrastDescription] = {}
    for one in contrasts:
        distinct.setdefault((np.array(one.design_matrix).tobytes(), *one.participants), one)
    shown = list(distinct.values())[:4]
    width = min(7, 0.5 + sum(1.2 + 0.35 * len(one.columns) for one in shown))
    with drawing(*paths, size=(width, 3.2 if shown else 0.4)) as figure:
        for n, one in enumerate(shown, 1):
            panel, x = figure.add_subplot(1, len(shown), n), np.array(one.design_matrix)
            span = np.ptp(x, axis=0)
            scaled = np.where(span > 0, (x - x.min(axis=0)) / np.maximum(span, 1e-30), 1)
            rows = np.lexsort(x.T[::-1])
            panel.imshow(
                scaled[rows], aspect="auto", cmap="Greys", vmin=-0.1, interpolation="nearest"
            )
            panel.set_xticks(
                range(x.shape[1]), [c[:30] for c in one.columns], rotation=30, ha="right"
            )
            panel.set(ylabel=f"{len(x):,} scans", yticks=[], title=one.name[:40] * (len(shown) > 1))
