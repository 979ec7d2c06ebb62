"""Settings that are declared once, as the fields of a dataclass.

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


def setting(default: Any, help: str, **more: Any) -> Any:
    """Declare a key. A default of None makes it optional.

    `least`, `most`, `above`, `below` and `choices` bound the value, or each entry of a list.
    `length=True` marks millimetres that should follow the size of the brain, `fa=True` a threshold
    that should follow its FA, and `builder=True` the id of someone who builds the template.
    `jhu_labels=True` marks a default that holds only for the JHU atlas. Anything else is a keyword
    of JSON Schema.
    """
    return field(default=default, metadata={"description": help, **more})


@dataclass(frozen=True)
class Section:
    """The entries under one key of the study file. A lone value there is the entry `shorthand`."""

    shorthand: ClassVar[str | None] = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    @classmethod
    def schema(cls) -> dict[str, Any]:
        rules = {f.name: _rule(f.type, f.default, **f.metadata) for f in fields(cls) if f.metadata}
        section = {"type": "object", "additionalProperties": False, "default": {}}
        return (
            section
            | {"properties": rules}
            | ({"shorthand": cls.shorthand} if cls.shorthand else {})
        )


def _rule(kind: Any, default: Any, **more: Any) -> dict[str, Any]:
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
    bounds = {keyword: more.pop(name) for name, keyword in _BOUNDS.items() if name in more}
    if get_origin(kind) is Sequence:
        rule = {"type": "array", "items": {"type": _TYPES.get(get_args(kind)[0]), **bounds}}
        default = None if default is None else list(default)
    else:
        rule = {"type": _TYPES[get_origin(kind) or kind], **bounds}
    return rule | more | ({} if default is None else {"default": default})
