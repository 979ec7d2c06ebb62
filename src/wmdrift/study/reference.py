"""Write the tables of keys in config/README.md, with `python -m wmdrift.study.reference`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from wmdrift import packaged
from wmdrift.methods.registry import METHODS
from wmdrift.study.schema import schema

PAGE = packaged.EXAMPLE.with_name("README.md")


def with_renewed_tables(page: str) -> str:
    """Return the page with a new table under each `<!-- keys: A B -->`.

    A marker with no names stands for the keys at the top level of the study file.
    """

    def table(marker: re.Match[str]) -> str:
        keys = schema("study")["properties"]
        sections = marker[2].split()
        rows: list[str] = []
        if not sections:
            rows += _table_rows({key: rule for key, rule in keys.items() if "description" in rule})
        elif sections == ["methods"]:
            sections = list(METHODS)
        for section in sections:
            rows += _table_rows(keys[section]["properties"], f"{section}: ")
        return f"{marker[1]}\n| key | default | meaning |\n| --- | --- | --- |\n{''.join(rows)}"

    return re.sub(r"(<!-- keys:(.*)-->)\n(?:\|.*\n)*", table, page)


def as_typed(default: Any) -> str:
    """Return a default value as it would be typed in a study file."""
    text = yaml.safe_dump([default], default_flow_style=True, width=200, sort_keys=False)
    return re.sub(r"\.0\b", "", text.strip()[1:-1])


def _table_rows(rules: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield a Markdown row with the default and the meaning of each key of a schema."""
    for key, rule in rules.items():
        default = "" if rule.get("default", {}) in ({}, []) else f"`{as_typed(rule['default'])}`"
        yield f"| `{prefix}{key}` | {default} | {rule['description']} |\n"


if __name__ == "__main__":
    PAGE.write_text(with_renewed_tables(PAGE.read_text("utf-8")), "utf-8")
