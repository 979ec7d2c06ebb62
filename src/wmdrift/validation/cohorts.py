"""Who is in which validation cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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


def twin_cohorts(count: int, people: Sequence[str]) -> dict[str, Cohort]:
    """Return cohorts of the same people, each once as scanned and once as a twin."""
    ids = [prefix + who for prefix in (SAME, TWIN) for who in people]
    return {f"twins{n + 1}": Cohort(ids, {}) for n in range(count if len(people) > 2 else 0)}
