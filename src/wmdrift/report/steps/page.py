"""Write the report from the tables and plots of the other steps."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from wmdrift.drawing.palette import colour
from wmdrift.io import images, storage
from wmdrift.io.tables import mean_and_sd, read_cells, read_table
from wmdrift.methods import registry
from wmdrift.report import captions
from wmdrift.report.figures.results import designs
from wmdrift.report.page import answers
from wmdrift.report.page.cohort import first_table
from wmdrift.report.page.render import render
from wmdrift.report.page.viewer import Viewer
from wmdrift.report.paragraph import corrected_over, methods_text
from wmdrift.report.steps import contents
from wmdrift.statistics import design
from wmdrift.statistics.options import Options

_MAX_ROWS = 200  # of a table
_MAX_PICTURES = 100  # participants


def run(
    results: list[list[str]],
    leads: dict[str, str],
    provenance: Path,
    participants: Path,
    region_means: Path,
    quality: Path,
    backdrop: Path,
    reference: Path,
    overlays: list[Path],
    aligned: list[Path],
    fits: list[Path],
    convergence: list[Path],
    profiles: list[Path],
    agreement: list[Path],
    votes: list[Path],
    pairs: list[Path],
    mean_fa: list[Path],
    report: Path,
    matrices: list[Path],
    tracts: Path | None = None,
    **files: list[Path],
) -> None:
    """Each list in `files` is empty, or has an entry for each method and region in `results`."""
    record, ranked, cells = (
        storage.read_json(provenance),
        read_table(quality),
        read_cells(participants),
    )
    settings, people = record["settings"], record["participants"]
    options = Options.of(settings["statistics"])
    labels = {name: one.label for name, one in registry.measures(settings).items()}
    groups = ranked.groupby("participant_id", sort=False)["group"].first()
    contrasts, viewer = design.contrasts(cells, options), Viewer(images.load_volume(backdrop))
    designs(matrices, contrasts)
    own = [{key: paths[n] for key, paths in files.items() if paths} for n in range(len(results))]
    found = contents.findings(results, own, viewer, contrasts, cells, labels)
    singles = contents.singles(results, own, viewer, groups, options, labels)
    overlaps = {path.parent.name: read_table(path) for path in pairs}
    sources = [record, *people.values(), *map(storage.read_json, fits)]
    pictures = dict(zip(people, zip(aligned, overlays, strict=True), strict=True))
    flags = ranked.dropna(subset="flags").groupby("participant_id", sort=False)["flags"].first()
    paragraph, references = methods_text(record)
    text = render(
        settings=settings,
        settings_text=yaml.safe_dump(
            settings, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        record=record,
        warnings=list(dict.fromkeys(note for source in sources for note in source["warnings"])),
        control=f"Findings have {captions.control(options)}. {corrected_over(record)}",
        answers=[
            (own, list(answers.sentences(own, overlaps.get(own[0].region))))
            for own in _by_test(found)
        ],
        viewer=viewer.content(),
        singles=singles,
        tracts=_tracts(tracts) if tracts else None,
        profiles=profiles,
        agreement=[
            (v.parent.name, plot, _shared(v)) for plot, v in zip(agreement, votes, strict=True)
        ],
        cohort=[
            *first_table(cells, leads, design.factors(cells, options)),
            *_mean_fa(region_means),
        ],
        matrix=matrices[0] if contrasts else None,
        mean_fa=mean_fa,
        results=list(_details(results, own, groups, convergence)),
        flags=flags.to_dict(),
        quality=list(ranked[ranked["rank"] <= _MAX_ROWS].itertuples()),
        reference=reference,
        pictures=[(who, *pictures[who]) for who in groups.index[:_MAX_PICTURES]],
        paragraph=paragraph,
        references=references,
        measures=labels,
        colour=colour,
    )
    storage.write_text(report, text)


def _by_test(found: list[answers.Finding]) -> list[list[answers.Finding]]:
    """Gather the methods of each test and region. The widest findings come first."""
    gathered: dict[tuple[str, ...], list[answers.Finding]] = {}
    for one in found:
        gathered.setdefault((one.contrast, one.measure, one.region), []).append(one)
    return sorted(gathered.values(), key=lambda own: (-own[0].found, not any(f.found for f in own)))


def _mean_fa(region_means: Path) -> Iterator[tuple[str, list[str]]]:
    """Give each group's FA in each region, by the region's first method."""
    table = read_table(region_means).query("measure == 'fa'")
    for region, rows in table.groupby("region", sort=False):
        by_group = rows[rows["method"] == rows["method"].iloc[0]].groupby("group")["mean"]
        yield f"Mean FA, {region}", [mean_and_sd(means) for _, means in by_group]


def _details(
    results: list[list[str]], files: list[dict[str, Path]], groups: pd.Series, fits: Sequence[Path]
) -> Iterator[dict[str, Any]]:
    plots = {path.parent: path for path in fits}
    for (method, region), own in zip(results, files, strict=True):
        errors = read_table(own["fit_errors"]).set_index("participant_id").groupby(groups)
        rows = [(group, [mean_and_sd(part[c]) for c in part]) for group, part in errors]
        names = {"method": method, "region": region, "errors": rows}
        yield own | names | {"convergence": plots.get(own["effects"].parent)}


def _tracts(tests: Path) -> dict[str, Any]:
    table = read_table(tests)
    found = table[table["significant"].astype(bool)].sort_values("q", kind="stable")
    rows = list(found.head(_MAX_ROWS).itertuples())
    return {"tested": table["p"].count(), "found": len(found), "rows": rows}


def _shared(votes: Path) -> list[tuple[Any, ...]]:
    """Count, for each test with a finding, the points that one, several and all methods find."""
    rows = []
    for key, part in read_table(votes).groupby(["contrast", "measure"], sort=False):
        found, tested = part["found_by"], part["tested_by"]
        if found.any():
            kinds = found > 0, (found > 1) & (2 * found > tested), (found > 1) & (found == tested)
            rows.append((*key, [kind.sum() for kind in kinds]))
    return rows
