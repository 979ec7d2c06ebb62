"""This module builds the design matrices and contrasts of an analysis from the sheet."""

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
from wmdrift.statistics.comparisons import comparisons, implied_formula
from wmdrift.statistics.contrast import Comparison, Contrast, Repeats, f_test_weights
from wmdrift.statistics.formula import Factor, Term
from wmdrift.statistics.model import Model, Sheet, Weights


def contrasts(sheet: Sheet, analysis: Analysis | None = None) -> list[Contrast]:
    """Return the contrasts that an analysis tests.

    Without a formula, each contrast is fitted only to the participants at the levels it compares.
    """
    analysis = analysis or Analysis()
    return (
        fsl.contrasts(sheet, analysis.fsl) if analysis.fsl else _formula_contrasts(sheet, analysis)
    )


def _formula_contrasts(sheet: Sheet, analysis: Analysis) -> list[Contrast]:
    """Return the contrasts of an analysis whose model is a formula, written or implied."""
    # These two calls only check, even if nothing is tested. They refuse an unknown column, and a
    # map that is not a plain covariate.
    cells_of_key(sheet, "harmonise", analysis)
    _map_factors(analysis)
    sizes = _group_sizes(sheet, analysis)
    if analysis.reference and analysis.reference not in sizes:
        return []  # these are new people, to be compared with the reference group of a saved study
    grouped = {who: row for who, row in sheet.items() if sizes[row.get("group", "")] > 1}
    too_few_groups = sum(size > 1 for size in sizes.values()) < 2
    if too_few_groups and not analysis.contrasts and (analysis.reference or not analysis.formula):
        return []
    by_name = {}
    requested: dict[str, object] = {}
    for entry, formula_text in _entries(sheet, analysis):
        rows = grouped if formula_text == "group" and not analysis.formula else sheet
        if too_few_groups and rows is grouped and analysis.reference:
            raise InputError(
                f"contrast '{entry}' needs two people in each group. Drop it: 'reference' compares "
                "single people without one."
            )
        full_model = _checked_model(rows, terms(formula_text, analysis), analysis)
        for name, compared in comparisons(full_model, entry or _default_entry(full_model)):
            _require_unique_name(name, compared, requested)
            model = full_model
            column = next(iter(compared[0]), "")
            if not (analysis.formula or analysis.site) and column in full_model.levels:
                levels = {level for weights in compared for level in weights[column]}
                compared_rows = {who: row for who, row in rows.items() if row.get(column) in levels}
                model = _checked_model(compared_rows, full_model.terms, analysis)
            f_test = isinstance(entry, Mapping) and "any_of" in entry
            by_name[name] = _build_contrast(name, model, compared, f_test, sheet, analysis)
    return list(by_name.values())


def _default_entry(model: Model) -> str:
    """Return what is tested if `contrasts` is not given: the groups, or else the first term."""
    if not model.terms:
        raise InputError(
            "the formula names no column. Write one such as 'group + age', or for a one-sample "
            "test, add 'contrasts: [mean]'."
        )
    return "group" if "group" in model.values else ":".join(map(str, model.terms[0]))


def _require_unique_name(name: str, compared: list[Weights], requested: dict[str, object]) -> None:
    """Add a contrast to those `requested` so far, and refuse a different one of the same name."""
    if name in requested and requested[name] != compared:
        raise InputError(f"two different contrasts have the name '{name}'. Rename one of them.")
    if name in requested:
        warn(f"the contrast '{name}' is asked for twice, and is tested once. Remove one entry.")
    requested[name] = compared
    if len(requested) > limits.CONTRASTS:
        raise InputError(f"there are more than {limits.CONTRASTS:,} contrasts. List fewer.")


def columns(sheet: Sheet, analysis: Analysis) -> set[str]:
    """Return the columns of the sheet that the tests read."""
    cluster_columns = filter(None, map(analysis.column, ("person", "blocks")))
    return {"group", *cluster_columns, *factors(sheet, analysis)}


def needed_sheet(sheet: Sheet, analysis: Analysis) -> Sheet:
    """Return the sheet with only the columns that the tests read.

    A change to any other column then reruns no test.
    """
    needed = columns(sheet, analysis)
    return {
        who: {column: row[column] for column in sorted(needed & row.keys())}
        for who, row in sheet.items()
    }


def factors(sheet: Sheet, analysis: Analysis) -> set[str]:
    """Return the columns of the sheet that are in the model of any contrast."""
    if analysis.fsl:
        return set()
    all_terms = (term for _, text in _entries(sheet, analysis) for term in terms(text, analysis))
    return {factor.column for term in all_terms for factor in term}


