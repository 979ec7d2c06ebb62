"""The plots of one method in one region, from its tables."""

from pathlib import Path

import pandas as pd

from wmdrift.drawing.convergence import convergence
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report import profiles
from wmdrift.report.figures import results


def draw(
    alpha: float, labels: dict[str, str], points: Path, tests: Path, template: Path, effects: Path
) -> None:
    """Plot one method's template and effects in one region."""
    located = read_table(points)
    results.template(template, located)
    results.effects(effects, located, read_table(tests), alpha, labels)


def draw_profiles(
    measures: list[str],
    labels: dict[str, str],
    groups: dict[str, str],
    leads: dict[str, str],
    correspondences: Path,
    points: Path,
    table: Path,
    plots: list[Path],
) -> None:
    """Tabulate and plot the groups' values along a tract. `leads` marks each scan's person."""
    found = load_correspondences(correspondences)
    steps = profiles.stations(read_table(points)[["x", "y", "z"]].to_numpy())
    people = pd.DataFrame(
        [(groups[k], leads[k]) for k in found.participant_id], columns=["group", "person"]
    )
    rows = pd.concat(
        profiles.profile(found.scalars[name], steps, people).assign(measure=name)
        for name in [name for name in measures if name in found.scalars] or ["fa"]
    )
    write_table(table, rows)
    results.profiles(plots, rows, labels)


def draw_convergence(record: Path, plot: Path) -> None:
    """Plot the course of one fit."""
    convergence(plot, storage.read_json(record))
