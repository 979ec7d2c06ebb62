"""Plot the course of one fit."""

from pathlib import Path

from wmdrift import storage
from wmdrift.figures import results


def run(record: Path, plot: Path) -> None:
    results.convergence(plot, storage.read_json(record))
