"""This module selects the participants of an analysis, by its key `where`."""

from collections.abc import Collection, Mapping
from typing import Any

from wmdrift.core.errors import InputError, suggest
from wmdrift.core.names import column_key, composed
from wmdrift.statistics import covariates
from wmdrift.statistics.model import Sheet

_ID = "participant_id"


def select(sheet: Sheet, where: Mapping[str, Any] | None, excluded: Collection[str] = ()) -> Sheet:
    """Return the rows of the sheet that meet every condition of `where`.

    A condition is a value, a list of values, or a mapping with `not`, `min` or `max`. An empty cell
    meets only `not`. A condition may name `excluded` ids, although they have no row.
    """
    selected = set(sheet)
    for name, condition in (where or {}).items():
        column = column_key(name)
        if column == _ID:
            filled = {who: who for who in (*sheet, *excluded)}
        else:
            filled = {who: row[column] for who, row in sheet.items() if column in row}
        if not filled:
            all_columns = dict.fromkeys([_ID, *(key for row in sheet.values() for key in row)])
            raise InputError(
                f"'where' names '{name}', but the sheet has no values in such a column. "
                + suggest(name, all_columns)
            )
        if not isinstance(condition, Mapping):
            selected &= _having(column, filled, condition)
            continue
        selected -= _having(column, filled, condition.get("not", []))
        if "min" in condition or "max" in condition:
            selected &= _within(column, filled, condition)
    if not selected:
        raise InputError("no participant meets every condition of 'where'. Loosen one of them.")
    return {who: row for who, row in sheet.items() if who in selected}


def _having(column: str, filled: Mapping[str, str], accepted: str | list[str]) -> set[str]:
    """Return the participants whose cell holds one of the `accepted` values.

    A value that no cell spells exactly is matched as a number, so 1 matches 1.0, except among ids.
    """

    def key(text: str) -> str | float:
        number = None if column == _ID else covariates.number(text)
        return composed(text) if number is None else number

    values = [accepted] if isinstance(accepted, str) else accepted
    spellings = set(filled.values())
    keys = {who: key(text) for who, text in filled.items()}
    for value in values:
        if key(value) not in keys.values():
            raise InputError(
                f"'where': no one has '{value}' in the column '{column}'. "
                + suggest(value, sorted(spellings))
            )
    inexact_keys = {key(value) for value in values if value not in spellings}
    return {who for who, text in filled.items() if text in values or keys[who] in inexact_keys}


def _within(column: str, filled: Mapping[str, str], bounds: Mapping[str, float]) -> set[str]:
    """Return the participants whose number lies between `min` and `max`, both included."""
    numbers = covariates.read_numbers(column, filled)
    low = bounds.get("min", -float("inf"))
    high = bounds.get("max", float("inf"))
    return {who for who, number in numbers.items() if low <= number <= high}
