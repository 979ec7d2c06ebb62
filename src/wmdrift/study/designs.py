"""Check each of a study's analyses against the sheet."""

from collections import Counter
from dataclasses import replace
from typing import Any

from wmdrift.core.errors import (
    InputError,
    abbreviated_list,
    collect_faults,
    collect_warnings,
    suggest,
    warn,
)
from wmdrift.core.measures import ASYMMETRY, JOINT
from wmdrift.core.names import column_key
from wmdrift.io import fsl_design
from wmdrift.io.sheets import locate
from wmdrift.statistics import cautions, covariates, design, formula, individuals, selection
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.model import Sheet
from wmdrift.study import needs
from wmdrift.study.analyses import PlannedAnalysis, conflicts
from wmdrift.study.init import visits
from wmdrift.study.model import Study

_PERSON_COLUMNS = ("person", "subject", "subject_id", "participant", "patient_id", "ptid")
_NEW_COLUMN_ADVICE = "Put who it is in a column, and name that in 'statistics: person'"


def with_planned_analyses(study: Study, faults: list[str]) -> Study:
    """Return the study with its analyses and its reference group.

    An analysis that cannot be run is left out, and the cause is added to `faults`.
    """
    with collect_faults(faults, f"{study.sheet}: "):
        study = _with_people_checked(study)
        plans: dict[str, PlannedAnalysis] = {}
        faults_before = len(faults)
        analyses = {"": study.settings["statistics"], **study.settings["analyses"]}
        for name, settings in analyses.items():
            if len(faults) > faults_before and not plans:
                break  # the other analyses would only repeat the main one's faults
            prefix = f"analysis '{name}': " if name else ""
            with collect_warnings() as warnings:
                if plan := _plan_analysis(study, name, settings, faults, prefix):
                    plans[name] = plan
            for warning in warnings:
                warn(prefix + warning)
        study = replace(study, analyses=plans)
    return study


def _with_people_checked(study: Study) -> Study:
    """Check the study-wide keys `person` and `reference`.

    Return the study with an earlier study's reference group, if the sheet lacks that group.
    """
    main = study.statistics
    sheet = study.sheet_rows
    min_participants = 1 if "model" in study.settings else 2
    if len(sheet) < min_participants:
        raise InputError("a study needs two participants or more. Add some, or exclude fewer.")
    design.cells_of_key(sheet, "person", main)
    if main.reference:
        _require_groups(sheet)
    if main.reference and main.reference not in study.groups.values():
        return _with_norms(study, main.reference)
    return study


def _plan_analysis(
    study: Study, name: str, settings: dict[str, Any], faults: list[str], prefix: str
) -> PlannedAnalysis | None:
    """Return the plan of one analysis, or add its faults to `faults` and return None.

    Each fault names the file that is most likely to be its cause.
    """
    analysis = Analysis.of(settings | {"seed": study.settings["seed"]})
    faults_before = len(faults)
    faults += [f"{study.file}: {prefix}{fault}" for fault in conflicts(name, analysis)]
    with collect_faults(faults, f"{study.file}: {prefix}"):
        analysis = _with_map_covariates(study, analysis)
        measures = _tested_measures(study, analysis, "measures" if name else "statistics: measures")
    with collect_faults(faults):
        analysis = _with_fsl_design(study, analysis)
    with collect_faults(faults, f"{study.sheet}: {prefix}"):
        if len(faults) == faults_before:
            sheet = selection.select(study.sheet_rows, analysis.where, study.excluded)
            _check_people(study, analysis, sheet)
            contrasts = design.contrasts(sheet, analysis)
            for contrast in contrasts:
                cautions.warn_of(contrast, analysis)
            contrast_names = [contrast.name for contrast in contrasts]
            plan = PlannedAnalysis(
                name, analysis, design.needed_sheet(sheet, analysis), measures, contrast_names
            )
            needs.warn_of_lacking_measures(study, plan)
            return plan
    return None


