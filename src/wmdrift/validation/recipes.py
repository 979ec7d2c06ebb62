"""Recipes say how each simulated participant is made, in a phantom study or a cohort of copies.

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
_T1_AND_T2 = {"t1": "T1w.nii.gz", "t2": "T2w.nii.gz"}


def with_phantom(study: Study) -> Study:
    """Return a study with the atlas and scans that will be simulated, if it is of the phantom."""
    if not study.simulated:
        return study
    folder = Path(study.prefix, "phantom")
    participants = {}
    for who, participant in study.participants.items():
        simulated = simulated_participant(study, who, folder, Path(study.prefix))
        participants[who] = replace(simulated, row=participant.row, labels=participant.labels)
    atlas = {key: folder / name for key, name in _ATLAS.items()}
    return replace(study, participants=participants, atlas=atlas)


def simulated_participant(study: Study, who: str, tensor_folder: Path, root: Path) -> Participant:
    """Return a participant whose files will be simulated. About half of them get a PD scan.

    The tensor lies in `tensor_folder`, and the other files under `root`/subjects.
    """
    names = _SERIES | _T1_AND_T2
    if text_hash(who) % 2:
        names["pd"] = "PDw.nii.gz"
    names |= {bundle_column(roi): f"{roi}.tck" for roi in study.settings["rois"]}
    extras = {
        column: root / "subjects" / who / "simulated" / name for column, name in names.items()
    }
    return Participant(
        {"tensor": tensor_folder / f"{who}_L1_DT.nii.gz"}, None, "tortoise", None, {}, extras
    )


def series_in(folder: Path) -> dict[str, Path]:
    """Return the files of a simulated series with its mask, by their columns."""
    return {column: folder / name for column, name in (_SERIES | {"mask": "mask.nii.gz"}).items()}


@dataclass(frozen=True)
class Recipes:
    """These recipes give the rules that simulate a study's scans their inputs and settings.

    The argument `validation` is true for a copy in a validation cohort, and false for a participant
    of a phantom study.
    """

    study: Study

    @property
    def caption(self) -> str:
        """A title for the scoreboard, which says how the cohorts of copies were simulated."""
        source = self.study.validation_source
        origin = f"the scan of {source}" if source else "the phantom"
        settings = self.study.settings["validation"]
        size = settings["group_size"]
        return (
            f"Simulated from {origin}: {size} + {size} participants, deformed by "
            f"{settings['deformation']:g} mm per axis"
        )

    def truth(self, validation: bool) -> dict[str, str]:
        """Return the paths of the `source` maps that scans are made from, and of their `labels`."""
        if validation and (source := self.study.validation_source):
            folder = f"{self.study.prefix}subjects/{source}"
            return {"source": f"{folder}/scan/maps.npz", "labels": f"{folder}/labels.nii.gz"}
        folder = f"{self.study.prefix}phantom"
        return {"source": f"{folder}/source.npz", "labels": f"{folder}/atlas_labels.nii.gz"}

    def of(self, who: str, validation: bool) -> dict[str, Any]:
        """Return the settings with which one participant's scan is simulated.

        They are the deformation (`shape`), the `noise`, the planted `changes`, and whether the
        source is the `phantom`.
        """
        seed = [self.study.settings["seed"], text_hash(who)]
        if validation:
            settings = self.study.settings["validation"]
            shape = {
                "seed": seed,
                "size": settings["deformation"],
                "length": settings["smoothness"],
            }
            group = who.rpartition("-")[0]
            change = copies_changes(settings).get(group)
            changes = [change] if change else []
        else:
            settings = self.study.settings["phantom"]
            shape = {"seed": seed, "size": settings["deformation"], "length": 22, "pose": 0.05}
            group = self.study.groups[who]
            changes = [
                {key: value for key, value in change.items() if key != "group"}
                for change in settings["changes"]
                if change["group"] == group
            ]
        phantom = not (validation and self.study.validation_source)
        return {"shape": shape, "noise": settings["noise"], "changes": changes, "phantom": phantom}


def copies_changes(settings: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Return the change in the second group of each cohort of copies, by the cohort's name.

    `settings` are those under `validation`. A null cohort's change is empty.
    """
    changes: dict[str, dict[str, float]] = {
        f"fa{drop:g}": {"fa_drop": drop} for drop in settings["fa_drops"]
    }
    changes |= {f"turn{angle:g}": {"turn": angle} for angle in settings["turns"]}
    return changes | {f"null{n + 1}": {} for n in range(settings["null_cohorts"])}
