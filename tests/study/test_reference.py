"""Test the manual's tables of keys."""

from wmdrift.methods.registry import METHODS
from wmdrift.study import reference


def test_the_tables_of_keys_match_the_settings():
    page = reference.PAGE.read_text("utf-8")
    assert reference.with_renewed_tables(page) == page, "run: python -m wmdrift.study.reference"
    for name, method in METHODS.items():
        assert all(f"`{name}: {key}`" in page for key in method.settings.schema()["properties"])
