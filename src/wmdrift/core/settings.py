"""Declare each setting once, as a field of a dataclass.

The study's schema, the commands' flags and the tables in config/README.md all come from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from types import UnionType
from typing import Any, ClassVar, Self, get_args, get_origin

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Mapping: "object"}
_BOUNDS = {
    "least": "minimum",
    "most": "maximum",
    "above": "exclusiveMinimum",
    "below": "exclusiveMaximum",
    "choices": "enum",
}


def setting(default: Any, help: str, **metadata: Any) -> Any:
    """Return the dataclass field for a key of the study file. A default of None makes it optional.

    `least`, `most`, `above`, `below` and `choices` bound the value, or each entry of a list.
    `length=True` marks millimetres that should follow the size of the brain, `fa=True` a threshold
    that should follow its FA, and `builder=True` the id of someone who builds the template.
    `jhu_labels=True` marks a default that holds only for the JHU atlas. Anything else is a keyword
    of JSON Schema.
    """
    return field(default=default, metadata={"description": help, **metadata})


@dataclass(frozen=True)
class Section:
    """A section holds the settings under one key of the study file.

    If that key has a single value in place of a mapping, the value is that of the setting which
    `shorthand` names.
    """

    shorthand: ClassVar[str | None] = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Return the section with the values in `options`, ignoring keys that are not fields."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    @classmethod
    def schema(cls) -> dict[str, Any]:
        """Return the JSON Schema of the fields that were declared with `setting`."""
        properties = {
            f.name: _setting_schema(f.type, f.default, **f.metadata)
            for f in fields(cls)
            if f.metadata
        }
        schema: dict[str, Any] = {
            "type": "object",
            "additionalProperties": False,
            "default": {},
            "properties": properties,
        }
        if cls.shorthand:
            schema["shorthand"] = cls.shorthand
        return schema


def _setting_schema(annotation: Any, default: Any, **metadata: Any) -> dict[str, Any]:
    """Return the JSON Schema of one setting, from its type, default and metadata."""
    if isinstance(annotation, UnionType):  # X | None
        annotation = get_args(annotation)[0]
    bounds = {keyword: metadata.pop(name) for name, keyword in _BOUNDS.items() if name in metadata}
    if get_origin(annotation) is Sequence:
        schema = {"type": "array", "items": {"type": _TYPES.get(get_args(annotation)[0]), **bounds}}
        default = None if default is None else list(default)
    else:
        schema = {"type": _TYPES[get_origin(annotation) or annotation], **bounds}
    return schema | metadata | ({} if default is None else {"default": default})
