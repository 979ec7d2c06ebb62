"""Check that the sheet has what the study's regions and methods need."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.util import find_spec

from wmdrift.core import errors
from wmdrift.core.errors import warn
from wmdrift.core.measures import ASYMMETRY
from wmdrift.core.names import CONTRASTS
from wmdrift.io import structural
from wmdrift.methods import registry
from wmdrift.study.analyses import PlannedAnalysis
from wmdrift.study.model import Study
from wmdrift.study.sheet import Participant, bundle_column

_METHOD_FOLDERS = ("template", "participants", "rounds", "paper")


def faults(study: Study) -> Iterator[str]:
    """Yield a fault for each need of a region, method or protocol that the sheet does not meet.

    An unmet need that the study can work around gives a warning instead.
    """
    if not study.participants or not study.has_scans:
        return
    methods = study.settings["methods"]
    regions = study.settings["rois"]
    for name in regions:
        if name in study.bundle_regions and (
            study.simulated or name not in study.regions_with_bundles
        ):
            yield (
                f"{study.file}: the region '{name}' is empty. Give 'labels' or 'fa_threshold', or "
                f"streamlines in a column '{bundle_column(name)}'."
            )
            continue
        inapplicable = [method for method in methods if not study.applies(method, name)]
        for method in inapplicable:
            requirement = (
                f"a column '{bundle_column(name)}' of .trk, .tck, .trx or .vtk files"
                if registry.METHODS[method].aligns == "streamlines"
                else "its 'labels' in the atlas"
            )
            text = (
                f"{study.file}: in the region '{name}', the method '{method}' needs {requirement}."
            )
            if inapplicable == methods or not any(key[0] == method for key in study.results):
                yield f"{text} Add that, or drop the method or the region."
            else:
                warn(f"{text} It is skipped there.")
    yield from _column_faults(study)
    yield from _axis_faults(study)
    needing_dipy = list(study.fitted_measures)
    needing_dipy += [method.name for method in study.methods if method.needs_series]
    if study.settings["tensor_fit"] == "restore":
        needing_dipy.append("restore")
    if needing_dipy and not find_spec("dipy"):
        yield (
            f"{study.file}: '{needing_dipy[0]}' needs DIPY. Run 'pip install dipy', or do without "
            "it."
        )
    if "psmd" in study.settings["protocols"]:
        lacking = [
            who
            for who, participant in study.participants.items()
            if not _has_measure(study, participant, "md")
        ]
        text = "PSMD needs MD. Give tensors, series or a column 'map_md'"
        if len(lacking) == len(study.participants):
            yield f"{study.sheet}: {text}, or take 'psmd' out of 'protocols'."
        elif lacking:
            warn(f"{study.sheet}: {name_participants(lacking)}: {text}; until then, it is missing.")
    for method in (method.name for method in study.methods if method.in_rounds):
        for name in sorted(name for name in regions if name.casefold() in _METHOD_FOLDERS):
            yield f"{study.file}: '{method}' has a folder '{name}' of its own. Rename that region."
    for name in sorted(study.method_measures.keys() & set(study.maps)):
        method = study.method_measures[name]
        yield f"{study.sheet}: '{method}' has a measure '{name}' of its own. Rename 'map_{name}'."
    template_users = [method.name for method in study.methods if method.aligns]
    if study.in_template and "model" not in study.settings:
        template_users.append("space: study")
    if len(study.builders) < 2 and template_users:
        yield (
            f"{study.file}: '{template_users[0]}' needs two participants or more to build its "
            "template."
        )


def _axis_faults(study: Study) -> Iterator[str]:
    """Yield the faults that follow from participants who have FA but no fibre axes."""
    if not study.without_axes:
        return
    lacking = f"{study.sheet}: {name_participants(study.without_axes)}: FA alone, with no 'v1'"
    for method in (method for method in study.methods if method.needs_axes):
        yield (
            f"{lacking}, but the method '{method.name}' matches on fibre axes. Give 'v1', or use "
            f"one of {', '.join(registry.names('on_atlas'))}."
        )
    if not study.measures:
        yield f"{lacking}, so none of 'statistics: measures' can be tested. Add 'fa' to them."
    elif len(study.without_axes) == len(study.participants):
        warn(
            f"{lacking}, so 'angle' and 'axis' are left out, as is 'thickness', and matching uses "
            "FA only."
        )
    else:
        warn(f"{lacking}, so they are matched on FA only.")


def warn_of_lacking_measures(study: Study, plan: PlannedAnalysis) -> None:
    """Warn, by group, of the participants whom a test leaves out because they lack its measure."""
    measures_by_lacking_ids: dict[tuple[str, ...], list[str]] = {}
    for name in plan.measures:
        ids = tuple(
            who
            for who in plan.sheet
            if not all(
                _has_measure(study, study.participants[who], measure)
                for measure in plan.inputs_of(name)
            )
        )
        if 0 < len(ids) < len(plan.sheet):
            measures_by_lacking_ids.setdefault(ids, []).append(f"'{name}'")
    sizes = Counter(study.groups[who] for who in plan.sheet)
    for ids, names in measures_by_lacking_ids.items():
        by_group: dict[str, list[str]] = {}
        for who in ids:
            by_group.setdefault(study.groups[who], []).append(who)
        counts = (
            f"{len(lacking)} of {sizes[group]} in '{group}' ({errors.abbreviated_list(lacking, 6)})"
            for group, lacking in by_group.items()
        )
        warn(
            f"{study.sheet}: the tests of {', '.join(names)} leave out those who lack it: "
            f"{'; '.join(counts)}. Give their tensors or maps, if you have them."
        )


def _has_measure(study: Study, participant: Participant, measure: str) -> bool:
    """Say whether a participant's files give a measure, or the measure whose asymmetry it is."""
    if measure not in study.maps:
        measure = measure.removesuffix(ASYMMETRY)
    is_diffusivity = measure in ("md", "rd", "ad")
    if is_diffusivity or measure in study.maps:
        has_tensors = "fa" not in participant.files
        return f"map_{measure}" in participant.files or (is_diffusivity and has_tensors)
    return participant.has_axes or measure not in ("angle", "axis", "thickness")


