"""Tract profiles that another program has measured, such as pyAFQ or TractSeg.

No scans are read and nothing is aligned. The points are the nodes along each tract, and a node
corresponds to the node with the same number in every participant.

    steps.py   the jobs that read the profiles, and compute their asymmetry and quality
"""

from collections.abc import Sequence
from dataclasses import dataclass

from wmdrift.core.measures import COMMON, Measure
from wmdrift.core.settings import Section, setting
from wmdrift.methods.record import Method, Options, Source


@dataclass(frozen=True)
class Settings(Section):
    shorthand = "table"
    table: str | None = setting(
        None,
        "The table that holds [everyone's tract profiles](../docs/profiles.md). `profiles: "
        "nodes.csv` is short for `profiles: {table: nodes.csv}`.",
    )
    measures: Sequence[str] | None = setting(
        None, "The measures to read from the tables. By default, all are read.", minItems=1
    )


def _measures(options: Options) -> dict[str, Measure]:
    """Return the tables' measures. Values keep the unit of their table, so labels name none."""
    labels = {name: measure.label.partition(" (")[0] for name, measure in COMMON.items()}
    return {name: Measure(labels.get(name, name)) for name in options.get("measures", ())}


METHOD = Method(
    __name__,
    "tract profiles from another program",
    Settings,
    "The points were the nodes of each participant's tract profiles ({cite}), which had been "
    "measured beforehand. A node's neighbours were those before and after it along its tract.",
    Source(
        "Yeatman et al. 2012",
        "Tract profiles of white matter properties: automating fiber-tract quantification. PLoS "
        "ONE 7:e49790. doi:10.1371/journal.pone.0049790",
    ),
    tabular=True,
    measures=_measures,
)
