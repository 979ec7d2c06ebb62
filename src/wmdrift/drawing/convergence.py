"""Plot how a fit converged."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.ticker import MaxNLocator

from wmdrift.drawing.palette import COLOURS
from wmdrift.drawing.style import drawing


def convergence(path: Path, record: Mapping[str, Any]) -> None:
    """Save a figure of a fit's objective at each iteration, with a panel for each stage."""
    stages = [stage for stage in record["stages"] if stage["objective"]]
    with drawing(path, size=(10, 1.9)) as figure:
        panels = figure.subplots(1, max(len(stages), 1), squeeze=False)[0]
        for panel, stage in zip(panels, stages, strict=False):
            values = stage["objective"]
            first = stage.get("first", 1)
            iterations = range(first, first + len(values))
            panel.plot(iterations, values, color=COLOURS[4], marker=".", markersize=3)
            title = stage["stage"]
            if "components" in stage:
                state = "converged" if stage["converged"] else "ran all iterations"
                title += f", M = {stage['components']}\n{state}"
            panel.set(title=title, xlabel=record.get("step", "iteration"))
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        panels[0].set_ylabel(record["quantity"])
