"""Parse BIDS-like file names, which hold `key-value` entities and then a suffix.

PyBIDS knows only the entities in its configuration, and nilearn's parser only strict names.
Pipelines invent entities, repeat them and put other words between them, so they are read here.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_NATIVE_SPACE = re.compile(
    r"t[12]w?|acpc|anat|native|orig(inal)?|individual|subj(ect)?|scanner|dwi(ref)?|diff(usion)?|b0",
    re.IGNORECASE,
)
_MAX_ENTITIES = 8  # bounds the 2**n stems that inheritance tries


def entities(text: str) -> dict[str, str]:
    """Return the value of each entity in a file name, by its key.

    If a key is repeated, its last value counts. The value of `desc` may hold underscores.
    """
    values = {}
    last_key = ""
    for word in text.partition(".")[0].split("_"):
        key, dash, value = word.partition("-")
        if dash and word != "space-RASMM":  # pyAFQ's word for millimetres, which names no space
            values[key] = value
            last_key = key
        elif last_key == "desc" and not dash and word != "dwi":
            values["desc"] += f"_{word}"
    return values


class Name(NamedTuple):
    """A file name is split into its entities and its suffix.

    `sub-01_space-T1w_dwi.nii` has the `entities` sub and space, and the `suffix` dwi.
    """

    entities: dict[str, str]
    suffix: str

    @classmethod
    def of(cls, path: Path) -> "Name":
        stem, _, suffix = path.name.partition(".")[0].rpartition("_")
        return cls(entities(stem), suffix)

    @property
    def space(self) -> str:
        return self.entities.get("space", "")

    @property
    def in_standard_space(self) -> bool:
        """Whether the name gives a space other than the participant's own."""
        return bool(self.space) and not _NATIVE_SPACE.fullmatch(self.space)


def inherited(series: Path, extension: str) -> Path | None:
    """Return the file with `extension` that a raw series inherits in BIDS, if there is one.

    That is the nearest file, up to the dataset's folder, that has the series' suffix and some of
    its entities. A processed series inherits nothing, since its vectors will have been rotated.
    """
    name = Name.of(series)
    if "sub" not in name.entities or {"space", "desc"} & name.entities.keys():
        return None
    subject = f"sub-{name.entities['sub']}"
    depth = next((n for n, folder in enumerate(series.parents[:3]) if folder.name == subject), -1)
    # The dataset's folder is one above the subject's. Without a subject's folder, depth is -1, and
    # only the series' own folder is searched.
    paths = (
        folder / f"{stem}{extension}"
        for folder in series.parents[: depth + 2]
        for stem in _stems_to_inherit_from(name)
    )
    return next((path for path in paths if path.is_file()), None)


def _stems_to_inherit_from(name: Name) -> Iterator[str]:
    """Yield each stem made of a subset of a name's entities and its suffix, largest first."""
    words = [f"{key}-{value}" for key, value in name.entities.items()][:_MAX_ENTITIES]
    for count in range(len(words), -1, -1):
        for subset in itertools.combinations(words, count):
            yield "_".join([*subset, name.suffix])