def _column_faults(study: Study) -> Iterator[str]:
    """Yield a fault for each column of files that the study needs and some participants lack."""
    participants = study.participants
    structural_methods = study.methods_aligning("heads")

    def without(*columns: str) -> list[str]:
        return [
            who
            for who, participant in participants.items()
            if not {*participant.files, *participant.extras} & set(columns)
        ]

    if study.simulated:
        return
    for column in (name for name in study.extra_columns if name not in structural.COLUMNS):
        if 0 < len(lacking := without(column)) < len(participants):
            yield (
                f"{study.sheet}: {name_participants(lacking)}: '{column}' names no .trk, .tck, "
                ".trx or .vtk file. Fill it in, or exclude the participant."
            )
    if study.fitted_measures and (lacking := without("dwi")):
        name = study.fitted_measures[0]
        yield (
            f"{study.sheet}: {name_participants(lacking)}: '{name}' is fitted to a series of "
            "several shells. Give 'dwi', 'bval' and 'bvec', or your own maps in a column "
            f"'map_{name}'."
        )
    for method in study.series_methods:
        if lacking := without("dwi"):
            yield (
                f"{study.sheet}: {name_participants(lacking)}: the method '{method.name}' needs "
                "the raw series. Give 'dwi', 'bval' and 'bvec' in place of tensors, or drop the "
                "method."
            )
    if structural_methods and (lacking := without(*CONTRASTS)):
        yield (
            f"{study.sheet}: {name_participants(lacking)}: the method "
            f"'{structural_methods[0].name}' needs an image in 't1', 't2' or 'pd'. Fill one in, or "
            "exclude the participant."
        )
    columns = {column for participant in participants.values() for column in participant.extras}
    if study.methods_aligning("streamlines"):
        bundle_columns = {column for column in columns if column.startswith("bundle_")}
        for column in sorted(bundle_columns - set(map(bundle_column, study.settings["rois"]))):
            region = column.removeprefix("bundle_")
            warn(f"{study.sheet}: '{column}' is unused, as 'rois' has no '{region}'.")
    if study.lesion_masks:
        for method in (*structural_methods, *study.methods_aligning("streamlines")):
            warn(f"{study.sheet}: '{method.name}' reads no value in a 'lesion', but matches there.")


def name_participants(ids: Sequence[str]) -> str:
    """Return a phrase that names the first participant and counts the others."""
    rest = f" and {len(ids) - 1} more" if len(ids) > 1 else ""
    return f"participant '{ids[0]}'{rest}"
