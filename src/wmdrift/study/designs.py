"""Whether the sheet can answer what the study's analyses ask."""

from collections import Counter
from dataclasses import replace
from typing import Any

from wmdrift.core.errors import InputError, collect_faults, collect_warnings, some, suggest, warn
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
_NEW_COLUMN = "Put who it is in a column, and name that in 'statistics: person'"


def checked(study: Study, faults: list[str]) -> Study:
    """Return the study with its analyses and norms, and add to `faults` any that cannot be run."""
    with collect_faults(faults, f"{study.sheet}: "):
        study = _with_people_checked(study)
        planned, before = dict[str, PlannedAnalysis](), len(faults)
        for name, settings in {
            "": study.settings["statistics"],
            **study.settings["analyses"],
        }.items():
            if len(faults) > before and not planned:  # the others would only repeat the main one's
                break
            about = f"analysis '{name}': " * bool(name)
            with collect_warnings() as notes:
                if plan := _planned(study, name, settings, faults, about):
                    planned[name] = plan
            for note in notes:
                warn(about + note)
        study = replace(study, analyses=planned)
    return study


def _with_people_checked(study: Study) -> Study:
    """Check what is study-wide: who is one person, and who is in the reference group."""
    main, cells = study.statistics, study.sheet_rows
    if len(cells) < (1 if "model" in study.settings else 2):
        raise InputError("a study needs two participants or more. Add some, or exclude fewer.")
    design.marked(cells, "person", main)
    if main.reference:
        _require_groups(cells)
    if main.reference and main.reference not in study.groups.values():
        return _with_norms(study, main.reference)
    return study


def _planned(
    study: Study, name: str, settings: dict[str, Any], faults: list[str], about: str
) -> PlannedAnalysis | None:
    """Check one analysis. Each fault names the file that is most likely to be its cause."""
    analysis, before = Analysis.of(settings | {"seed": study.settings["seed"]}), len(faults)
    faults += [f"{study.file}: {about}{fault}" for fault in conflicts(name, analysis)]
    with collect_faults(faults, f"{study.file}: {about}"):
        analysis = _with_maps(study, analysis)
        measures = _measures(study, analysis, "measures" if name else "statistics: measures")
    with collect_faults(faults):
        analysis = _with_fsl_design(study, analysis)
    with collect_faults(faults, f"{study.sheet}: {about}"):
        if len(faults) == before:
            cells = selection.select(study.sheet_rows, analysis.where, study.excluded)
            _check_people(study, analysis, cells)
            contrasts = design.contrasts(cells, analysis)
            for contrast in contrasts:
                cautions.warn_of(contrast, analysis)
            names = [contrast.name for contrast in contrasts]
            plan = PlannedAnalysis(name, analysis, design.used(cells, analysis), measures, names)
            needs.warn_of_lacking_measures(study, plan)
            return plan
    return None


def _with_maps(study: Study, analysis: Analysis) -> Analysis:
    """Note which names in the formula are maps. A column of the sheet goes before a map."""
    terms = formula.parse(analysis.formula) if analysis.formula else []
    columns = {column for row in study.sheet_rows.values() for column in row}
    named = dict.fromkeys(factor.column for term in terms for factor in term)
    maps = [name for name in named if name not in columns and name in _known(study)]
    if "axis" in maps:
        raise InputError("'axis' has two numbers at each point, and cannot be a covariate.")
    joint = analysis.joint and list(dict.fromkeys(map(column_key, analysis.joint)))
    return replace(analysis, maps=maps, joint=joint)


def _known(study: Study) -> list[str]:
    of_fibres = ["thickness", "angle"] if study.has_scans else []
    scalars = [*study.scalars, *of_fibres, *study.own_measures]
    return [
        *scalars,
        *(["axis"] if study.has_scans else []),
        *(name + ASYMMETRY for name in scalars),
    ]


def _measures(study: Study, analysis: Analysis, key: str) -> list[str]:
    """Return the measures that are tested. One that is its own covariate is not."""
    for name, count in Counter(map(column_key, analysis.measures or ())).items():
        if count > 1:
            warn(f"{study.file}: the measure '{name}' is listed twice, and is tested once.")
    measures, joint, known = study.measures_in(analysis), analysis.joint or (), _known(study)
    if joint and JOINT not in known:
        measures = [name for name in measures if name != JOINT]
    faults = [
        f"'{place}' names '{name}', which this study does not have. {suggest(name, known)}"
        for place, names in ((key, measures), ("joint", joint))
        for name in names
        if name not in known
    ]
    if joint and JOINT in measures:
        faults.append("the joint test has the name of the map 'joint'. Rename 'map_joint'.")
    for name in sorted({*joint} & {*analysis.maps}):
        faults.append(f"'{name}' is both in 'joint' and a covariate. Take it out of either.")
    tested = [name for name in measures if name not in analysis.maps] + [JOINT] * bool(joint)
    if measures and not tested:
        faults.append(f"'{measures[0]}' is its own covariate. List another of the 'measures'.")
    if faults:
        raise InputError(*faults)
    if "thickness" in {*tested, *joint, *analysis.maps} - {*study.maps} and not study.levels_fa:
        warn(
            "with 'space: atlas', a fall in FA can pass for thinning, unless the registration "
            "allows for it. For that, list 'thickness' in 'statistics: measures' too."
        )
    return tested


