"""This step writes the report, from the results, tables and plots of the other steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wmdrift.core.measures import JOINT, label
from wmdrift.drawing.palette import Palette
from wmdrift.io import images, storage
from wmdrift.io.tables import mean_and_sd, read_sheet_rows, read_table
from wmdrift.methods import registry
from wmdrift.report.findings import Finding, collect, primary_methods
from wmdrift.report.page import cohort, overview, views
from wmdrift.report.page.privacy import without_folders
from wmdrift.report.page.render import render
from wmdrift.report.page.singles import single_scans
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.paragraphs.analysis import correction_scope
from wmdrift.report.paragraphs.manuscript import Manuscript
from wmdrift.report.paragraphs.preparation import has_scans
from wmdrift.report.places import group_by_place
from wmdrift.report.wording import Wording
from wmdrift.results.study import analysis_folder, result_in
from wmdrift.statistics.analysis import Analysis

_MAX_ROWS = 200  # of a table
_MAX_PICTURES = 100  # participants whose scans are shown


def run(
    analyses: list[str],
    results: list[list[str]],
    representatives: dict[str, str],
    modelled: list[str],
    provenance: Path,
    fits: list[Path],
    profiles: list[Path],
    report: Path,
    picture: Path,
    tracts: Sequence[Path] = (),
    compact: Sequence[str] = (),
    lesions: Path | None = None,
    lesion_picture: Path | None = None,
    protocols: dict[str, list[Path]] | None = None,
) -> None:
    """Write the `report` and its overview `picture`, from the folder that holds `provenance`.

    `results` lists pairs of method and region, and `representatives` maps each scan to its person's
    representative. `modelled` names the sheet's columns that are in some model. `tracts` has each
    analysis's tests of whole tracts, and `protocols` has the same for each protocol's tables. The
    `compact` methods have no fit errors.
    """
    output = provenance.parent
    record = storage.read_json(provenance)
    settings = record["settings"]
    sheet = read_sheet_rows(output / "tables/participants.tsv")
    quality = read_table(output / "tables/quality.tsv")  # the most doubtful participants first
    groups = quality.groupby("participant_id", sort=False)["group"].first()
    findings = collect(output, analyses, results, settings["statistics"].get("reference"))
    tract_tests = dict(zip(analyses, map(read_table, tracts), strict=False))
    all_records = [record, *record["participants"].values(), *map(storage.read_json, fits)]
    warnings = dict.fromkeys(warning for source in all_records for warning in source["warnings"])
    flags = quality.dropna(subset="flags").groupby("participant_id", sort=False)["flags"].first()
    protocol_summaries = {}
    for name, paths in (protocols or {}).items():
        protocol_tests = dict(zip(analyses, map(read_table, paths), strict=True))
        protocol_summaries[name] = list(_tract_summaries(protocol_tests, findings))
    method_details = []
    if has_scans(record):
        method_details = list(_method_details(output, results, groups, fits, compact))
    text = render(
        **_content_on_tests(findings, output, results, groups, record, picture),
        has_scans=has_scans(record),
        output=output,
        settings=settings,
        record=record,
        max_rows=_MAX_ROWS,
        manuscript=Manuscript.of(record, findings, tract_tests),
        warnings=without_folders(warnings, record, output),
        tracts=list(_tract_summaries(tract_tests, findings)),
        protocols=protocol_summaries,
        profiles=profiles,
        cohort=[
            *cohort.demographics_rows(sheet, representatives, modelled),
            *cohort.mean_fa_rows(output),
        ],
        left_out=cohort.left_out_scans(findings),
        wording_of={finding.test_key: finding.wording for finding in findings},
        lesions=cohort.lesion_rows(read_table(lesions)) if lesions else None,
        lesion_picture=lesion_picture,
        designs={
            finding.analysis: analysis_folder(output, finding.analysis) for finding in findings
        },
        method_details=method_details,
        flags=flags.to_dict(),
        has_fit_errors="msd" in quality and quality["msd"].notna().any(),
        quality=list(quality[quality["rank"] <= _MAX_ROWS].itertuples()),
        pictures=[
            (who, output / "subjects" / who / "quality") for who in groups.index[:_MAX_PICTURES]
        ],
    )
    storage.write_text(report, text)


def _content_on_tests(
    findings: list[Finding],
    output: Path,
    results: list[list[str]],
    groups: pd.Series,
    record: dict[str, Any],
    picture: Path,
) -> dict[str, Any]:
    """Return the templates' variables for the overview and the views, and draw the `picture`."""
    fa = images.load_volume(output / "figures/mean_fa.nii.gz") if has_scans(record) else None
    viewer = Viewer(fa) if fa else None
    settings = record["settings"]
    test_views = views.views_of(findings)
    places = group_by_place(views.add_layers(test_views, viewer))
    if fa:
        overview.draw_on_brain(picture, fa, places)
    else:
        overview.draw_on_tracts(picture, result_in(output, *results[0]), places)
    views.add_dot_plots(test_views, Palette(groups.tolist()))
    views.add_figures(test_views)
    # Both mappings have an entry for each analysis and region with more than one method.
    agreement_folders = {
        (finding.analysis, finding.result.region): analysis_folder(output, finding.analysis)
        for finding in findings
        if not finding.is_primary
    }
    agreement_tables = {
        (analysis, region): read_table(folder / f"tables/agreement/{region}/pairs.tsv")
        for (analysis, region), folder in agreement_folders.items()
    }
    views.add_agreement(test_views, agreement_tables)
    scans = []
    if reference_group := settings["statistics"].get("reference"):
        primary_results = [
            result_in(output, method, region)
            for region, method in reversed(primary_methods(results).items())
        ]
        measures = registry.measures(settings)
        labels = {name: label(name, measures) for name in measures}
        scans = single_scans(primary_results, groups, reference_group, labels, viewer)
    entries = [view.script_entry() for view in test_views]
    entries += [view.script_entry() for scan in scans for view in scan.views]
    return {
        "views": test_views,
        "view_of": {view.finding: view for view in test_views},
        "omitted_tests": len(findings) - len(test_views),
        "places": places,
        "summary_rows": overview.summary_rows(test_views),
        "picture": picture,
        "corrections": dict(_correction_scopes(findings)),
        "agreement": [
            (key, agreement_folders[key], table) for key, table in agreement_tables.items()
        ],
        "single_scans": scans,
        "viewer": (viewer.content() if viewer else {}) | {"views": entries},
    }