def terms(text: str, analysis: Analysis) -> list[Term]:
    """Return the terms of a formula that hold no map, with any harmonised site as the last.

    A harmonised site stays in the model, so that the standard errors allow for it.
    """
    sheet_terms = [term for term in formula.parse(text) if not _has_map(term, analysis)]
    if not analysis.site:
        return sheet_terms
    without_site = [term for term in sheet_terms if tuple(map(str, term)) != (analysis.site,)]
    site_term = (Factor(analysis.site, categorical=True),)
    return [*without_site, site_term]


def _has_map(term: Term, analysis: Analysis) -> bool:
    return any(factor.column in analysis.maps for factor in term)


def _map_factors(analysis: Analysis) -> list[Factor]:
    """Return the formula's covariates that are maps. They must be plain terms."""
    map_terms = formula.parse(analysis.formula) if analysis.formula else []
    map_terms = [term for term in map_terms if _has_map(term, analysis)]
    for term in map_terms:
        if len(term) > 1 or term[0].categorical or term[0].power > 1:
            raise InputError(
                f"the formula's term '{':'.join(map(str, term))}' has a map, which can only be "
                "added as it is or through a function, as in 'group + fw' or 'group + log(fw)'."
            )
    return [term[0] for term in map_terms]


def cells_of_key(sheet: Sheet, key: str, analysis: Analysis) -> dict[str, str]:
    """Return the filled cells of the column that a key of `statistics`, such as `person`, names."""
    column = analysis.column(key)
    filled = {who: row[column] for who, row in sheet.items() if column and column in row}
    if column and not filled:
        all_columns = dict.fromkeys(name for row in sheet.values() for name in row)
        raise InputError(
            f"'statistics: {key}' names '{column}', but the sheet has no values in such a column. "
            + suggest(column, all_columns)
        )
    return dict(covariates.check_categories(column or "", filled))


def _group_sizes(sheet: Sheet, analysis: Analysis) -> Counter[str]:
    """Count the rows of each group, or its people or blocks if the analysis has a `reference`.

    Several scans of a single patient are then a group of one, which needs no group test.
    """
    clusters = cells_of_key(sheet, "person", analysis) | cells_of_key(sheet, "blocks", analysis)
    units = clusters if analysis.reference else {}
    # A row with no unit stands for itself, as a tuple that cannot equal a unit's name.
    members = {
        (row["group"], units.get(who, (who,))) for who, row in sheet.items() if "group" in row
    }
    return Counter(group for group, _ in members)


def _entries(sheet: Sheet, analysis: Analysis) -> Iterator[tuple[Any, str]]:
    """Yield each entry of `contrasts`, or None for the default one, with its formula."""
    for entry in analysis.contrasts or [None]:
        if isinstance(entry, str) and (factor := formula.factor(entry)) in _map_factors(analysis):
            raise InputError(
                f"contrast '{factor}' is of a map, which can only be a covariate. List it in "
                "'measures' to test it."
            )
        if analysis.formula:
            yield entry, analysis.formula
        elif entry:
            yield entry, implied_formula(sheet, entry)
        else:
            yield entry, "group"


