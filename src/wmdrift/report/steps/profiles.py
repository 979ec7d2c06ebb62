"""The figures of values along tracts, with or without an analysis's findings."""

from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.drawing.palette import Palette
from wmdrift.io import storage
from wmdrift.io.tables import write_table
from wmdrift.report import profiles, wording
from wmdrift.report.clusters import stems
from wmdrift.report.figures import profiles as figures_of
from wmdrift.report.findings import compared_scans, figure_record
from wmdrift.report.wording import Wording
from wmdrift.results.region import Result, cluster_members

_MOST_PANELS = 40  # in the figure of a region, which leaves the rest to its table
_MOST_QUIET = 8  # tests that get a figure though they found nothing
_MOST_MAPS = 8


def describe(
    measures: list[str],
    labels: dict[str, str],
    groups: dict[str, str],
    representatives: dict[str, str],
    correspondences: Path,
    points: Path,
    table: Path,
    plots: list[Path],
) -> None:
    """Tabulate and plot the groups' values along a region's tracts.

    `representatives` marks each scan's person.
    """
    result = Result(points.parent, correspondences.parent)
    cohort, steps = result.correspondences, profiles.steps_along(result.points)
    people = pd.DataFrame(
        [(groups[k], representatives[k]) for k in cohort.participant_id],
        columns=["group", "person"],
    )
    names = [name for name in measures if name in cohort.scalars] or list(cohort.scalars)[:1]
    rows = [profiles.profile(cohort.scalars[n], steps, people).assign(measure=n) for n in names]
    write_table(table, rows)
    shown = pd.concat(rows if steps["part"].nunique() <= 2 else rows[:1])
    largest = steps["part"].value_counts().index[: None if result.along_tracts else _MOST_PANELS]
    figures_of.groups(plots, shown[shown["part"].isin(largest)], labels, Palette(groups.values()))


def findings(
    groups: list[str], reference: str | None, tests: Path, points: Path, figures: Path, record: Path
) -> None:
    """Draw every tract's profile for each test, with its findings. `groups` names the study's."""
    result, described, texts = Result(points.parent, tests.parent), [], []
    steps, cohort = profiles.steps_along(result.points), result.correspondences
    quiet = [about for about in result.descriptions if not about.found][_MOST_QUIET:]
    figures.mkdir(exist_ok=True)
    for names, (about, test) in zip(stems(result.descriptions), result.each_test(), strict=True):
        contrast, shown = result.contrasts[about.contrast], {}
        words = Wording(about, contrast, reference)
        drawn = about.measure if about.measure in cohort.scalars else result.settings["joint"][0]
        if about not in quiet:
            people = pd.concat(
                pd.DataFrame({"group": group, "person": np.array(contrast.person)[scans]}, scans)
                for group, scans in compared_scans(contrast).items()
            )
            values = cohort.scalars[drawn][cohort.rows(contrast.participants)][people.index]
            table = profiles.profile(values, steps, people.reset_index()).assign(measure=drawn)
            paths = [figures / f"{stem}_profiles.{end}" for stem in names for end in ("png", "pdf")]
            label = {drawn: about.measure_label if drawn == about.measure else drawn}
            spans = _spans(result.points, test, words)
            figures_of.groups(paths, table, label, Palette(groups), spans)
            shown = {paths[0].name: _caption(words)}
        texts += [f"{file}\n{caption}\n" for file, caption in shown.items()]
        described.append(figure_record(about, test, shown))
    storage.write_text(figures / "captions.txt", "\n".join(texts))
    storage.write_json(record, {"tests": described})


def _spans(points: pd.DataFrame, test: pd.DataFrame, words: Wording) -> list[figures_of.Span]:
    spans = []
    for members in cluster_members(test):
        nodes, effect = points.iloc[members], test["effect"].iloc[members].mean()
        kind = wording.kind(words.sign * effect, words.test.signed)
        ends = nodes["node"].min(), nodes["node"].max()
        spans.append(figures_of.Span(nodes["tract"].iloc[0], *ends, kind))
    return spans


def _caption(words: Wording) -> str:
    colours = f": blue where it is {words.direction(-1)}, and red where it is the other way"
    return (
        f"{wording.capital(words.name)} along each tract, for {words.title}, in "
        f"{words.head_count}. Lines are means, with their 95% intervals over people, and are not "
        f"adjusted for covariates. Nodes with {wording.threshold(words.test)} are shaded"
        f"{colours if words.test.signed else ''}."
    )


def effects(reference: str | None, points: Path, tests: Path, plot: Path) -> None:
    """Plot the first tests' effects at every node."""
    result, shown = Result(points.parent, tests.parent), {}
    for about, test in islice(result.each_test(), _MOST_MAPS):
        words = Wording(about, result.contrasts[about.contrast], reference)
        shown[f"{words.title}: {about.label}"] = words.shown_sign * test["effect"].to_numpy(float)
    figures_of.maps(plot, result.points, shown)
