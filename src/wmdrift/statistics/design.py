"""From the sheet and an analysis to the linear models that are tested."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, suggest, warn
from wmdrift.statistics import covariates, formula, fsl
from wmdrift.statistics.analysis import Analysis
from wmdrift.statistics.comparisons import comparisons, implied
from wmdrift.statistics.contrast import Comparison, Contrast, Repeats, f_test_weights
from wmdrift.statistics.formula import Factor, Term
from wmdrift.statistics.model import Model, Sheet, Weights


def contrasts(sheet: Sheet, analysis: Analysis | None = None) -> list[Contrast]:
    """Return the tests of an analysis. Without a formula, each sees only the levels it compares."""
    analysis = analysis or Analysis()
    return fsl.contrasts(sheet, analysis.fsl) if analysis.fsl else _of_formula(sheet, analysis)


def _of_formula(sheet: Sheet, analysis: Analysis) -> list[Contrast]:
    marked(sheet, "harmonise", analysis)  # refuses an unknown column, even if nothing is tested
    _map_factors(analysis)  # likewise, for a map that is no plain covariate
    sizes = _group_sizes(sheet, analysis)
    if analysis.reference and analysis.reference not in sizes:  # new people, beside a saved study
        return []
    grouped = {who: row for who, row in sheet.items() if sizes[row.get("group", "")] > 1}
    too_few = sum(n > 1 for n in sizes.values()) < 2
    if too_few and not analysis.contrasts and (analysis.reference or not analysis.formula):
        return []
    found, asked = {}, dict[str, object]()
    for entry, text in _entries(sheet, analysis):
        people = grouped if text == "group" and not analysis.formula else sheet
        if too_few and people is grouped and analysis.reference:
            raise InputError(
                f"contrast '{entry}' needs two people in each group. Drop it: 'reference' compares "
                "single people without one."
            )
        whole = _model(people, terms(text, analysis), analysis)
        for name, compared in comparisons(whole, entry or _usual_entry(whole)):
            _require_own_name(name, compared, asked)
            model, column = whole, next(iter(compared[0]), "")
            if not (analysis.formula or analysis.site) and column in whole.levels:
                levels = {level for weights in compared for level in weights[column]}
                own = {who: row for who, row in people.items() if row.get(column) in levels}
                model = _model(own, whole.terms, analysis)
            f_test = isinstance(entry, Mapping) and "any_of" in entry
            found[name] = _contrast(name, model, compared, f_test, sheet, analysis)
    return list(found.values())


def _usual_entry(model: Model) -> str:
    """Return what is tested if `contrasts` is not given: the groups, or else the first term."""
    if not model.terms:
        raise InputError(
            "the formula names no column. Write one such as 'group + age', or for a one-sample "
            "test, add 'contrasts: [mean]'."
        )
    return "group" if "group" in model.values else ":".join(map(str, model.terms[0]))


def _require_own_name(name: str, compared: list[Weights], asked: dict[str, object]) -> None:
    """Note a contrast among those `asked` so far, and refuse another one of the same name."""
    if name in asked and asked[name] != compared:
        raise InputError(f"two different contrasts have the name '{name}'. Rename one of them.")
    if name in asked:
        warn(f"the contrast '{name}' is asked for twice, and is tested once. Remove one entry.")
    asked[name] = compared
    if len(asked) > limits.CONTRASTS:
        raise InputError(f"there are more than {limits.CONTRASTS:,} contrasts. List fewer.")


def columns(sheet: Sheet, analysis: Analysis) -> set[str]:
    """Return the columns of the sheet that the tests read."""
    marks = filter(None, map(analysis.column, ("person", "blocks")))
    return {"group", *marks, *factors(sheet, analysis)}


def used(sheet: Sheet, analysis: Analysis) -> Sheet:
    """Keep only those columns, so that a change to another redoes no test."""
    read = columns(sheet, analysis)
    return {who: {c: row[c] for c in sorted(read & row.keys())} for who, row in sheet.items()}


def factors(sheet: Sheet, analysis: Analysis) -> set[str]:
    """Return the columns that are in a model."""
    if analysis.fsl:
        return set()
    used = (term for _, text in _entries(sheet, analysis) for term in terms(text, analysis))
    return {factor.column for term in used for factor in term}


def terms(text: str, analysis: Analysis) -> list[Term]:
    """Return a formula's terms that are not maps.

    A harmonised site stays in the model, whose errors then allow for it.
    """
    found = [term for term in formula.parse(text) if not _has_map(term, analysis)]
    if not analysis.site:
        return found
    return [term for term in found if tuple(map(str, term)) != (analysis.site,)] + [
        (Factor(analysis.site, categorical=True),)
    ]


def _has_map(term: Term, analysis: Analysis) -> bool:
    return any(factor.column in analysis.maps for factor in term)


def _map_factors(analysis: Analysis) -> list[Factor]:
    """Return the formula's covariates that are maps. They can only be added to the model."""
    terms = formula.parse(analysis.formula) if analysis.formula else []
    terms = [term for term in terms if _has_map(term, analysis)]
    for term in terms:
        if len(term) > 1 or term[0].categorical or term[0].power > 1:
            raise InputError(
                f"the formula's term '{':'.join(map(str, term))}' has a map, which can only be "
                "added as it is or through a function, as in 'group + fw' or 'group + log(fw)'."
            )
    return [term[0] for term in terms]


