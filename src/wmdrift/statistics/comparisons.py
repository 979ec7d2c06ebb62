"""This module turns an entry of the key `contrasts` into weights on the model's factors."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from wmdrift.core import limits
from wmdrift.core.errors import InputError, abbreviated_list, suggest, warn
from wmdrift.core.names import column_key
from wmdrift.statistics import formula
from wmdrift.statistics.model import Model, Sheet, Weights

MEAN = "mean"  # the one-sample contrast, unless the model has a column of that name
_WEIGHT_TOLERANCE = 0.02  # on the sum of a contrast's weights, so that 0.33 can stand for a third


def comparisons(model: Model, entry: Any) -> Iterator[tuple[str, list[Weights]]]:
    """Yield the name of each test that an entry asks for, and the comparisons that it tests.

    An entry is a term of the formula, 'A - B', 'column: A - B', [A, B], {name, weights} over one
    column's levels, {name, any_of} with terms, or 'mean'.
    """
    if isinstance(entry, Mapping):
        if ("any_of" in entry) == ("weights" in entry):
            raise InputError(f"contrast '{entry['name']}': give either 'weights' or 'any_of'.")
        if "any_of" in entry:
            yield entry["name"], _any_of_weights(model, entry)
        else:
            yield entry["name"], _explicit_weights(model, entry)
    elif isinstance(entry, str) and _is_term(model, _factor_names(entry)):
        yield from (
            (name, [weights]) for name, weights in _term_comparisons(model, _factor_names(entry))
        )
    elif is_mean(entry):
        yield MEAN, [{}]
    else:
        column, pair = _parse_pair(entry, model.levels)
        if not pair:
            raise InputError(
                f"contrast '{entry}' is neither 'A - B' nor a term of the formula. "
                + suggest(entry, _term_names(model))
            )
        if len(set(pair)) != 2:
            raise InputError(f"contrast {entry}: name two different groups.")
        prefix = f"{column}: " if column else ""
        name = prefix + " - ".join(pair)
        factor = _factor_with_levels(model, pair, name, column)
        yield name, [{factor: dict(zip(pair, (1, -1), strict=True))}]


def is_mean(entry: Any) -> bool:
    """Return whether an entry asks for the one-sample test."""
    return isinstance(entry, str) and column_key(entry) == MEAN


def implied_formula(sheet: Sheet, entry: Any) -> str:
    """Return the formula for an entry if the analysis has none: the column that the entry tests."""
    levels: dict[str, set[str]] = {"group": set()}
    for row in sheet.values():
        for column, text in row.items():
            levels.setdefault(column, set()).add(text)
    text = entry.get("any_of", [""])[0] if isinstance(entry, Mapping) else entry
    if isinstance(text, str) and column_key(text) in levels.keys() - {"group"}:
        return f"`{column_key(text)}`"
    if is_mean(entry):
        return "1"
    if isinstance(text, str) and (factor := formula.factor(text)) and factor.function:
        return text
    compared_levels: Collection[str]
    if isinstance(entry, Mapping):
        named_column = ""
        compared_levels = entry.get("weights", ())
    else:
        named_column, compared_levels = _parse_pair(entry, levels)
    if (
        isinstance(text, str)
        and len(parts := _factor_names(text)) > 1
        and set(parts) <= levels.keys()
    ):
        raise InputError(f"contrast '{text}' needs a model. Add 'formula: {' * '.join(parts)}'.")
    if named_column:
        candidates = [named_column]
    else:
        candidates = [name for name in levels if set(compared_levels) <= levels[name]]
    if compared_levels and not candidates and len(levels["group"]) < 2:
        raise InputError(
            f"no column has all of the levels {abbreviated_list(list(compared_levels))}. Spell "
            "them as the sheet does."
        )
    column = next(iter(candidates), "group")
    if column != "group" and len(candidates) > 1:
        raise InputError(
            f"the columns {abbreviated_list(candidates)} all have the levels "
            f"{abbreviated_list(list(compared_levels))}. Say which is meant, as in "
            f"'{candidates[-1]}: {' - '.join(compared_levels)}', or give a 'formula'."
        )
    return column if column == "group" else f"C(`{column}`)"


def _explicit_weights(model: Model, entry: Mapping[str, Any]) -> list[Weights]:
    """Return the comparison of an entry {name, weights}, centred to sum to exactly zero."""
    weights = entry["weights"]
    if abs(sum(weights.values())) > _WEIGHT_TOLERANCE or not any(weights.values()):
        raise InputError(f"contrast '{entry['name']}': its weights must differ and sum to zero.")
    mean = sum(weights.values()) / len(weights)
    centred = {level: weight - mean for level, weight in weights.items()}
    return [{_factor_with_levels(model, list(weights), entry["name"]): centred}]


def _any_of_weights(model: Model, entry: Mapping[str, Any]) -> list[Weights]:
    """Return the comparisons of an F-test {name, any_of}: all those of each of its terms."""
    for text in entry["any_of"]:
        if not _is_term(model, _factor_names(text)):
            raise InputError(
                f"contrast '{entry['name']}': '{text}' is not a term of the formula. "
                + suggest(text, _term_names(model))
            )
    return [
        weights
        for text in entry["any_of"]
        for _, weights in _term_comparisons(model, _factor_names(text))
    ]


def _factor_names(text: str) -> list[str]:
    """Return the names of a term's factors, as a model spells them. Backticks are optional here."""
    names = []
    for part in text.split(":"):
        if factor := formula.factor(part):
            names.append(str(factor))
        else:
            names.append(re.sub(r"^c\((.*)\)$", r"\1", column_key(part.strip(" `"))))
    return names