def _correction_scopes(findings: list[Finding]) -> Iterator[tuple[str, str]]:
    """Yield each analysis's name, with a sentence on what its correction covered."""
    for name in dict.fromkeys(finding.analysis for finding in findings):
        of_analysis = [finding for finding in findings if finding.analysis == name]
        yield name, correction_scope(of_analysis, Analysis.of(of_analysis[0].result.settings))


def _method_details(
    output: Path,
    results: list[list[str]],
    groups: pd.Series,
    fits: Sequence[Path],
    compact: Sequence[str],
) -> Iterator[dict[str, Any]]:
    """Yield what details.html shows of each method in each region, with each group's fit errors."""
    for method, region in results:
        folder = output / method / region
        error_rows = []
        if method not in compact:
            errors = read_table(folder / "fit.tsv").set_index("participant_id")
            for group, rows in errors.groupby(groups):
                error_rows.append((group, [mean_and_sd(rows[column]) for column in rows]))
        yield {
            "method": method,
            "region": region,
            "folder": folder,
            "errors": error_rows,
            "has_convergence": folder / "convergence.json" in fits,
        }


def _tract_summaries(
    tables: dict[str, pd.DataFrame], findings: list[Finding]
) -> Iterator[dict[str, Any]]:
    """Yield what tracts.html shows of each analysis's tests of whole tracts, if it has any.

    That is the numbers of `tested` and `significant` tests, and the most significant `rows`, each
    with its wording.
    """
    wordings = {(finding.analysis, finding.test.contrast): finding.wording for finding in findings}
    labels = {finding.test.measure: finding.test.measure_label for finding in findings}
    labels["psmd"] = "PSMD (mm²/s)"

    def wording_of(analysis: str, row: Any) -> Wording:
        """Adapt the wording of the same contrast at the points to the row's measure."""
        wording = wordings[analysis, row.contrast]
        test = replace(
            wording.test,
            measure=row.measure,
            measure_label=labels[row.measure],
            signed=row.measure != JOINT and not wording.contrast.f_test,
        )
        return replace(wording, test=test)

    for name, table in tables.items():
        significant = table[table["significant"].astype(bool)].sort_values("q", kind="stable")
        rows = [(row, wording_of(name, row)) for row in significant.head(_MAX_ROWS).itertuples()]
        if tested := table["p"].count():
            yield {
                "analysis": name,
                "tested": tested,
                "significant": len(significant),
                "rows": rows,
            }
