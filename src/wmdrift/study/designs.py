"""Whether the sheet can answer what the study's `statistics` ask."""

from collections import Counter
from dataclasses import replace

from wmdrift.core.errors import InputError, some, suggest, warn
from wmdrift.statistics import covariates, design, individuals
from wmdrift.study import needs
from wmdrift.study.init import visits
from wmdrift.study.model import Study

_PERSON_COLUMNS = ("person", "subject", "subject_id", "participant", "patient_id", "ptid")
_NEW_COLUMN = "Put who it is in a column, and name that in 'statistics: person'"


def checked(study: Study) -> Study:
    """Refuse a design that cannot be estimated; return the study with its contrasts and norms."""
    options, cells = study.statistics, study.sheet_cells
    if len(cells) < (1 if "model" in study.settings else 2):
        raise InputError("a study needs two participants or more. Add some, or exclude fewer.")
    design.marked(cells, "person", options)
    if options.reference or "group" in design.factors(cells, options):
        _check_groups(study)
    if not options.person:
        _warn_of_repeats(study)
    elif "group" in design.factors(cells, options):
        _warn_of_namesakes(study, options.person)
    if options.reference and options.reference not in study.groups.values():
        study = _with_norms(study, options.reference)
    if options.reference:
        individuals.Norms.of({**study.norm_cells, **cells}, options)
    return replace(study, contrasts=[one.name for one in design.contrasts(cells, options)])


def _check_groups(study: Study) -> None:
    if lacking := [who for who, one in study.participants.items() if not one.group]:
        raise InputError(
            f"{needs.some(lacking)}: no 'group' is given. Fill in that column, or exclude the "
            "participant. A study with no groups needs a 'formula', such as 'age'."
        )
    covariates.categories("group", study.groups)
    if study.statistics.reference:
        return
    sizes = Counter(study.groups.values())
    for who, group in study.groups.items():
        if sizes[group] == 1:
            text = f"the group '{group}' has only one participant, '{who}', and a test needs two."
            if "model" not in study.settings:
                raise InputError(
                    f"{text} Check its spelling, add to it, or exclude them. To compare one person "
                    "with a group, name that as the 'reference'."
                )
            warn(f"{study.sheet}: {text}")
    if len(sizes) == 1:
        warn(f"{study.sheet}: everyone is in one group, so no groups are compared.")


def _warn_of_repeats(study: Study) -> None:
    rows = study.sheet_cells
    for column in (*_PERSON_COLUMNS, None):
        if column and column == study.statistics.column("blocks"):
            continue
        if column:
            names = [row.get(column) for row in rows.values()]
        else:
            names = [one.person[0] for one in visits.split([(who,) for who in rows])]
        counts = Counter(filter(None, names))
        if repeated := [name for name, count in counts.items() if count > 1]:
            fix = f"Set 'statistics: person: {column}'" if column else _NEW_COLUMN
            warn(
                f"{study.sheet}: several rows look like one person's ({some(repeated, 3)}), but "
                f"the tests take every row for another person. {fix}."
            )
            return


def _warn_of_namesakes(study: Study, column: str) -> None:
    pairs = {(lead, study.groups.get(who)) for who, lead in study.leads.items()}
    if both := sorted(who for who, n in Counter(lead for lead, _ in pairs).items() if n > 1):
        warn(
            f"{study.sheet}: by '{column}', {some(both, 3)} also have scans in another group. If "
            "those are of other people, give each person a name of their own there."
        )


def _with_norms(study: Study, group: str) -> Study:
    """Take the reference group from the study that `model` names."""
    fault = f"'statistics: reference' is '{group}', but no one is in that group"
    if "model" not in study.settings:
        raise InputError(f"{fault}. {suggest(group, study.groups.values())}")
    from wmdrift.io.tables import read_cells

    folder = study.saved_output
    # Format version 1 has no table of participants, but its table of quality has their groups.
    tables = [folder / "tables" / name for name in ("participants.tsv", "quality.tsv")]
    table = next((path for path in tables if path.is_file()), None)
    used = design.columns(study.sheet_cells, study.statistics)
    earlier = {
        who: {column: text for column, text in row.items() if column in used}
        for who, row in (read_cells(table) if table else {}).items()
        if row.get("group") == group and who not in study.participants
    }
    if not earlier:
        raise InputError(f"{fault}, here or in {tables[0]}. Check it, and finish that study.")
    for method, roi in study.results:
        if not (path := folder / method / roi / "correspondences.npz").is_file():
            raise InputError(
                f"the reference group has no {path}. Give this study the methods and regions of "
                "that one."
            )
    return replace(study, norms=folder, norm_cells=earlier)
