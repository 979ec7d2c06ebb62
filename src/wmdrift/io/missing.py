"""Recognise the ways in which people and their programs write that a cell has no value."""

_CERTAIN = {
    *("", "n/a", "n.a.", "n.a", "n\\a", "#n/a", "#n/a n/a", "#na", "<na>", "<null>", ".", "\\n"),
    *("#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?", "#nv", "#n/d"),
}
_NOT_A_NUMBER = {"NaN", "nan", "-NaN", "-nan", "NaT"}  # NAN may be a site
_MARKS = {"na", "nan", "null", "none", "nil", "-", "--", "---", "–", "—", "..", "na_character_"}
_WORDS = {
    *("?", "??", "missing", "unknown", "undefined", "n.d.", "(blank)", "[]"),
    *("not available", "not applicable", "not known", "not recorded"),
}


def certainly(text: str) -> bool:
    """Say whether a cell's text means "missing" in any column."""
    return text.casefold() in _CERTAIN or text in _NOT_A_NUMBER


def is_missing_mark(text: str) -> bool:
    """Say whether a cell is certainly missing, or is a mark such as NA.

    Such a mark could also be the name of a site or a group.
    """
    return certainly(text) or text.casefold() in _MARKS


def is_missing_value(text: str) -> bool:
    """Say whether a cell's text means "missing" in a column of numbers or of files."""
    return is_missing_mark(text) or text.casefold() in _WORDS
