"""File names in the manner of BIDS: `key-value` entities, and then a suffix.

PyBIDS knows only the entities in its configuration, and nilearn's parser only strict names.
Pipelines invent entities, repeat them and put other words between them, so they are read here.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_OWN_SPACE = re.compile(
    r"t[12]w?|acpc|anat|native|orig(inal)?|individual|subj(ect)?|scanner|dwi(ref)?|diff(usion)?|b0",
    re.IGNORECASE,
)
_MOST_ENTITIES = 8


def entities(text: str) -> dict[str, str]:
    """Read a name's entities. The last of a repeated one counts; `desc` may hold underscores."""
    found, last = {}, ""
    for word in text.partition(".")[0].split("_"):
        key, dash, value = word.partition("-")
        if dash and word != "space-RASMM":  # that is pyAFQ's word for millimetres, and no space
            found[last := key] = value
        elif last == "desc" and not dash and word != "dwi":
            found["desc"] += f"_{word}"
    return found


class Name(NamedTuple):
    """`sub-01_space-T1w_dwi.nii` has the `entities` sub and space, and the `suffix` dwi."""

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
        return bool(self.space) and not _OWN_SPACE.fullmatch(self.space)


def inherited(series: Path, extension: str) -> Path | None:
    """Return the file that applies to a raw series by BIDS's principle of inheritance.

    That is the nearest, up to the dataset's folder, with the series' suffix and some of its
    entities. A processed series inherits nothing, since its vectors will have been rotated.
    """
    name = Name.of(series)
    if "sub" not in name.entities or {"space", "desc"} & name.entities.keys():
        return None
    subject = f"sub-{name.entities['sub']}"
    depth = next((n for n, folder in enumerate(series.parents[:3]) if folder.name == subject), -1)
    paths = (
        folder / f"{stem}{extension}"
        for folder in series.parents[: depth + 2]
        for stem in _more_general(name)
    )
    return next((path for path in paths if path.is_file()), None)


def _more_general(name: Name) -> Iterator[str]:
    """Give the stems that have some of a name's entities, those with most first."""
    words = [f"{key}-{value}" for key, value in name.entities.items()][:_MOST_ENTITIES]
    for count in range(len(words), -1, -1):
        for chosen in itertools.combinations(words, count):
            yield "_".join([*chosen, name.suffix])
