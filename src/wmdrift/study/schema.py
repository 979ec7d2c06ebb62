"""Convert the text of settings to typed values with defaults, by the workflow's JSON schemas."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from wmdrift.core.errors import InputError, suggest
from wmdrift.methods.registry import METHODS
from wmdrift.packaged import WORKFLOW
from wmdrift.statistics.analysis import Analysis

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TYPE_DESCRIPTIONS = {
    "array": "a list such as [a, b]",
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number such as 1.5",
    "object": "a set of 'key: value' entries",
    "string": "text",
}
_BOUND_DESCRIPTIONS = {
    "minimum": "at least {}",
    "maximum": "at most {:,}",
    "exclusiveMinimum": "above {}",
    "exclusiveMaximum": "below {}",
    "pattern": "a list of numbers, or the word all",
}


@cache
def schema(name: str) -> dict[str, Any]:
    """Return a schema of the workflow. The study's gains the keys that are declared in code."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    definition = yaml.load(
        (WORKFLOW / "schemas" / f"{name}.schema.yaml").read_text("utf-8"), loader
    )
    if name == "study":
        definition["properties"]["methods"]["items"]["enum"] = list(METHODS)
        definition["properties"] |= {
            key: method.settings.schema() for key, method in METHODS.items()
        }
        definition["properties"]["statistics"] = Analysis.schema()
        definition["properties"]["analyses"]["additionalProperties"] = Analysis.schema()
    return definition


def conform(content: Any, name: str) -> Any:
    """Return `content` with the schema's types and defaults, or raise all of its faults."""
    typed = _with_types(content, schema(name))
    errors = Draft202012Validator(schema(name)).iter_errors(typed)
    if faults := [fault for error in errors for fault in _explain(error)]:
        raise InputError(*faults)
    return typed


def _allowed_types(rule: Mapping[str, Any]) -> list[str]:
    """Return the names of the JSON types that a rule of a schema allows."""
    types = rule.get("type", [])
    return [types] if isinstance(types, str) else types


def _with_types(value: Any, rule: Mapping[str, Any]) -> Any:
    """Return a value converted to the types of its rule, with defaults filled in at every depth.

    A value that cannot be converted stays text, which validation then reports.
    """
    types = _allowed_types(rule)
    if value is None and rule.get("default") == {}:
        value = {}
    if "shorthand" in rule and not isinstance(value, Mapping):  # the value of its main key alone
        value = {rule["shorthand"]: value}
    if isinstance(value, Mapping):
        key_rules = rule.get("properties", {})
        fallback_rule = rule.get("additionalProperties") or {}
        entries = {
            str(key): item
            for key, item in value.items()
            if item is not None or key not in key_rules
        }
        for key, key_rule in key_rules.items():
            if "default" in key_rule:
                entries.setdefault(key, key_rule["default"])
        # The keys that the schema names come in its order, so that reordering them changes nothing.
        keys = dict.fromkeys([*(key for key in key_rules if key in entries), *entries])
        return {key: _with_types(entries[key], key_rules.get(key, fallback_rule)) for key in keys}
    if isinstance(value, list | tuple):
        return [_with_types(item, rule.get("items", {})) for item in value]
    if value is None:
        return None
    text = str(value)
    if "boolean" in types:
        return _BOOLEANS.get(text.casefold(), text)
    if "integer" in types or "number" in types:
        try:
            number = float(text)
        except ValueError:
            return text
        if not math.isfinite(number):
            return text
        return int(number) if "integer" in types and number.is_integer() else number
    # Without a pattern, only the empty text matches.
    if "enum" in rule or re.search(rule.get("pattern", "$^"), text.casefold()):
        return text.casefold()
    if types[:1] == ["array"]:  # brackets were left out
        return _with_types([part.strip() for part in text.split(",")], rule)
    return text


def _explain(error: ValidationError) -> Iterator[str]:
    """Yield the faults, in a user's words, that one error of validation stands for."""
    key_path = ": ".join(str(part) for part in error.path if isinstance(part, str))
    rule: Any = error.schema
    value: Any = error.instance
    constraint: Any = error.validator_value
    value_text = "empty" if value is None else repr(value)[:80]
    if error.validator == "additionalProperties":
        for key in (key for key in value if key not in rule["properties"]):
            inside = f" under '{key_path}'" if key_path else ""
            yield f"unknown key '{key}'{inside}. {suggest(key, rule['properties'])}"
    elif error.validator == "enum":
        yield f"'{key_path}' cannot be {value_text}. {suggest(str(value), constraint)}"
    elif error.validator == "type":
        types = " or ".join(_TYPE_DESCRIPTIONS[name] for name in _allowed_types(rule))
        hint = rule.get("description", "")
        yield f"'{key_path or 'the file'}' is {value_text}, but must be {types}. {hint}".strip()
    elif error.validator in _BOUND_DESCRIPTIONS:
        bound = _BOUND_DESCRIPTIONS[str(error.validator)].format(constraint)
        yield f"'{key_path}' is {value_text}, but must be {bound}."
    else:
        prefix = f"{key_path}: " if key_path else ""
        yield f"{prefix}{error.message[-200:]}. Add or remove entries to suit."
