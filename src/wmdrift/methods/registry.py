"""Every method's record. To add a method, add its folder's name here."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from wmdrift.core.measures import COMMON, Measure
from wmdrift.methods.record import Method

_FOLDERS = [
    "hdmm",
    "hdmm_guided",
    "vbm",
    "tbss",
    "bundles",
    "lor",
    "hydi",
    "tissue",
    "fixels",
    "profiles",
]
METHODS: dict[str, Method] = {
    name: import_module(f"wmdrift.methods.{name}").METHOD for name in _FOLDERS
}


def names(having: str) -> list[str]:
    """Return the names of the methods whose record sets a field, such as `on_atlas`."""
    return [name for name, method in METHODS.items() if getattr(method, having)]


def measures(settings: Mapping[str, Any]) -> dict[str, Measure]:
    """Return the common measures and those that a study's methods add, by name."""
    all_measures = dict(COMMON)
    for name in settings["methods"]:
        all_measures.update(METHODS[name].measures(settings[name]))
    return all_measures