def marked(sheet: Sheet, key: str, analysis: Analysis) -> dict[str, str]:
    """Return the filled cells of the column that a key of `statistics`, such as `person`, names."""
    column = analysis.column(key)
    filled = {who: row[column] for who, row in sheet.items() if column and column in row}
    if column and not filled:
        known = dict.fromkeys(name for row in sheet.values() for name in row)
        raise InputError(
            f"'statistics: {key}' names '{column}', but the sheet has no values in such a column. "
            + suggest(column, known)
        )
    return dict(covariates.categories(column or "", filled))


def _group_sizes(sheet: Sheet, analysis: Analysis) -> Counter[str]:
    """Count rows, or with a `reference`, people or blocks: a group of one then needs no test."""
    clusters = marked(sheet, "person", analysis) | marked(sheet, "blocks", analysis)
    units = clusters if analysis.reference else {}
    members = {(row["group"], units.get(k, (k,))) for k, row in sheet.items() if "group" in row}
    return Counter(group for group, _ in members)


def _entries(sheet: Sheet, analysis: Analysis) -> Iterator[tuple[Any, str]]:
    """Give each entry of `contrasts`, or None for the default, with its formula."""
    for entry in analysis.contrasts or [None]:
        if isinstance(entry, str) and (one := formula.factor(entry)) in _map_factors(analysis):
            raise InputError(
                f"contrast '{one}' is of a map, which can only be a covariate. List it in "
                "'measures' to test it."
            )
        yield entry, analysis.formula or (implied(sheet, entry) if entry else "group")


def _model(sheet: Sheet, terms: list[Term], analysis: Analysis) -> Model:
    sites = Counter(marked(sheet, "harmonise", analysis).values())
    model = Model(sheet, terms)
    if lone := sorted(site for site, count in sites.items() if count < 2):
        raise InputError(
            f"'harmonise': '{lone[0]}' of the column '{analysis.site}' has one scan, which cannot "
            "show a site's spread. Merge it with a like site, or exclude the participant."
        )
    if len(sites) == 1:
        raise InputError(f"'harmonise': '{analysis.site}' is the same for everyone. Drop that key.")
    if sites:
        Model({who: sheet[who] for who in model.ids}, terms[:-1]).require_full_rank()
        model.require_full_rank(
            f"So '{analysis.site}' is tangled with an effect, which 'harmonise' would remove with "
            "it. Sites must overlap in who they scanned."
        )
    model.require_full_rank()
    return model


