"""Write the report from the results, tables and plots of the other steps."""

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
from wmdrift.report import findings, wording
from wmdrift.report.findings import Finding
from wmdrift.report.page import cohort, overview, views
from wmdrift.report.page.privacy import without_folders
from wmdrift.report.page.render import render
from wmdrift.report.page.singles import singles
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.paragraphs.analysis import corrected_over
from wmdrift.report.paragraphs.manuscript import Manuscript
from wmdrift.report.paragraphs.preparation import has_scans
from wmdrift.report.places import places
from wmdrift.results.study import analysis_folder, result_in
from wmdrift.statistics.analysis import Analysis

_MOST_ROWS = 200  # of a table
_MOST_PICTURES = 100  # participants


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
    """Read the output folder that holds `provenance`. `representatives` marks each scan's person.

    `modelled` names the sheet's columns that are in some model. `tracts` has each analysis's tests
    of whole tracts, and `protocols` likewise those of each protocol's tables. The `compact` methods
    have no fit errors.
    """
    out, record = provenance.parent, storage.read_json(provenance)
    settings, sheet = record["settings"], read_sheet_rows(out / "tables/participants.tsv")
    reference, ranked = (
        settings["statistics"].get("reference"),
        read_table(out / "tables/quality.tsv"),
    )
    groups = ranked.groupby("participant_id", sort=False)["group"].first()
    every = findings.collect(out, analyses, results, reference)
    tract_tests = dict(zip(analyses, map(read_table, tracts), strict=False))
    sources = [record, *record["participants"].values(), *map(storage.read_json, fits)]
    notes = dict.fromkeys(note for source in sources for note in source["warnings"])
    flags = ranked.dropna(subset="flags").groupby("participant_id", sort=False)["flags"].first()
    pictured = groups.index[:_MOST_PICTURES]
    text = render(
        **_tests(every, out, results, groups, record, picture),
        has_scans=has_scans(record),
        out=out,
        settings=settings,
        record=record,
        most_rows=_MOST_ROWS,
        manuscript=Manuscript.of(record, every, tract_tests),
        warnings=without_folders(notes, record, out),
        tracts=list(_tracts(tract_tests, every)),
        protocols={
            name: list(_tracts(dict(zip(analyses, map(read_table, paths), strict=True)), every))
            for name, paths in (protocols or {}).items()
        },
        profiles=profiles,
        cohort=[*cohort.first_table(sheet, representatives, modelled), *cohort.mean_fa(out)],
        absences=cohort.absences(every),
        words_of={one.question: one.words for one in every},
        lesions=lesions and cohort.lesions(read_table(lesions)),
        lesion_picture=lesion_picture,
        designs={one.analysis: analysis_folder(out, one.analysis) for one in every},
        results=list(_details(out, results, groups, fits, compact)) if has_scans(record) else [],
        flags=flags.to_dict(),
        has_fit_errors="msd" in ranked and ranked["msd"].notna().any(),
        quality=list(ranked[ranked["rank"] <= _MOST_ROWS].itertuples()),
        pictures=[(who, out / "subjects" / who / "quality") for who in pictured],
    )
    storage.write_text(report, text)


def _tests(
    every: list[Finding],
    out: Path,
    results: list[list[str]],
    groups: pd.Series,
    record: dict[str, Any],
    picture: Path,
) -> dict[str, Any]:
    """Return what the overview and the views of the tests show, and draw the overview's picture."""
    fa = images.load_volume(out / "figures/mean_fa.nii.gz") if has_scans(record) else None
    viewer = Viewer(fa) if fa else None
    settings, shown = record["settings"], views.views_of(every)
    by_place = places(views.add_layers(shown, viewer))
    if fa:
        overview.draw(picture, fa, by_place)
    else:
        overview.draw_nodes(picture, result_in(out, *results[0]), by_place)
    views.add_people(shown, Palette(groups.tolist()))
    views.add_figures(shown)
    pairs = {
        (one.analysis, one.result.region): analysis_folder(out, one.analysis)
        for one in every
        if not one.is_primary
    }
    tables = {
        key: read_table(at / f"tables/agreement/{key[1]}/pairs.tsv") for key, at in pairs.items()
    }
    views.add_agreement(shown, tables)
    scans = []
    if reference := settings["statistics"].get("reference"):
        leaders = {region: result_in(out, method, region) for method, region in reversed(results)}
        known = registry.measures(settings)
        labels = {name: label(name, known) for name in known}
        scans = singles(list(leaders.values())[::-1], groups, reference, labels, viewer)
    entries = [view.entry() for view in shown]
    entries += [view.entry() for scan in scans for view in scan.views]
    return {
        "views": shown,
        "view_of": {view.finding: view for view in shown},
        "unviewed": len(every) - len(shown),
        "places": by_place,
        "glance": overview.at_a_glance(shown),
        "picture": picture,
        "corrections": dict(_corrections(every)),
        "agreement": [(key, pairs[key], table) for key, table in tables.items()],
        "singles": scans,
        "viewer": (viewer.content() if viewer else {}) | {"views": entries},
    }


def _corrections(every: list[Finding]) -> Iterator[tuple[str, str]]:
    for name in dict.fromkeys(one.analysis for one in every):
        own = [one for one in every if one.analysis == name]
        yield name, corrected_over(own, Analysis.of(own[0].result.settings))


def _details(
    out: Path,
    results: list[list[str]],
    groups: pd.Series,
    fits: Sequence[Path],
    compact: Sequence[str],
) -> Iterator[dict[str, Any]]:
    for method, region in results:
        home = out / method / region
        rows = []
        if method not in compact:
            errors = read_table(home / "fit.tsv").set_index("participant_id").groupby(groups)
            rows = [(group, [mean_and_sd(part[c]) for c in part]) for group, part in errors]
        fitted = home / "convergence.json" in fits
        yield {"method": method, "region": region, "home": home, "errors": rows, "fitted": fitted}


def _tracts(tables: dict[str, pd.DataFrame], every: list[Finding]) -> Iterator[dict[str, Any]]:
    """Give each analysis's significant tests of whole tracts, each with its words."""
    words = {one.question[:2]: one.words for one in every}
    labels = {one.test.measure: one.test.measure_label for one in every} | {"psmd": "PSMD (mm²/s)"}

    def words_of(analysis: str, row: Any) -> wording.Wording:
        shared = words[analysis, row.contrast]
        is_signed = row.measure != JOINT and not shared.contrast.f_test
        about = {"measure": row.measure, "measure_label": labels[row.measure], "signed": is_signed}
        return replace(shared, test=replace(shared.test, **about))

    for name, table in tables.items():
        found = table[table["significant"].astype(bool)].sort_values("q", kind="stable")
        rows = [(row, words_of(name, row)) for row in found.head(_MOST_ROWS).itertuples()]
        if tested := table["p"].count():
            yield {"analysis": name, "tested": tested, "found": len(found), "rows": rows}
