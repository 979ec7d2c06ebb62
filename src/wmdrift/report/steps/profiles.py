"""These steps draw values along tracts, with or without an analysis's findings."""

from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from wmdrift.drawing.palette import Palette
from wmdrift.io.tables import write_table
from wmdrift.report.clusters import file_stems
from wmdrift.report.figures.profiles import Span, draw_group_profiles, draw_node_maps
from wmdrift.report.findings import compared_scans
from wmdrift.report.profiles import group_profiles, steps_along
from wmdrift.report.steps.captions import figure_paths, findings_entry, write_captions_and_record
from wmdrift.report.wording import Wording, capitalised, describe_threshold, effect_kind
from wmdrift.results.region import Result, cluster_members

_MAX_PANELS = 40  # in the figure of a region; its table has all parts
_MAX_NULL_FIGURES = 8  # tests that get a figure although they have no significant point
_MAX_MAPS = 8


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
    """Tabulate and plot the groups' mean values along a region's tracts.

    `representatives` maps each scan to its person's representative. If the region has more than two
    parts, only the first measure is plotted.
    """
    result = Result(points.parent, correspondences.parent)
    cohort = result.correspondences
    steps = steps_along(result.points)
    people = pd.DataFrame(
        [(groups[who], representatives[who]) for who in cohort.participant_id],
        columns=["group", "person"],
    )
    scalars = [name for name in measures if name in cohort.scalars] or list(cohort.scalars)[:1]
    profiles = [
        group_profiles(cohort.scalars[name], steps, people).assign(measure=name) for name in scalars
    ]
    write_table(table, profiles)
    plotted = pd.concat(profiles if steps["part"].nunique() <= 2 else profiles[:1])
    parts = steps["part"].value_counts().index  # the largest first
    if not result.along_tracts:
        parts = parts[:_MAX_PANELS]
    plotted = plotted[plotted["part"].isin(parts)]
    draw_group_profiles(plots, plotted, labels, Palette(groups.values()))


def findings(
    groups: list[str],
    reference_group: str | None,
    tests: Path,
    points: Path,
    figures: Path,
    record: Path,
) -> None:
    """Draw the tracts' profiles with each test's findings, and write captions and findings.json.

    `groups` names all of the study's groups, and `reference_group` the reference group, if any. A
    joint test is drawn over the profiles of its first measure.
    """
    result = Result(points.parent, tests.parent)
    steps = steps_along(result.points)
    cohort = result.correspondences
    null_tests = [description for description in result.descriptions if not description.found]
    without_figure = null_tests[_MAX_NULL_FIGURES:]
    entries = []
    figures.mkdir(exist_ok=True)
    for test_stems, (description, test_rows) in zip(
        file_stems(result.descriptions), result.each_test(), strict=True
    ):
        if description in without_figure:
            entries.append(findings_entry(description, test_rows, {}))
            continue
        contrast = result.contrasts[description.contrast]
        wording = Wording(description, contrast, reference_group)
        if description.measure in cohort.scalars:
            measure = description.measure
        else:
            measure = result.settings["joint"][0]
        people = pd.concat(
            pd.DataFrame({"group": group, "person": np.array(contrast.person)[scans]}, index=scans)
            for group, scans in compared_scans(contrast).items()
        )
        values = cohort.scalars[measure][cohort.rows(contrast.participants)][people.index]
        table = group_profiles(values, steps, people.reset_index()).assign(measure=measure)
        paths = figure_paths(figures, test_stems, "profiles")
        label = description.measure_label if measure == description.measure else measure
        spans = _cluster_spans(result.points, test_rows, wording)
        draw_group_profiles(paths, table, {measure: label}, Palette(groups), spans)
        entries.append(findings_entry(description, test_rows, {paths[0].name: _caption(wording)}))
    write_captions_and_record(figures, record, entries)


def _cluster_spans(points: pd.DataFrame, test_rows: pd.DataFrame, wording: Wording) -> list[Span]:
    """Return the span of nodes that each of a test's clusters covers."""
    spans = []
    for members in cluster_members(test_rows):
        nodes = points.iloc[members]
        mean_effect = test_rows["effect"].iloc[members].mean()
        kind = effect_kind(wording.sign * mean_effect, wording.test.signed)
        spans.append(Span(nodes["tract"].iloc[0], nodes["node"].min(), nodes["node"].max(), kind))
    return spans


def _caption(wording: Wording) -> str:
    """Return the caption of a test's figure of profiles."""
    colours = f": blue where it is {wording.direction(-1)}, and red where it is the other way"
    return (
        f"{capitalised(wording.measure_name)} along each tract, for {wording.title}, in "
        f"{wording.sample_size}. Lines are means, with their 95% intervals over people, and are "
        f"not adjusted for covariates. Nodes with {describe_threshold(wording.test)} are shaded"
        f"{colours if wording.test.signed else ''}."
    )


def effects(reference_group: str | None, points: Path, tests: Path, plot: Path) -> None:
    """Plot the first tests' effects at every node."""
    result = Result(points.parent, tests.parent)
    maps = {}
    for description, test_rows in islice(result.each_test(), _MAX_MAPS):
        wording = Wording(description, result.contrasts[description.contrast], reference_group)
        title = f"{wording.title}: {description.label}"
        maps[title] = wording.shown_sign * test_rows["effect"].to_numpy(float)
    draw_node_maps(plot, result.points, maps)