def _contrast(
    name: str, model: Model, compared: list[Weights], f_test: bool, sheet: Sheet, analysis: Analysis
) -> Contrast:
    design, weights = model.matrix(), np.array([model.vector(one) for one in compared])
    tested, sites = {factor for one in compared for factor in one}, None
    weights = f_test_weights(design, weights) if f_test else weights
    if analysis.site in tested:
        raise InputError(
            f"contrast '{name}' tests '{analysis.site}', which 'harmonise' removes. Drop either."
        )
    if analysis.site:
        sites = _numbers(model.values[analysis.site])
    repeats = _repeats(model, tested, sheet, analysis)
    used = {str(factor): factor.column for term in model.terms for factor in term}
    maps = _map_factors(analysis)
    written = [*(":".join(map(str, term)) for term in model.terms), *map(str, maps)]
    contrast = Contrast(
        name,
        model.ids,
        design,
        weights,
        columns=list(model.columns({})),
        group=model.group,
        compared=_compared_groups(model, compared),
        f_test=f_test,
        maps=maps,
        formula=" + ".join(written) or "1",
        comparisons=[] if f_test else list(_comparisons(model, compared[0])),
        factors=sorted({used[name] for name in tested}),
        categorical={column: name in model.levels for name, column in used.items()},
        repeats=repeats,
        sites=sites,
    )
    if repeats:
        _require_replicates(contrast, tested, analysis)
    return contrast


def _comparisons(model: Model, weights: Weights) -> Iterator[Comparison]:
    for factor, values in weights.items():
        levels = values if factor in model.levels else {}
        sides = ([k for k, weight in levels.items() if sign * weight > 0] for sign in (1, -1))
        yield Comparison(factor, *sides)


def _compared_groups(model: Model, compared: list[Weights]) -> dict[str, Array]:
    """Mark the scans (K,) at each level, or combination of levels, to which a test gives weight."""
    groups = {}
    for weights in compared:
        factors = [name for name in weights if name in model.levels]
        for levels in product(*([k for k, w in weights[name].items() if w] for name in factors)):
            members = np.ones(len(model.ids), bool)
            for name, level in zip(factors, levels, strict=True):
                members &= model.values[name] == level
            if members.any():
                named = map(": ".join, zip(factors, levels, strict=True))
                groups[", ".join(named).removeprefix("group: ") or "the study"] = members
    return groups


def _repeats(model: Model, tested: set[str], sheet: Sheet, analysis: Analysis) -> Repeats | None:
    """A scan with no person is a person of its own, and a person with no block is a block."""
    persons, blocks = (marked(sheet, key, analysis) for key in ("person", "blocks"))
    names = [f"person {persons[who]}" if who in persons else f"row {who}" for who in model.ids]
    homes: dict[str, str] = {}
    for who, name in zip(model.ids, names, strict=True):
        if who in blocks and homes.setdefault(name, blocks[who]) != blocks[who]:
            raise InputError(
                f"'{persons[who]}' of the column '{analysis.person}' is in both '{homes[name]}' "
                f"and '{blocks[who]}' of '{analysis.blocks}'. Give each person one block."
            )
    cluster = _numbers([f"block {homes[name]}" if name in homes else name for name in names])
    if cluster.max() + 1 == len(cluster):
        return None
    first = np.unique(cluster, return_index=True)[1][cluster]
    steady = {name for name, values in model.values.items() if np.all(values == values[first])}
    parts = model.matrix(model.values.keys() - steady), model.matrix(steady)
    return Repeats(_numbers(names), cluster, *parts, bool(steady & tested))


def _require_replicates(contrast: Contrast, tested: set[str], analysis: Analysis) -> None:
    from wmdrift.statistics.linear import run_tests  # SciPy is slow to import

    assert contrast.repeats
    count, column = contrast.repeats.cluster.max() + 1, analysis.blocks or analysis.person
    noise = np.random.default_rng(0).normal(size=(len(contrast.ids), 1, 1 + len(contrast.maps)))
    if np.isnan(run_tests(noise, contrast).p[0]):
        raise InputError(
            f"contrast '{contrast.name}': too few of the {count} values of '{column}' bear on "
            f"'{':'.join(sorted(tested)) or contrast.name}' to show its error. Each level needs "
            "two or more. Add people, or use fewer terms."
        )


def _numbers(names: Any) -> Array:
    return np.unique(names, return_inverse=True)[1]
