"""Each cohort with known truth is a separate study, with the settings of the user's study."""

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

# The prefixes of ids in a cohort of twins.
AS_SCANNED = "same-"
TWIN = "twin-"


@dataclass(frozen=True, kw_only=True)
class Cohort(Study):
    """A cohort is a study of controls followed by as many participants with the `change`, if any.

    It is registered in the same way as its `parent`, the user's study. Only the measures in which a
    change can be planted are read.
    """

    parent: Study
    change: dict[str, float] = field(default_factory=dict)
    shared_template: Path | None = None

    @property
    def template(self) -> Path | None:
        return self.shared_template

    @property
    def ignores_fa_level(self) -> bool:
        return self.parent.ignores_fa_level

    @cached_property
    def needs_positions(self) -> bool:
        return True

    @cached_property
    def read_scalars(self) -> list[str]:
        return [*(name for name in ("fa", "md", "rd") if name in self.parent.scalars), THICKNESS]

    @cached_property
    def method_measures(self) -> dict[str, str]:
        return {}


def copies(study: Study) -> dict[str, Cohort]:
    """Return the cohorts of deformed copies of one scan, by name.

    They share their controls, and all use the template of the last cohort.
    """
    settings = study.settings["validation"]
    folder = Path(study.prefix, "validation")
    changes = recipes.copies_changes(settings)
    cohorts = {}
    for name, change in changes.items():
        ids = [
            f"{group}-{k + 1:02d}"
            for group in ("control", name)
            for k in range(settings["group_size"])
        ]
        participants = {
            who: recipes.simulated_participant(study, who, folder / "scans", folder) for who in ids
        }
        last_name = list(changes)[-1]
        template = None if name == last_name else folder / last_name / TEMPLATE
        cohorts[name] = _cohort(study, name, participants, change, template)
    return cohorts


def twinned_ids(study: Study) -> list[str]:
    """Return the ids of the people who get twins, chosen whatever the order of the sheet."""
    return sorted(study.visits, key=text_hash)[: study.settings["validation"]["group_size"]]


def twins(study: Study) -> dict[str, Cohort]:
    """Return the cohorts of twins by name, or none if the study has fewer than three people.

    Each has the study's people as scanned and then as twins, and uses the study's template.
    """
    people = {who: study.participants[who] for who in twinned_ids(study)}
    if len(people) < 3:
        return {}
    cohorts = {}
    for name, change in twins_changes(study.settings["validation"]).items():
        members = {AS_SCANNED + who: participant for who, participant in people.items()}
        for who, participant in people.items():
            folder = Path(study.prefix, "validation", name, "subjects", TWIN + who, "simulated")
            extras = participant.extras | recipes.series_in(folder)
            members[TWIN + who] = replace(participant, extras=extras)
        cohorts[name] = _cohort(study, name, members, change, Path(study.prefix, TEMPLATE))
    return cohorts


def twins_changes(settings: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the size of each kind of change in each cohort of twins, by the cohort's name.

    `settings` are those under `validation`. A change of all white matter leaves no room for
    another, so it is alone in the cohort `twins0`.
    """
    sizes = settings.get("changes") or {name: kind.size for name, kind in KINDS.items()}
    local_sizes = {name: sizes[name] for name in KINDS if name in sizes and name != "widespread"}
    changes = {f"twins{n + 1}": local_sizes for n in range(settings["twins"]) if local_sizes}
    if "widespread" in sizes and settings["twins"]:
        changes["twins0"] = {"widespread": sizes["widespread"]}
    return changes


def _cohort(
    study: Study,
    name: str,
    participants: dict[str, Participant],
    change: dict[str, float],
    template: Path | None,
) -> Cohort:
    """Return a cohort with the study's settings, but with no saved model and no analyses.

    Every participant is a builder of the methods' templates, and counts as a separate person.
    """
    settings = {
        key: value for key, value in study.settings.items() if key not in ("model", "phantom")
    }
    settings |= {"template_participants": len(participants), "statistics": {}, "analyses": {}}
    for method_name, method in METHODS.items():
        builder_keys = method.defaults_marked("builder")
        settings[method_name] = {
            key: value for key, value in settings[method_name].items() if key not in builder_keys
        }
    return Cohort(
        study.file,
        settings,
        study.output / "validation" / name,
        participants,
        study.excluded,
        study.atlas,
        parent=study,
        change=change,
        shared_template=template,
    )
