"""These steps plot the results of one method in one region, from its tables."""

from pathlib import Path

from wmdrift.drawing.convergence import convergence
from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.report.figures import results
from wmdrift.results.region import Result


def draw_template(points: Path, plot: Path) -> None:
    """Plot one method's points in one region."""
    results.draw_template(plot, read_table(points))


def draw_effects(reference_group: str | None, points: Path, tests: Path, plot: Path) -> None:
    """Plot one analysis's effects at one method's points in one region."""
    results.draw_effects(plot, Result(points.parent, tests.parent), reference_group)


def draw_design(description: Path, plots: list[Path]) -> None:
    """Plot an analysis's design matrices, which are the same for every method and region."""
    result = Result(description.parent, description.parent)
    results.draw_designs(plots, list(result.contrasts.values()))


def draw_convergence(record: Path, plot: Path) -> None:
    """Plot the convergence of one fit over its iterations."""
    convergence(plot, storage.read_json(record))
