"""From the sheet and the study's `statistics` to the linear models that are tested."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, suggest, warn
from wmdrift.statistics import covariates, formula
from wmdrift.statistics.comparisons import comparisons, implied
from wmdrift.statistics.contrast import Contrast, Repeats
from wmdrift.statistics.formula import Factor, Term
from wmdrift.statistics.model import Cells, Model, Weights
from wmdrift.statistics.options import Options

_FEW_CLUSTERS = 6  # with fewer, no flip of their signs can be as rare as 5%


def contrasts(cells: Cells, options: Options | None = None) -> list[Contrast]:
    """Return the tests of a study. Without a formula, each sees only the levels it compares."""
    options = options or Options()
    marked(cells, "harmonise", options)  # refuses an unknown column, even if nothing is tested
    sizes = _group_sizes(cells, options)
    if options.reference and options.reference not in sizes:  # new people, beside a saved study
        return []
    grouped = {who: row for who, row in cells.items() if sizes[row.get("group", "")] > 1}
    too_few = sum(n > 1 for n in sizes.values()) < 2
    if too_few and not options.contrasts and (options.reference or not options.formula):
        return []
    found, asked = {}, dict[str, object]()
    for entry, text in _entries(cells, options):
        people = grouped if text == "group" and not options.formula else cells
        if too_few and people is grouped and options.reference:
            raise InputError(
                f"contrast '{entry}' needs two people in each group. Drop it: 'reference' compares "
                "single people without one."
            )
        whole = _model(people, terms(text, options), options)
        first = "group" if "group" in whole.values else ":".join(map(str, whole.terms[0]))
        for name, compared in comparisons(whole, entry or first):
            _require_own_name(name, compared, asked)
            model, column = whole, next(iter(compared[0]))
            if not (options.formula or options.site) and column in whole.levels:
                levels = {level for weights in compared for level in weights[column]}
                own = {who: row for who, row in people.items() if row.get(column) in levels}
                model = _model(own, whole.terms, options)
            joint = isinstance(entry, Mapping) and "any_of" in entry
            found[name] = _contrast(name, model, compared, joint, cells, options)
    return list(found.values())


def _require_own_name(name: str, compared: list[Weights], asked: dict[str, object]) -> None:
    """Note a contrast among those `asked` so far, and refuse another one of the same name."""
    if name in asked and asked[name] != compared:
        raise InputError(f"two different contrasts have the name '{name}'. Rename one of them.")
    if name in asked:
        warn(f"the contrast '{name}' is asked for twice, and is tested once. Remove one entry.")
    asked[name] = compared
    if len(asked) > limits.CONTRASTS:
        raise InputError(f"there are more than {limits.CONTRASTS:,} contrasts. List fewer.")


def columns(cells: Cells, options: Options) -> set[str]:
    """Return the columns of the sheet that the tests read."""
    marks = filter(None, map(options.column, ("person", "blocks")))
    return {"group", *marks, *factors(cells, options)}


def factors(cells: Cells, options: Options) -> set[str]:
    """Return the columns that are in a model."""
    used = (term for _, text in _entries(cells, options) for term in terms(text, options))
    return {factor.column for term in used for factor in term}


def terms(text: str, options: Options) -> list[Term]:
    """Parse a formula. A harmonised site stays in the model, whose errors then allow for it."""
    found = formula.parse(text)
    if not found:
        raise InputError("the formula names no column. Write one such as 'group + age'.")
    if not options.site:
        return found
    return [term for term in found if tuple(map(str, term)) != (options.site,)] + [
        (Factor(options.site, categorical=True),)
    ]


def marked(cells: Cells, key: str, options: Options) -> dict[str, str]:
    """Return the filled cells of the column that a key of `statistics`, such as `person`, names."""
    column = options.column(key)
    filled = {who: row[column] for who, row in cells.items() if column and column in row}
    if column and not filled:
        known = dict.fromkeys(name for row in cells.values() for name in row)
        raise InputError(
            f"'statistics: {key}' names '{column}', but the sheet has no values in such a column. "
            + suggest(column, known)
        )
    return dict(covariates.categories(column or "", filled))


def _group_sizes(cells: Cells, options: Options) -> Counter[str]:
    """Count rows, or with a `reference`, people or blocks: a group of one then needs no test."""
    clusters = marked(cells, "person", options) | marked(cells, "blocks", options)
    units = clusters if options.reference else {}
    members = {(row["group"], units.get(k, (k,))) for k, row in cells.items() if "group" in row}
    return Counter(group for group, _ in members)


def _entries(cells: Cells, options: Options) -> Iterator[tuple[Any, str]]:
    """Give each entry of `contrasts`, or None for the default, with its formula."""
    for entry in options.contrasts or [None]:
        yield entry, options.formula or (implied(cells, entry) if entry else "group")


def _model(cells: Cells, terms: list[Term], options: Options) -> Model:
    sites = Counter(marked(cells, "harmonise", options).values())
    model = Model(cells, terms)
    if lone := sorted(site for site, count in sites.items() if count < 2):
        raise InputError(
            f"'harmonise': '{lone[0]}' of the column '{options.site}' has one scan, which cannot "
            "show a site's spread. Merge it with a like site, or exclude the participant."
        )
    if len(sites) == 1:
        raise InputError(f"'harmonise': '{options.site}' is the same for everyone. Drop that key.")
    if sites:
        Model({who: cells[who] for who in model.ids}, terms[:-1]).require_full_rank()
        model.require_full_rank(
            f"So '{options.site}' is tangled with an effect, which 'harmonise' would remove with "
            "it. Sites must overlap in who they scanned."
        )
    model.require_full_rank()
    return model


def _contrast(
    name: str, model: Model, compared: list[Weights], joint: bool, cells: Cells, options: Options
) -> Contrast:
    design, weights = model.matrix(), np.array([model.vector(one) for one in compared])
    tested, sites = {factor for one in compared for factor in one}, None
    if joint:
        sizes, ways = np.linalg.eigh(weights @ np.linalg.inv(design.T @ design) @ weights.T)
        kept = sizes > 1e-10 * sizes[-1]
        weights = (ways[:, kept] / np.sqrt(len(design) * sizes[kept])).T @ weights
    if options.site in tested:
        raise InputError(
            f"contrast '{name}' tests '{options.site}', which 'harmonise' removes. Drop either."
        )
    if options.site:
        sites = _numbers(model.values[options.site])
    repeats = _repeats(model, tested, cells, options)
    used = {str(factor): factor.column for term in model.terms for factor in term}
    kinds = {column: name in model.levels for name, column in used.items()}
    named = list(model.columns({})), sorted({used[name] for name in tested}), kinds
    groups = _compared_groups(model, compared)
    contrast = Contrast(
        name, model.ids, design, weights, model.group, *named, groups, joint, repeats, sites
    )
    if repeats:
        _require_replicates(contrast, tested, options)
    elif options.permutes and _rarest(design) > options.alpha:
        warn(
            f"contrast '{name}' has {len(design)} scans, too few for permutations to find "
            "anything. Add people, or use 'correction: bh'."
        )
    for group, size in contrast.sizes.items():
        if size < (options.min_per_group or 0):
            warn(
                f"contrast '{name}': '{group}' has {size} people, fewer than 'min_per_group', so a "
                "point is tested only if all of them have a value there. Lower it to test more."
            )
    return contrast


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


def _rarest(design: Array) -> float:
    """Return the least two-sided p that permuting a design's rows (K, P) can give."""
    sizes = np.unique(design, axis=0, return_counts=True)[1].tolist()
    mirrored = len(sizes) == 2 and sizes[0] == sizes[1]
    logs = sum(math.lgamma(size + 1) for size in sizes) - math.lgamma(len(design) + 1)
    return (1 + mirrored) * math.exp(logs) * (1 - 1e-9)