def _with_fsl_design(study: Study, analysis: Analysis) -> Analysis:
    if not (analysis.design and analysis.contrast_file):
        return analysis
    matrix, contrasts = (
        locate(t, study.file.parent) for t in (analysis.design, analysis.contrast_file)
    )
    files = fsl_design.read_design(matrix, contrasts, study.listed, list(study.participants))
    return replace(analysis, fsl=files)


def _check_people(study: Study, analysis: Analysis, cells: Sheet) -> None:
    """Check the groups and the repeated scans among the rows that an analysis picks."""
    by_group = "group" in design.factors(cells, analysis)
    if by_group:
        _require_groups(cells)
    if by_group and not analysis.reference:
        _check_group_sizes(study, cells)
    if analysis.fsl:
        if len(set(analysis.fsl["blocks"].values())) < 2:
            _warn_of_repeats(study, cells, analysis)
    elif not analysis.person:
        _warn_of_repeats(study, cells, analysis)
    elif by_group:
        _warn_of_namesakes(study, cells, analysis)
    if analysis.reference:
        individuals.Norms.of({**study.norm_rows, **study.sheet_rows}, analysis)


def _require_groups(cells: Sheet) -> None:
    if lacking := [who for who, row in cells.items() if not row.get("group")]:
        raise InputError(
            f"{needs.some(lacking)}: no 'group' is given. Fill in that column, or exclude the "
            "participant. A study with no groups needs a 'formula', such as 'age'."
        )
    covariates.categories("group", {who: row["group"] for who, row in cells.items()})


def _check_group_sizes(study: Study, cells: Sheet) -> None:
    sizes = Counter(row["group"] for row in cells.values())
    for who, group in ((who, row["group"]) for who, row in cells.items()):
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


def _warn_of_repeats(study: Study, cells: Sheet, analysis: Analysis) -> None:
    for column in (*_PERSON_COLUMNS, None):
        if column and column == analysis.column("blocks"):
            continue
        if column:
            names = [row.get(column) for row in cells.values()]
        else:
            names = [one.person[0] for one in visits.split([(who,) for who in cells])]
        counts = Counter(filter(None, names))
        if repeated := [name for name, count in counts.items() if count > 1]:
            fix = f"Set 'statistics: person: {column}'" if column else _NEW_COLUMN
            fix = "Number the people in a .grp file beside the design" if analysis.fsl else fix
            warn(
                f"{study.sheet}: several rows look like one person's ({some(repeated, 3)}), but "
                f"the tests take every row for another person. {fix}."
            )
            return


def _warn_of_namesakes(study: Study, cells: Sheet, analysis: Analysis) -> None:
    persons = design.marked(cells, "person", analysis)
    pairs = {(person, cells[who]["group"]) for who, person in persons.items()}
    if both := sorted(who for who, n in Counter(person for person, _ in pairs).items() if n > 1):
        warn(
            f"{study.sheet}: by '{analysis.person}', {some(both, 3)} also have scans in another "
            "group. If those are of other people, give each person a name of their own there."
        )


def _with_norms(study: Study, group: str) -> Study:
    """Take the reference group from the study that `model` names."""
    fault = f"'statistics: reference' is '{group}', but no one is in that group"
    if "model" not in study.settings:
        raise InputError(f"{fault}. {suggest(group, study.groups.values())}")
    from wmdrift.io.tables import read_sheet_rows

    folder = study.saved_output
    # Format version 1 has no table of participants, but its table of quality has their groups.
    tables = [folder / "tables" / name for name in ("participants.tsv", "quality.tsv")]
    table = next((path for path in tables if path.is_file()), None)
    used = design.columns(study.sheet_rows, study.statistics)
    earlier = {
        who: {column: text for column, text in row.items() if column in used}
        for who, row in (read_sheet_rows(table) if table else {}).items()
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
    return replace(study, norms=folder, norm_rows=earlier)
