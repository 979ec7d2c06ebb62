"""The plots of one method in one region, from its tables."""

from pathlib import Path

import pandas as pd

from wmdrift.drawing.convergence import convergence
from wmdrift.drawing.palette import Palette
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences
from wmdrift.io.tables import read_table, write_table
from wmdrift.report import profiles
from wmdrift.report.figures import results
from wmdrift.results.region import Result


def draw_template(points: Path, plot: Path) -> None:
    """Plot one method's points in one region."""
    results.template(plot, read_table(points))


def draw_effects(reference: str | None, points: Path, tests: Path, plot: Path) -> None:
    """Plot one analysis's effects at those points."""
    results.effects(plot, Result(points.parent, tests.parent), reference)


def draw_design(description: Path, plots: list[Path]) -> None:
    """Plot an analysis's design matrices, which are the same for every method and region."""
    results.designs(plots, list(Result(description.parent, description.parent).contrasts.values()))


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
    results.profiles(plots, rows, labels, Palette(groups.values()))


def draw_convergence(record: Path, plot: Path) -> None:
    """Plot the course of one fit."""
    convergence(plot, storage.read_json(record))