def _repeats(model: Model, tested: set[str], cells: Cells, options: Options) -> Repeats | None:
    """A scan with no person is a person of its own, and a person with no block is a block."""
    persons, blocks = (marked(cells, key, options) for key in ("person", "blocks"))
    names = [f"person {persons[who]}" if who in persons else f"row {who}" for who in model.ids]
    homes: dict[str, str] = {}
    for who, name in zip(model.ids, names, strict=True):
        if who in blocks and homes.setdefault(name, blocks[who]) != blocks[who]:
            raise InputError(
                f"'{persons[who]}' of the column '{options.person}' is in both '{homes[name]}' and "
                f"'{blocks[who]}' of '{options.blocks}'. Give each person one block."
            )
    cluster = _numbers([f"block {homes[name]}" if name in homes else name for name in names])
    if cluster.max() + 1 == len(cluster):
        return None
    first = np.unique(cluster, return_index=True)[1][cluster]
    steady = {name for name, values in model.values.items() if np.all(values == values[first])}
    parts = model.matrix(model.values.keys() - steady), model.matrix(steady)
    return Repeats(_numbers(names), cluster, *parts, bool(steady & tested))


def _require_replicates(contrast: Contrast, tested: set[str], options: Options) -> None:
    from wmdrift.statistics.linear import run_tests  # SciPy is slow to import

    assert contrast.repeats
    count, column = contrast.repeats.cluster.max() + 1, options.blocks or options.person
    noise = np.random.default_rng(0).normal(size=(len(contrast.ids), 1, 1))
    if np.isnan(run_tests(noise, contrast).p[0]):
        raise InputError(
            f"contrast '{contrast.name}': too few of the {count} values of '{column}' bear on "
            f"'{':'.join(sorted(tested))}' to show its error. Each level needs two or more. Add "
            "people, or use fewer terms."
        )
    if options.permutes and count < _FEW_CLUSTERS:
        warn(f"'{column}' has {count} values, too few for permutations to find anything.")


def _numbers(names: Any) -> Array:
    return np.unique(names, return_inverse=True)[1]
