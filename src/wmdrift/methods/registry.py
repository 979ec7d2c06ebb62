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
    """Name the methods whose record has a field set, such as `on_atlas`."""
    return [name for name, method in METHODS.items() if getattr(method, having)]


def measures(settings: Mapping[str, Any]) -> dict[str, Measure]:
    """Describe the common measures, and those of a study's methods."""
    own = (METHODS[name].measures(settings[name]) for name in settings["methods"])
    return COMMON | {name: measure for given in own for name, measure in given.items()}
