"""How each simulated participant is made, in a phantom study and among validation's copies.

The paths here are relative, which marks them as files that the workflow makes.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wmdrift.core.names import text_hash
from wmdrift.study.model import Study
from wmdrift.study.sheet import Participant, bundle_column

_ATLAS = {"fa": "atlas_FA.nii.gz", "labels": "atlas_labels.nii.gz", "names": "atlas_names.txt"}
_SERIES = {"dwi": "dwi.nii.gz", "bval": "dwi.bval", "bvec": "dwi.bvec"}
_HEAD = {"t1": "T1w.nii.gz", "t2": "T2w.nii.gz", "pd": "PDw.nii.gz"}


def with_phantom(study: Study) -> Study:
    """Give a phantom study the atlas and the scans that the workflow will simulate for it."""
    if not study.simulated:
        return study
    folder = Path(study.prefix, "phantom")
    people = {
        who: replace(
            simulated(study, who, folder, Path(study.prefix)), row=one.row, labels=one.labels
        )
        for who, one in study.participants.items()
    }
    atlas = {key: folder / name for key, name in _ATLAS.items()}
    return replace(study, participants=people, atlas=atlas)


def simulated(study: Study, who: str, tensors: Path, home: Path) -> Participant:
    """Describe a simulated participant. About half of them lack a PD scan."""
    names = _SERIES | dict(list(_HEAD.items())[: 2 + text_hash(who) % 2])
    names |= {bundle_column(roi): f"{roi}.tck" for roi in study.settings["rois"]}
    extras = {
        column: home / "subjects" / who / "simulated" / name for column, name in names.items()
    }
    return Participant(
        {"tensor": tensors / f"{who}_L1_DT.nii.gz"}, None, "tortoise", None, {}, extras
    )


def series_in(folder: Path) -> dict[str, Path]:
    """Return the files of a simulated series with its mask, by their columns."""
    return {column: folder / name for column, name in (_SERIES | {"mask": "mask.nii.gz"}).items()}


@dataclass(frozen=True)
class Recipes:
    study: Study

    @property
    def caption(self) -> str:
        source, plan = self.study.validation_source, self.study.settings["validation"]
        origin, size = f"the scan of {source}" if source else "the phantom", plan["group_size"]
        return (
            f"Simulated from {origin}: {size} + {size} participants, deformed by "
            f"{plan['deformation']:g} mm per axis"
        )

    def truth(self, validation: bool) -> dict[str, str]:
        """Return the maps that participants are made from, and their labels."""
        if validation and (source := self.study.validation_source):
            folder = f"{self.study.prefix}subjects/{source}"
            return {"source": f"{folder}/scan/maps.npz", "labels": f"{folder}/labels.nii.gz"}
        folder = f"{self.study.prefix}phantom"
        return {"source": f"{folder}/source.npz", "labels": f"{folder}/atlas_labels.nii.gz"}

    def of(self, who: str, validation: bool) -> dict[str, Any]:
        settings, seed = self.study.settings, [self.study.settings["seed"], text_hash(who)]
        if validation:
            plan = settings["validation"]
            shape = {"seed": seed, "size": plan["deformation"], "length": plan["smoothness"]}
            change = copies_changes(plan).get(who.rpartition("-")[0])
            changes = [change] if change else []
        else:
            plan, group = settings["phantom"], self.study.groups[who]
            shape = {"seed": seed, "size": plan["deformation"], "length": 22, "pose": 0.05}
            own = (change for change in plan["changes"] if change["group"] == group)
            changes = [{k: v for k, v in change.items() if k != "group"} for change in own]
        phantom = not (validation and self.study.validation_source)
        return {"shape": shape, "noise": plan["noise"], "changes": changes, "phantom": phantom}


def copies_changes(plan: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Return the change in the second group of each cohort of copies, by the cohort's name."""
    changes: dict[str, dict[str, float]] = {f"fa{x:g}": {"fa_drop": x} for x in plan["fa_drops"]}
    changes |= {f"turn{x:g}": {"turn": x} for x in plan["turns"]}
    return changes | {f"null{n + 1}": {} for n in range(plan["null_cohorts"])}
