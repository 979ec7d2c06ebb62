"""Read YAML with every scalar as text, so that an id such as 010 or no stays as it was typed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from wmdrift.core import limits
from wmdrift.core.errors import InputError
from wmdrift.io.text import read_text

_NULLS = {"", "~", "null", "Null", "NULL"}


def read_yaml(path: Path) -> Any:
    """Return nested lists and dicts of text, with None for an empty value."""
    events = yaml.parse(read_text(path, limits.YAML_BYTES), yaml.SafeLoader)
    builder = _Builder(path, events)
    try:
        starts = (event for event in events if isinstance(event, yaml.DocumentStartEvent))
        documents = [builder.node(next(events), 0) for _ in starts]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        location = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{location}: is not valid YAML ({problem}). Indent with "
            "spaces, close every bracket, and put text that holds : or \\ in 'single quotes'."
        ) from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError(f"{path}: holds several YAML documents. Remove the '---' between them.")
    return documents[0] if documents else None


class _Builder:
    """This builds values from the parser's events, and stops at the limits on depth and size.

    An alias counts as many values as its anchor holds, so a small file cannot expand without bound.
    """

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self._path, self._events = path, events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def node(self, event: Any, depth: int) -> Any:
        """Return the value that begins with `event`, and consume the events of its members."""
        count_before = self._count
        self._count += 1
        if depth > limits.YAML_DEPTH:
            raise self._fault(event, f"is nested past the limit of {limits.YAML_DEPTH}. Flatten it")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"*{event.anchor} is not defined. Put such text in quotes")
            value, size = self._anchors[event.anchor]
            self._count += size
        elif isinstance(event, yaml.ScalarEvent):
            if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool")):
                raise self._fault(event, f"the tag {event.tag} is not supported. Remove it")
            value = None if not event.style and event.value in _NULLS else event.value.strip()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.node(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth)
        if self._count > limits.YAML_NODES:
            raise self._fault(event, f"is past the limit of {limits.YAML_NODES:,} values. Cut it")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - count_before
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        """Return the mapping that has just begun. Its explicit keys override those merged by <<."""
        explicit: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._members():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._fault(event, "a key must be plain text. Check the brackets")
            key, value = event.value.strip(), self.node(next(self._events), depth + 1)
            if key in explicit:
                raise self._fault(event, f"the key '{key}' is given twice. Keep one")
            parts = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(part, dict) for part in parts):
                merged = {k: v for part in reversed(parts) for k, v in part.items()}
            else:
                explicit[key] = value
        return merged | explicit

    def _members(self) -> Iterator[Any]:
        """Yield the first event of each member, until the current list or mapping ends."""
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _fault(self, event: Any, text: str) -> InputError:
        return InputError(f"{self._path}, line {event.start_mark.line + 1}: {text}.")