def _checked_model(sheet: Sheet, terms: list[Term], analysis: Analysis) -> Model:
    """Return the model of some terms, and refuse one whose effects or sites cannot be estimated."""
    sites = Counter(cells_of_key(sheet, "harmonise", analysis).values())
    model = Model(sheet, terms)
    if single_scan_sites := sorted(site for site, count in sites.items() if count < 2):
        raise InputError(
            f"'harmonise': '{single_scan_sites[0]}' of the column '{analysis.site}' has one scan, "
            "which cannot show a site's spread. Merge it with a like site, or exclude the "
            "participant."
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


def _build_contrast(
    name: str, model: Model, compared: list[Weights], f_test: bool, sheet: Sheet, analysis: Analysis
) -> Contrast:
    """Return the contrast that jointly tests the comparisons `compared` in a model."""
    design_matrix = model.matrix()
    weights = np.array([model.vector(comparison) for comparison in compared])
    tested = {factor for comparison in compared for factor in comparison}
    if f_test:
        weights = f_test_weights(design_matrix, weights)
    if analysis.site in tested:
        raise InputError(
            f"contrast '{name}' tests '{analysis.site}', which 'harmonise' removes. Drop either."
        )
    sites = _label_indices(model.values[analysis.site]) if analysis.site else None
    repeats = _repeats(model, tested, sheet, analysis)
    column_of = {str(factor): factor.column for term in model.terms for factor in term}
    maps = _map_factors(analysis)
    term_names = [*(":".join(map(str, term)) for term in model.terms), *map(str, maps)]
    contrast = Contrast(
        name,
        model.ids,
        design_matrix,
        weights,
        columns=list(model.columns({})),
        group=model.group,
        compared=_compared_groups(model, compared),
        f_test=f_test,
        maps=maps,
        formula=" + ".join(term_names) or "1",
        comparisons=[] if f_test else list(_signed_levels(model, compared[0])),
        factors=sorted({column_of[name] for name in tested}),
        categorical={column: name in model.levels for name, column in column_of.items()},
        repeats=repeats,
        sites=sites,
    )
    if repeats:
        _require_replicates(contrast, tested, analysis)
    return contrast


def _signed_levels(model: Model, weights: Weights) -> Iterator[Comparison]:
    """Yield the levels of each factor that have a positive and a negative weight."""
    for factor, values in weights.items():
        levels = values if factor in model.levels else {}
        first = [level for level, weight in levels.items() if weight > 0]
        second = [level for level, weight in levels.items() if weight < 0]
        yield Comparison(factor, first, second)


def _compared_groups(model: Model, compared: list[Weights]) -> dict[str, Array]:
    """Mark the scans (K,) at each level, or combination of levels, to which a test gives weight."""
    groups = {}
    for weights in compared:
        factors = [name for name in weights if name in model.levels]
        weighted_levels = [
            [level for level, weight in weights[name].items() if weight] for name in factors
        ]
        for levels in product(*weighted_levels):
            members = np.ones(len(model.ids), bool)
            for name, level in zip(factors, levels, strict=True):
                members &= model.values[name] == level
            if members.any():
                labels = map(": ".join, zip(factors, levels, strict=True))
                groups[", ".join(labels).removeprefix("group: ") or "the study"] = members
    return groups


def _repeats(model: Model, tested: set[str], sheet: Sheet, analysis: Analysis) -> Repeats | None:
    """Return how the model's scans are clustered, or None if they are all independent.

    A scan with no person is a person of its own, and a person with no block is a block of its own.
    """
    persons, blocks = (cells_of_key(sheet, key, analysis) for key in ("person", "blocks"))
    person_names = [
        f"person {persons[who]}" if who in persons else f"row {who}" for who in model.ids
    ]
    block_of: dict[str, str] = {}
    for who, name in zip(model.ids, person_names, strict=True):
        if who in blocks and block_of.setdefault(name, blocks[who]) != blocks[who]:
            raise InputError(
                f"'{persons[who]}' of the column '{analysis.person}' is in both '{block_of[name]}' "
                f"and '{blocks[who]}' of '{analysis.blocks}'. Give each person one block."
            )
    cluster = _label_indices(
        [f"block {block_of[name]}" if name in block_of else name for name in person_names]
    )
    if cluster.max() + 1 == len(cluster):
        return None
    first_scan = np.unique(cluster, return_index=True)[1][cluster]
    constant = {
        name for name, values in model.values.items() if np.all(values == values[first_scan])
    }
    between = model.matrix(skip=model.values.keys() - constant)
    within = model.matrix(skip=constant)
    return Repeats(
        _label_indices(person_names), cluster, between, within, exchanged=bool(constant & tested)
    )


def _require_replicates(contrast: Contrast, tested: set[str], analysis: Analysis) -> None:
    """Refuse a contrast that has too few clusters for a standard error, by testing it on noise."""
    from wmdrift.statistics.linear import run_tests  # SciPy is slow to import

    assert contrast.repeats
    count = contrast.repeats.cluster.max() + 1
    column = analysis.blocks or analysis.person
    noise = np.random.default_rng(0).normal(size=(len(contrast.ids), 1, 1 + len(contrast.maps)))
    if np.isnan(run_tests(noise, contrast).p[0]):
        raise InputError(
            f"contrast '{contrast.name}': too few of the {count} values of '{column}' bear on "
            f"'{':'.join(sorted(tested)) or contrast.name}' to show its error. Each level needs "
            "two or more. Add people, or use fewer terms."
        )


def _label_indices(labels: Any) -> Array:
    """Return the index (K,) of each label among the sorted distinct labels."""
    return np.unique(labels, return_inverse=True)[1]