def _is_term(model: Model, factors: list[str]) -> bool:
    """Return whether the model has a term of exactly these factors."""
    return any(set(factors) == set(map(str, term)) for term in model.terms)


def _term_names(model: Model) -> list[str]:
    return [":".join(map(str, term)) for term in model.terms]


def _term_comparisons(model: Model, factors: list[str]) -> Iterator[tuple[str, Weights]]:
    """Yield the name and weights of each comparison of a term.

    A category gives every pair of its levels, and a number gives its slope per unit. An interaction
    gives every combination of its factors' comparisons.
    """
    count = math.prod(
        math.comb(len(model.levels[name]), 2) for name in factors if name in model.levels
    )
    if count > limits.CONTRASTS:
        raise InputError(
            f"'{':'.join(factors)}' has so many levels that it makes {count:,} comparisons, past "
            f"the limit of {limits.CONTRASTS:,}. Check that it is the right column, or list the "
            "pairs that you need in 'contrasts'."
        )
    by_factor: list[list[tuple[str, Mapping[Any, float]]]] = []
    for name in factors:
        if name in model.levels:
            prefix = "" if name == "group" else f"{name}: "
            pairs = itertools.combinations(model.levels[name], 2)
            by_factor.append([(f"{prefix}{a} - {b}", {a: 1, b: -1}) for a, b in pairs])
        else:
            # The model holds the number in SDs, so two values one SD apart give the slope.
            by_factor.append([(name, {0.5: 1 / model.sd[name], -0.5: -1 / model.sd[name]})])
    for choice in itertools.product(*by_factor):
        names, weights = zip(*choice, strict=True)
        yield " by ".join(names), dict(zip(factors, weights, strict=True))


def _parse_pair(entry: Any, levels: Mapping[str, Collection[str]]) -> tuple[str, list[str]]:
    """Return the column and the two levels of an entry such as 'column: A - B' or [A, B].

    The column is "" if the entry names none, and the list is empty if the text has no separator. Of
    several ways to split the text, the one that gives the most known levels is taken.
    """
    if not isinstance(entry, str):
        return "", list(entry)
    head, colon, rest = entry.partition(":")
    column = column_key(head) if colon and column_key(head) in levels else ""
    text = rest.strip() if column else entry
    # A level may hold a dash, as HIV- does. A dash between spaces is the likeliest to be the minus.
    separators = sorted(
        re.finditer(r"\s[-−–](?=\s)|[-−–]|[\s_]+vs\.?[\s_]+", text),
        key=lambda match: -len(match[0]),
    )
    splits = [[text[: match.start()].strip(), text[match.end() :].strip()] for match in separators]
    all_levels = set().union(*levels.values())
    return column, max(splits, key=lambda pair: len(all_levels.intersection(pair)), default=[])


def _factor_with_levels(
    model: Model, levels: list[str], contrast_name: str, column: str = ""
) -> str:
    """Return the model's factor that has all the `levels`, preferring `group`, or refuse them.

    If a `column` is named, only that one is considered.
    """
    names = [column] if column else sorted(model.levels, key=lambda name: name != "group")
    if candidates := [name for name in names if set(levels) <= set(model.levels[name])]:
        if candidates[0] != "group" and len(candidates) > 1:
            warn(
                f"contrast '{contrast_name}' is taken to be of '{candidates[0]}'. For another "
                f"column, write it as in '{candidates[1]}: {' - '.join(levels)}'."
            )
        return candidates[0]
    all_levels = [level for name in names for level in model.levels[name]]
    unknown = next((level for level in levels if level not in all_levels), levels[0])
    raise InputError(
        f"contrast '{contrast_name}': '{unknown}' is not a group or level in the model. "
        + (f"{suggest(unknown, all_levels)} " if all_levels else "")
        + "For the levels of another column, put C(column) in the formula."
    )
