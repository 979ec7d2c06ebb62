"""Picking the participants of an analysis, by its key `where`."""

from collections.abc import Collection, Mapping
from typing import Any

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key, composed
from wmdrift.statistics import covariates
from wmdrift.statistics.model import Sheet

_ID = "participant_id"


def select(sheet: Sheet, where: Mapping[str, Any] | None, excluded: Collection[str] = ()) -> Sheet:
    """Keep the rows that meet every condition. `excluded` ids may be named, though they have none.

    A condition is a value, a list of values, or a mapping with `not`, `min` or `max`. An empty
    cell meets only `not`.
    """
    chosen = set(sheet)
    for name, condition in (where or {}).items():
        column = column_key(name)
        filled = {who: row[column] for who, row in sheet.items() if column in row}
        filled = {who: who for who in (*sheet, *excluded)} if column == _ID else filled
        if not filled:
            known = dict.fromkeys([_ID, *(key for row in sheet.values() for key in row)])
            raise InputError(
                f"'where' names '{name}', but the sheet has no values in such a column. "
                + suggest(name, known)
            )
        if not isinstance(condition, Mapping):
            chosen &= _having(column, filled, condition)
            continue
        chosen -= _having(column, filled, condition.get("not", []))
        if "min" in condition or "max" in condition:
            chosen &= _within(column, filled, condition)
    if not chosen:
        raise InputError("no participant meets every condition of 'where'. Loosen one of them.")
    return {who: row for who, row in sheet.items() if who in chosen}


def _having(column: str, filled: Mapping[str, str], wanted: str | list[str]) -> set[str]:
    """Return those who have one of some values. Outside the ids, 1 and 1.0 are the same."""

    def key(text: str) -> str | float:
        number = None if column == _ID else covariates.number(text)
        return composed(text) if number is None else number

    values = [wanted] if isinstance(wanted, str) else wanted
    exact, keys = set(filled.values()), {who: key(text) for who, text in filled.items()}
    for value in values:
        if key(value) not in keys.values():
            raise InputError(
                f"'where': no one has '{value}' in the column '{column}'. "
                + suggest(value, sorted(exact))
            )
    others = {key(value) for value in values if value not in exact}
    return {who for who, text in filled.items() if text in values or keys[who] in others}


def _within(column: str, filled: Mapping[str, str], bounds: Mapping[str, float]) -> set[str]:
    numbers = covariates.read_numbers(column, filled)
    low, high = bounds.get("min", -float("inf")), bounds.get("max", float("inf"))
    return {who for who, number in numbers.items() if low <= number <= high}