def _with_map_covariates(study: Study, analysis: Analysis) -> Analysis:
    """Return the analysis with `maps` set to the names in its formula that are measures.

    A column of the sheet takes precedence over a measure of the same name. The names in `joint` are
    normalised too.
    """
    terms = formula.parse(analysis.formula) if analysis.formula else []
    columns = {column for row in study.sheet_rows.values() for column in row}
    formula_names = dict.fromkeys(factor.column for term in terms for factor in term)
    maps = [
        name for name in formula_names if name not in columns and name in _available_measures(study)
    ]
    if "axis" in maps:
        raise InputError("'axis' has two numbers at each point, and cannot be a covariate.")
    joint = analysis.joint
    if joint:
        joint = list(dict.fromkeys(map(column_key, joint)))
    return replace(analysis, maps=maps, joint=joint)


def _available_measures(study: Study) -> list[str]:
    """Return the names of all measures that an analysis of this study may test."""
    from_axes = ["thickness", "angle"] if study.has_scans else []
    scalars = [*study.scalars, *from_axes, *study.method_measures]
    axis = ["axis"] if study.has_scans else []
    return [*scalars, *axis, *(name + ASYMMETRY for name in scalars)]


def _tested_measures(study: Study, analysis: Analysis, key: str) -> list[str]:
    """Return the measures that an analysis tests, which leaves out any that is a covariate.

    `key` is what a fault calls the list of measures.
    """
    for name, count in Counter(map(column_key, analysis.measures or ())).items():
        if count > 1:
            warn(f"{study.file}: the measure '{name}' is listed twice, and is tested once.")
    measures = study.measures_in(analysis)
    joint = analysis.joint or ()
    available = _available_measures(study)
    if joint and JOINT not in available:
        measures = [name for name in measures if name != JOINT]
    faults = [
        f"'{listing_key}' names '{name}', which this study does not have. "
        f"{suggest(name, available)}"
        for listing_key, names in ((key, measures), ("joint", joint))
        for name in names
        if name not in available
    ]
    if joint and JOINT in measures:
        faults.append("the joint test has the name of the map 'joint'. Rename 'map_joint'.")
    for name in sorted({*joint} & {*analysis.maps}):
        faults.append(f"'{name}' is both in 'joint' and a covariate. Take it out of either.")
    tested = [name for name in measures if name not in analysis.maps]
    if joint:
        tested.append(JOINT)
    if measures and not tested:
        faults.append(f"'{measures[0]}' is its own covariate. List another of the 'measures'.")
    if faults:
        raise InputError(*faults)
    if (
        "thickness" in {*tested, *joint, *analysis.maps} - {*study.maps}
        and not study.ignores_fa_level
    ):
        warn(
            "with 'space: atlas', a fall in FA can pass for thinning, unless the registration "
            "allows for it. For that, list 'thickness' in 'statistics: measures' too."
        )
    return tested


def _with_fsl_design(study: Study, analysis: Analysis) -> Analysis:
    """Return the analysis with the contents of its FSL design files, if it names any."""
    if not (analysis.design and analysis.contrast_file):
        return analysis
    matrix_file = locate(analysis.design, study.file.parent)
    contrast_file = locate(analysis.contrast_file, study.file.parent)
    fsl = fsl_design.read_design(
        matrix_file, contrast_file, study.sheet_ids, list(study.participants)
    )
    return replace(analysis, fsl=fsl)


def _check_people(study: Study, analysis: Analysis, sheet: Sheet) -> None:
    """Check the groups and the repeated scans among the rows that an analysis picks."""
    by_group = "group" in design.factors(sheet, analysis)
    if by_group:
        _require_groups(sheet)
    if by_group and not analysis.reference:
        _check_group_sizes(study, sheet)
    if analysis.fsl:
        if len(set(analysis.fsl["blocks"].values())) < 2:
            _warn_of_repeats(study, sheet, analysis)
    elif not analysis.person:
        _warn_of_repeats(study, sheet, analysis)
    elif by_group:
        _warn_of_namesakes(study, sheet, analysis)
    if analysis.reference:
        individuals.Norms.of({**study.norm_rows, **study.sheet_rows}, analysis)


