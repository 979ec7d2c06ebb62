"""Who is in which validation cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wmdrift.simulation.changes import KINDS

SAME, TWIN = "same-", "twin-"  # before a participant's id, in a cohort of twins


@dataclass(frozen=True)
class Cohort:
    """`ids` lists the controls and then as many others, who all have the `change`, if any."""

    ids: list[str]
    change: dict[str, float]


def cohorts(settings: Mapping[str, Any]) -> dict[str, Cohort]:
    """Return the cohorts of a study's `validation` key. They share their controls."""

    def members(name: str) -> list[str]:
        return [f"{name}-{k + 1:02d}" for k in range(settings["group_size"])]

    changes: dict[str, dict[str, float]] = {
        f"fa{x:g}": {"fa_drop": x} for x in settings["fa_drops"]
    }
    changes |= {f"turn{x:g}": {"turn": x} for x in settings["turns"]}
    changes |= {f"null{n + 1}": {} for n in range(settings["null_cohorts"])}
    return {name: Cohort(members("control") + members(name), c) for name, c in changes.items()}


def twin_cohorts(settings: Mapping[str, Any], people: Sequence[str]) -> dict[str, Cohort]:
    """Return cohorts of the same people, each once as scanned and once as a twin.

    A change of all white matter leaves no room for another, so it has the cohort `twins0`.
    """
    if len(people) < 3 or not settings["twins"]:
        return {}
    ids = [prefix + who for prefix in (SAME, TWIN) for who in people]
    sizes = settings.get("changes") or {name: kind.size for name, kind in KINDS.items()}
    local = {name: sizes[name] for name in KINDS if name in sizes and name != "widespread"}
    changes = {n + 1: local for n in range(settings["twins"]) if local}
    if "widespread" in sizes:
        changes[0] = {"widespread": sizes["widespread"]}
    return {f"twins{number}": Cohort(ids, change) for number, change in changes.items()}
