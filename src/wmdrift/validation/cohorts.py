"""The cohorts with known truth. Each is a study of its own, with the settings of the user's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from wmdrift.core.measures import THICKNESS
from wmdrift.core.names import text_hash
from wmdrift.methods.registry import METHODS
from wmdrift.simulation.changes import KINDS
from wmdrift.study.model import TEMPLATE, Study
from wmdrift.study.sheet import Participant
from wmdrift.validation import recipes

SAME, TWIN = "same-", "twin-"  # before a participant's id, in a cohort of twins


@dataclass(frozen=True, kw_only=True)
class Cohort(Study):
    """Its participants are the controls and then as many others, who have the `change`, if any.

    It is registered as its `parent` is, and is read for what can be planted.
    """

    parent: Study
    change: dict[str, float] = field(default_factory=dict)
    shared_template: Path | None = None

    @property
    def template(self) -> Path | None:
        return self.shared_template

    @property
    def levels_fa(self) -> bool:
        return self.parent.levels_fa

    @cached_property
    def needs_positions(self) -> bool:
        return True

    @cached_property
    def readings(self) -> list[str]:
        return [*(name for name in ("fa", "md", "rd") if name in self.parent.scalars), THICKNESS]

    @cached_property
    def own_measures(self) -> dict[str, str]:
        return {}


def copies(study: Study) -> dict[str, Cohort]:
    """Return the cohorts of copies of one scan. They share their controls and a template."""
    plan, home = study.settings["validation"], Path(study.prefix, "validation")
    changes, found = recipes.copies_changes(plan), dict[str, Cohort]()
    for name, change in reversed(changes.items()):
        ids = [
            f"{group}-{k + 1:02d}" for group in ("control", name) for k in range(plan["group_size"])
        ]
        people = {who: recipes.simulated(study, who, home / "scans", home) for who in ids}
        template = home / next(iter(found)) / TEMPLATE if found else None
        found[name] = _cohort(study, name, people, change, template)
    return {name: found[name] for name in changes}


def twinned(study: Study) -> list[str]:
    return sorted(study.visits, key=text_hash)[: study.settings["validation"]["group_size"]]


def twins(study: Study) -> dict[str, Cohort]:
    """Return cohorts of the study's people, each as scanned and as a twin, in its template."""
    people, found = {who: study.participants[who] for who in twinned(study)}, {}
    for name, change in (
        twins_changes(study.settings["validation"]).items() if len(people) > 2 else ()
    ):
        members = {SAME + who: one for who, one in people.items()}
        for who, one in people.items():
            folder = Path(study.prefix, "validation", name, "subjects", TWIN + who, "simulated")
            members[TWIN + who] = replace(one, extras=one.extras | recipes.series_in(folder))
        found[name] = _cohort(study, name, members, change, Path(study.prefix, TEMPLATE))
    return found


def twins_changes(plan: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the sizes of the changes in each cohort of twins, by the cohort's name.

    A change of all white matter leaves no room for another, so it has the cohort `twins0`.
    """
    sizes = plan.get("changes") or {name: kind.size for name, kind in KINDS.items()}
    local = {name: sizes[name] for name in KINDS if name in sizes and name != "widespread"}
    changes = {f"twins{n + 1}": local for n in range(plan["twins"]) if local}
    if "widespread" in sizes and plan["twins"]:
        changes["twins0"] = {"widespread": sizes["widespread"]}
    return changes


def _cohort(
    study: Study,
    name: str,
    people: dict[str, Participant],
    change: dict[str, float],
    template: Path | None,
) -> Cohort:
    """Everyone builds the methods' templates, and no one is another's visit."""
    settings = {
        key: value for key, value in study.settings.items() if key not in ("model", "phantom")
    }
    settings |= {"template_participants": len(people), "statistics": {}, "analyses": {}}
    for key, method in METHODS.items():
        settings[key] = {
            k: v for k, v in settings[key].items() if k not in method.marked("builder")
        }
    output = study.output / "validation" / name
    given = study.file, settings, output, people, study.excluded, study.atlas
    return Cohort(*given, parent=study, change=change, shared_template=template)