def _require_groups(sheet: Sheet) -> None:
    """Refuse a sheet in which someone has no group, or whose groups are no valid categories."""
    if lacking := [who for who, row in sheet.items() if not row.get("group")]:
        raise InputError(
            f"{needs.name_participants(lacking)}: no 'group' is given. Fill in that column, or "
            "exclude the participant. A study with no groups needs a 'formula', such as 'age'."
        )
    covariates.check_categories("group", {who: row["group"] for who, row in sheet.items()})


def _check_group_sizes(study: Study, sheet: Sheet) -> None:
    """Refuse a group of one, or only warn of it if a model is reused. Warn of a single group."""
    sizes = Counter(row["group"] for row in sheet.values())
    for who, row in sheet.items():
        group = row["group"]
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


def _warn_of_repeats(study: Study, sheet: Sheet, analysis: Analysis) -> None:
    """Warn if several rows seem to be one person's, by a usual column or else by their ids."""
    for column in (*_PERSON_COLUMNS, None):
        if column and column == analysis.column("blocks"):
            continue
        if column:
            names = [row.get(column) for row in sheet.values()]
        else:
            names = [visit.person[0] for visit in visits.split([(who,) for who in sheet])]
        counts = Counter(filter(None, names))
        if repeated := [name for name, count in counts.items() if count > 1]:
            if analysis.fsl:
                fix = "Number the people in a .grp file beside the design"
            elif column:
                fix = f"Set 'statistics: person: {column}'"
            else:
                fix = _NEW_COLUMN_ADVICE
            warn(
                f"{study.sheet}: several rows look like one person's "
                f"({abbreviated_list(repeated, 3)}), but the tests take every row for another "
                f"person. {fix}."
            )
            return


def _warn_of_namesakes(study: Study, sheet: Sheet, analysis: Analysis) -> None:
    """Warn of people with scans in several groups, who may be different people of one name."""
    persons = design.cells_of_key(sheet, "person", analysis)
    pairs = {(person, sheet[who]["group"]) for who, person in persons.items()}
    group_counts = Counter(person for person, _ in pairs)
    if namesakes := sorted(person for person, count in group_counts.items() if count > 1):
        warn(
            f"{study.sheet}: by '{analysis.person}', {abbreviated_list(namesakes, 3)} also have "
            "scans in another group. If those are of other people, give each person a name of "
            "their own there."
        )


def _with_norms(study: Study, group: str) -> Study:
    """Return the study with the reference group of the earlier study that `model` names."""
    fault = f"'statistics: reference' is '{group}', but no one is in that group"
    if "model" not in study.settings:
        raise InputError(f"{fault}. {suggest(group, study.groups.values())}")
    from wmdrift.io.tables import read_sheet_rows

    folder = study.saved_output
    # Format version 1 has no table of participants, but its table of quality has their groups.
    tables = [folder / "tables" / name for name in ("participants.tsv", "quality.tsv")]
    table = next((path for path in tables if path.is_file()), None)
    used_columns = design.columns(study.sheet_rows, study.statistics)
    earlier_sheet = read_sheet_rows(table) if table else {}
    reference_rows = {
        who: {column: text for column, text in row.items() if column in used_columns}
        for who, row in earlier_sheet.items()
        if row.get("group") == group and who not in study.participants
    }
    if not reference_rows:
        raise InputError(f"{fault}, here or in {tables[0]}. Check it, and finish that study.")
    for method, roi in study.results:
        if not (path := folder / method / roi / "correspondences.npz").is_file():
            raise InputError(
                f"the reference group has no {path}. Give this study the methods and regions of "
                "that one."
            )
    return replace(study, norms=folder, norm_rows=reference_rows)
