"""Giving typed values and defaults to text, by the schemas in the workflow."""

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

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {
    "array": "a list such as [a, b]",
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number such as 1.5",
    "object": "a set of 'key: value' entries",
    "string": "text",
}
_BOUNDS = {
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
    found = yaml.load((WORKFLOW / "schemas" / f"{name}.schema.yaml").read_text("utf-8"), loader)
    if name == "study":
        found["properties"]["methods"]["items"]["enum"] = list(METHODS)
        found["properties"] |= {key: method.settings.schema() for key, method in METHODS.items()}
        found["properties"]["statistics"] = Analysis.schema()
        found["properties"]["analyses"]["additionalProperties"] = Analysis.schema()
    return found


def conform(content: Any, name: str) -> Any:
    """Return `content` with the schema's types and defaults, or raise all of its faults."""
    typed = _typed(content, schema(name))
    errors = Draft202012Validator(schema(name)).iter_errors(typed)
    if faults := [fault for error in errors for fault in _explain(error)]:
        raise InputError(*faults)
    return typed


def _kinds(rule: Mapping[str, Any]) -> list[str]:
    kind = rule.get("type", [])
    return [kind] if isinstance(kind, str) else kind


def _typed(value: Any, rule: Mapping[str, Any]) -> Any:
    kinds = _kinds(rule)
    value = {} if value is None and rule.get("default") == {} else value
    if "shorthand" in rule and not isinstance(value, Mapping):  # the value of its main key alone
        value = {rule["shorthand"]: value}
    if isinstance(value, Mapping):
        known, other = rule.get("properties", {}), rule.get("additionalProperties") or {}
        given = {str(k): v for k, v in value.items() if v is not None or k not in known}
        given |= {k: r["default"] for k, r in known.items() if k not in given and "default" in r}
        # The keys that the schema names come in its order, so that reordering them changes nothing.
        keys = dict.fromkeys([*(key for key in known if key in given), *given])
        return {key: _typed(given[key], known.get(key, other)) for key in keys}
    if isinstance(value, list | tuple):
        return [_typed(item, rule.get("items", {})) for item in value]
    if value is None:
        return None
    text = str(value)
    if "boolean" in kinds:
        return _TRUTH.get(text.casefold(), text)
    if "integer" in kinds or "number" in kinds:
        try:
            number = float(text)
        except ValueError:
            return text
        if not math.isfinite(number):
            return text
        return int(number) if "integer" in kinds and number.is_integer() else number
    if "enum" in rule or re.search(rule.get("pattern", "$^"), text.casefold()):
        return text.casefold()
    if kinds[:1] == ["array"]:  # brackets were left out
        return _typed([part.strip() for part in text.split(",")], rule)
    return text


def _explain(error: ValidationError) -> Iterator[str]:
    place = ": ".join(str(part) for part in error.path if isinstance(part, str))
    rule: Any = error.schema
    value: Any = error.instance
    wanted: Any = error.validator_value
    shown = "empty" if value is None else repr(value)[:80]
    if error.validator == "additionalProperties":
        for key in (key for key in value if key not in rule["properties"]):
            inside = f" under '{place}'" * bool(place)
            yield f"unknown key '{key}'{inside}. {suggest(key, rule['properties'])}"
    elif error.validator == "enum":
        yield f"'{place}' cannot be {shown}. {suggest(str(value), wanted)}"
    elif error.validator == "type":
        kinds = " or ".join(_KINDS[kind] for kind in _kinds(rule))
        hint = rule.get("description", "")
        yield f"'{place or 'the file'}' is {shown}, but must be {kinds}. {hint}".strip()
    elif error.validator in _BOUNDS:
        yield f"'{place}' is {shown}, but must be {_BOUNDS[str(error.validator)].format(wanted)}."
    else:
        yield f"{place}{': ' * bool(place)}{error.message[-200:]}. Add or remove entries to suit."
