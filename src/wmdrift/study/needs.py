"""Whether the sheet has what the study's regions and methods need."""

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
    if not study.participants or not study.has_scans:
        return
    methods, regions = study.settings["methods"], study.settings["rois"]
    for name in regions:
        if name in study.traced and (study.simulated or name not in study.bundled):
            yield (
                f"{study.file}: the region '{name}' is empty. Give 'labels' or 'fa_threshold', or "
                f"streamlines in a column '{bundle_column(name)}'."
            )
            continue
        unfit = [method for method in methods if not study.applies(method, name)]
        for method in unfit:
            lack = (
                f"a column '{bundle_column(name)}' of .trk, .tck, .trx or .vtk files"
                if registry.METHODS[method].aligns == "streamlines"
                else "its 'labels' in the atlas"
            )
            text = f"{study.file}: in the region '{name}', the method '{method}' needs {lack}."
            if unfit == methods or not any(key[0] == method for key in study.results):
                yield f"{text} Add that, or drop the method or the region."
            else:
                warn(f"{text} It is skipped there.")
    yield from _column_faults(study)
    yield from _axis_faults(study)
    fits = [*study.fitted_measures, *(one.name for one in study.methods if one.needs_series)]
    fits += ["restore"] if study.settings["tensor_fit"] == "restore" else []
    if fits and not find_spec("dipy"):
        yield f"{study.file}: '{fits[0]}' needs DIPY. Run 'pip install dipy', or do without it."
    if "psmd" in study.settings["protocols"]:
        lacking = [who for who, one in study.participants.items() if not _has(study, one, "md")]
        text = "PSMD needs MD. Give tensors, series or a column 'map_md'"
        if len(lacking) == len(study.participants):
            yield f"{study.sheet}: {text}, or take 'psmd' out of 'protocols'."
        elif lacking:
            warn(f"{study.sheet}: {some(lacking)}: {text}; until then, it is missing.")
    for method in (one.name for one in study.methods if one.in_rounds):
        for name in sorted(name for name in regions if name.casefold() in _METHOD_FOLDERS):
            yield f"{study.file}: '{method}' has a folder '{name}' of its own. Rename that region."
    for name in sorted(study.own_measures.keys() & set(study.maps)):
        method = study.own_measures[name]
        yield f"{study.sheet}: '{method}' has a measure '{name}' of its own. Rename 'map_{name}'."
    built = [method.name for method in study.methods if method.aligns]
    built += ["space: study"] * (study.in_template and "model" not in study.settings)
    if len(study.builders) < 2 and built:
        yield f"{study.file}: '{built[0]}' needs two participants or more to build its template."


def _axis_faults(study: Study) -> Iterator[str]:
    if not study.undirected:
        return
    lacking = f"{study.sheet}: {some(study.undirected)}: FA alone, with no 'v1'"
    for method in (method for method in study.methods if method.needs_axes):
        yield (
            f"{lacking}, but the method '{method.name}' matches on fibre axes. Give 'v1', or use "
            f"one of {', '.join(registry.names('on_atlas'))}."
        )
    if not study.measures:
        yield f"{lacking}, so none of 'statistics: measures' can be tested. Add 'fa' to them."
    elif len(study.undirected) == len(study.participants):
        warn(
            f"{lacking}, so 'angle' and 'axis' are left out, as is 'thickness', and matching uses "
            "FA only."
        )
    else:
        warn(f"{lacking}, so they are matched on FA only.")


def warn_of_lacking_measures(study: Study, plan: PlannedAnalysis) -> None:
    """Name those whom an analysis's tests of some measure must leave out, by group."""
    measures: dict[tuple[str, ...], list[str]] = {}
    for name in plan.measures:
        ids = tuple(
            who
            for who in plan.sheet
            if not all(_has(study, study.participants[who], one) for one in plan.inputs_of(name))
        )
        if 0 < len(ids) < len(plan.sheet):
            measures.setdefault(ids, []).append(f"'{name}'")
    sizes = Counter(study.groups[who] for who in plan.sheet)
    for ids, names in measures.items():
        by_group: dict[str, list[str]] = {}
        for who in ids:
            by_group.setdefault(study.groups[who], []).append(who)
        told = (
            f"{len(own)} of {sizes[group]} in '{group}' ({errors.some(own, 6)})"
            for group, own in by_group.items()
        )
        warn(
            f"{study.sheet}: the tests of {', '.join(names)} leave out those who lack it: "
            f"{'; '.join(told)}. Give their tensors or maps, if you have them."
        )


def _has(study: Study, participant: Participant, measure: str) -> bool:
    measure = measure if measure in study.maps else measure.removesuffix(ASYMMETRY)
    from_tensors = measure in ("md", "rd", "ad")
    if from_tensors or measure in study.maps:
        return f"map_{measure}" in participant.files or (
            from_tensors and "fa" not in participant.files
        )
    return participant.has_axes or measure not in ("angle", "axis", "thickness")


def _column_faults(study: Study) -> Iterator[str]:
    people, on_heads = study.participants, study.aligning("heads")

    def without(*columns: str) -> list[str]:
        return [who for who, one in people.items() if not {*one.files, *one.extras} & set(columns)]

    if study.simulated:
        return
    for column in (name for name in study.extra_columns if name not in structural.COLUMNS):
        if 0 < len(lacking := without(column)) < len(people):
            yield (
                f"{study.sheet}: {some(lacking)}: '{column}' names no .trk, .tck, .trx or .vtk "
                "file. Fill it in, or exclude the participant."
            )
    if study.fitted_measures and (lacking := without("dwi")):
        name = study.fitted_measures[0]
        yield (
            f"{study.sheet}: {some(lacking)}: '{name}' is fitted to a series of several shells. "
            f"Give 'dwi', 'bval' and 'bvec', or your own maps in a column 'map_{name}'."
        )
    for method in study.reading_series:
        if lacking := without("dwi"):
            yield (
                f"{study.sheet}: {some(lacking)}: the method '{method.name}' needs the raw series. "
                "Give 'dwi', 'bval' and 'bvec' in place of tensors, or drop the method."
            )
    if on_heads and (lacking := without(*CONTRASTS)):
        yield (
            f"{study.sheet}: {some(lacking)}: the method '{on_heads[0].name}' needs an image in "
            "'t1', 't2' or 'pd'. Fill one in, or exclude the participant."
        )
    columns = {column for one in people.values() for column in one.extras}
    if study.aligning("streamlines"):
        known = {*structural.COLUMNS, *map(bundle_column, study.settings["rois"])}
        for column in sorted(columns - known):
            warn(f"{study.sheet}: '{column}' is unused, as 'rois' has no '{column[7:]}'.")
    if study.lesion_masks:
        for method in (*on_heads, *study.aligning("streamlines")):
            warn(f"{study.sheet}: '{method.name}' reads no value in a 'lesion', but matches there.")


def some(ids: Sequence[str]) -> str:
    return f"participant '{ids[0]}'" + f" and {len(ids) - 1} more" * (len(ids) > 1)
