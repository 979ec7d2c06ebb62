"""Reading an entry of `contrasts`."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from wmdrift.core import limits
from wmdrift.core.errors import InputError, some, suggest, warn
from wmdrift.core.names import column_key
from wmdrift.statistics import formula
from wmdrift.statistics.model import Model, Sheet, Weights

MEAN = "mean"  # the one-sample contrast, unless the model has a column of that name


def comparisons(model: Model, entry: Any) -> Iterator[tuple[str, list[Weights]]]:
    """Give each test that an entry asks for: its name, and what it compares, all at once.

    An entry is a term of the formula, 'A - B', 'column: A - B', [A, B], {name, weights} over one
    column's levels, {name, any_of} with terms, or 'mean'.
    """
    if isinstance(entry, Mapping):
        if ("any_of" in entry) == ("weights" in entry):
            raise InputError(f"contrast '{entry['name']}': give either 'weights' or 'any_of'.")
        read = _joint if "any_of" in entry else _weighted
        yield entry["name"], read(model, entry)
    elif isinstance(entry, str) and _is_term(model, _factors(entry)):
        yield from ((name, [weights]) for name, weights in _term(model, _factors(entry)))
    elif is_mean(entry):
        yield MEAN, [{}]
    else:
        column, pair = _pair(entry, model.levels)
        if not pair:
            raise InputError(
                f"contrast '{entry}' is neither 'A - B' nor a term of the formula. "
                + suggest(entry, _terms(model))
            )
        if len(set(pair)) != 2:
            raise InputError(f"contrast {entry}: name two different groups.")
        name = f"{column}: " * bool(column) + " - ".join(pair)
        factor = _factor_with(model, pair, name, column)
        yield name, [{factor: dict(zip(pair, (1, -1), strict=True))}]


def is_mean(entry: Any) -> bool:
    return isinstance(entry, str) and column_key(entry) == MEAN


def implied(sheet: Sheet, entry: Any) -> str:
    """Return the formula of an entry in a study that has none: the one column that it is about."""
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
    named, wanted = (
        ("", entry.get("weights", ())) if isinstance(entry, Mapping) else _pair(entry, levels)
    )
    if isinstance(text, str) and len(parts := _factors(text)) > 1 and set(parts) <= levels.keys():
        raise InputError(f"contrast '{text}' needs a model. Add 'formula: {' * '.join(parts)}'.")
    fitting = [named] if named else [name for name in levels if set(wanted) <= levels[name]]
    if wanted and not fitting and len(levels["group"]) < 2:
        raise InputError(
            f"no column has all of the levels {some(list(wanted))}. Spell them as the sheet does."
        )
    column = next(iter(fitting), "group")
    if column != "group" and len(fitting) > 1:
        raise InputError(
            f"the columns {some(fitting)} all have the levels {some(list(wanted))}. Say which is "
            f"meant, as in '{fitting[-1]}: {' - '.join(wanted)}', or give a 'formula'."
        )
    return column if column == "group" else f"C(`{column}`)"


def _weighted(model: Model, entry: Mapping[str, Any]) -> list[Weights]:
    given = entry["weights"]
    if abs(sum(given.values())) > 0.02 or not any(given.values()):
        raise InputError(f"contrast '{entry['name']}': its weights must differ and sum to zero.")
    mean = sum(given.values()) / len(given)
    centred = {level: weight - mean for level, weight in given.items()}
    return [{_factor_with(model, list(given), entry["name"]): centred}]


def _joint(model: Model, entry: Mapping[str, Any]) -> list[Weights]:
    for text in entry["any_of"]:
        if not _is_term(model, _factors(text)):
            raise InputError(
                f"contrast '{entry['name']}': '{text}' is not a term of the formula. "
                + suggest(text, _terms(model))
            )
    return [weights for text in entry["any_of"] for _, weights in _term(model, _factors(text))]


def _factors(text: str) -> list[str]:
    """Spell the factors of a term as a model does. Unusual names need no backticks here."""
    return [
        str(formula.factor(part) or re.sub(r"^c\((.*)\)$", r"\1", column_key(part.strip(" `"))))
        for part in text.split(":")
    ]


def _is_term(model: Model, factors: list[str]) -> bool:
    return any(set(factors) == set(map(str, term)) for term in model.terms)


def _terms(model: Model) -> list[str]:
    return [":".join(map(str, term)) for term in model.terms]


def _term(model: Model, factors: list[str]) -> Iterator[tuple[str, Weights]]:
    """Compare every pair of a category's levels, and take the slope of a number per unit."""
    count = math.prod(math.comb(len(model.levels[n]), 2) for n in factors if n in model.levels)
    if count > limits.CONTRASTS:
        raise InputError(
            f"'{':'.join(factors)}' has so many levels that it makes {count:,} comparisons, past "
            f"the limit of {limits.CONTRASTS:,}. Check that it is the right column, or list the "
            "pairs that you need in 'contrasts'."
        )
    options: list[list[tuple[str, Mapping[Any, float]]]] = []
    for name in factors:
        if name in model.levels:
            prefix = "" if name == "group" else f"{name}: "
            pairs = itertools.combinations(model.levels[name], 2)
            options.append([(f"{prefix}{a} - {b}", {a: 1, b: -1}) for a, b in pairs])
        else:
            options.append([(name, {0.5: 1 / model.spread[name], -0.5: -1 / model.spread[name]})])
    for choice in itertools.product(*options):
        names, weights = zip(*choice, strict=True)
        yield " by ".join(names), dict(zip(factors, weights, strict=True))


def _pair(entry: Any, levels: Mapping[str, Collection[str]]) -> tuple[str, list[str]]:
    """Return the column, if the entry names one, and the two levels, if it has two."""
    if not isinstance(entry, str):
        return "", list(entry)
    head, colon, rest = entry.partition(":")
    column = column_key(head) if colon and column_key(head) in levels else ""
    text = rest.strip() if column else entry
    # A level may hold a dash, as HIV- does. One between spaces is the likeliest to be the minus.
    gaps = sorted(
        re.finditer(r"\s[-−–](?=\s)|[-−–]|[\s_]+vs\.?[\s_]+", text), key=lambda gap: -len(gap[0])
    )
    splits = [[text[: gap.start()].strip(), text[gap.end() :].strip()] for gap in gaps]
    known = set().union(*levels.values())
    return column, max(splits, key=lambda pair: len(known.intersection(pair)), default=[])


def _factor_with(model: Model, wanted: list[str], contrast: str, column: str = "") -> str:
    names = [column] if column else sorted(model.levels, key=lambda name: name != "group")
    if fitting := [name for name in names if set(wanted) <= set(model.levels[name])]:
        if fitting[0] != "group" and len(fitting) > 1:
            warn(
                f"contrast '{contrast}' is taken to be of '{fitting[0]}'. For another column, "
                f"write it as in '{fitting[1]}: {' - '.join(wanted)}'."
            )
        return fitting[0]
    known = [level for name in names for level in model.levels[name]]
    odd = next((level for level in wanted if level not in known), wanted[0])
    raise InputError(
        f"contrast '{contrast}': '{odd}' is not a group or level in the model. "
        + (f"{suggest(odd, known)} " if known else "")
        + "For the levels of another column, put C(column) in the formula."
    )
