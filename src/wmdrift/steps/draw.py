"""Plot one method's template and effects in one region."""

from pathlib import Path

from wmdrift.figures import results
from wmdrift.tables import read_table


def run(alpha: float, points: Path, tests: Path, template: Path, effects: Path) -> None:
    located = read_table(points)
    results.template(template, located)
    results.effects(effects, located, read_table(tests), alpha)
