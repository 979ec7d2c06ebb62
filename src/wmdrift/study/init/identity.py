"""Whose scan a file is, to judge by its name and its folders."""

import re
from collections import Counter
from pathlib import Path

from wmdrift.io import formats

Key = tuple[str, ...]  # the folders and the file name that tell one row from another

_BIDS = re.compile(r"(?:^|[_/])(sub-[^\W_][^_/.]*)(?:[_/](ses-[^_/.]+))?")
_WORDS = (  # of what a file holds, how it was acquired and what was done to it
    r"([LNR]T?\d_)?DT|dti(fit)?|tensors?|dtitk|fa|dwi|dmri|diff(usion)?|data|images|"
    r"run[_-]?\d+|(?-i:b([5-9]|\d\d)00)|dirs?[_-]?\d+|\d+dirs?|"
    r"raw|orig(inal)?|(un|pre)?proc(essed|essing)?|eddy|topup|(un|bias)?corr(ected)?|unwarped|"
    r"denoised?|degibbs(ed)?|unringed|unbiased|upsampled|merged|tortoise|final|temp|"
    r"tractseg(_output)?"
)
_SHORT_WORDS = (
    r"AP|PA|LR|RL|(?<!follow.)up|down|ecc?|moco|den|unr|bias|[37]T"  # alone, they may be initials
)
_ENDING = re.compile(rf"((^|[_. -])({_WORDS})|[_. -]({_SHORT_WORDS}))$", re.IGNORECASE)
_BEGINNING = re.compile(r"^(eddy|corrected|unwarped|preproc)[_.-]", re.IGNORECASE)
_GENERIC = re.compile(
    r"|t1w|[37]t|anat|code|scans|subjects|nifti|bids|rawdata|sourcedata|derivatives|"
    r"origdata|(my)?tbss|fsl|mrtrix3?|dipy|qsiprep|qsirecon|(py)?afq",
    re.IGNORECASE,
)
_VISIT = r"(ses-[^_]+|(ses|session|visit|tp|timepoint|wave)[_-]?\d+|baseline|follow[_-]?up\d*)"
_SESSION = re.compile(rf"(^|[_-]){_VISIT}$", re.IGNORECASE)


def bare(name: str) -> str:
    """Return what is left of a name without the words of its processing: P1 of P1_dwi_eddy."""
    while (shorter := _BEGINNING.sub("", _ENDING.sub("", name))) != name:
        name = shorter
    return name


def person(who: str) -> str:
    """Return an id without its session."""
    return _SESSION.sub("", who) or who


def bids_id(relative: Path) -> str | None:
    matches = [match.groups() for match in _BIDS.finditer(relative.as_posix())]
    return max(("_".join(filter(None, groups)) for groups in matches), key=len, default=None)


def folder_key(relative: Path) -> Key:
    """Return the folders that may name a group or a person, as dwi/ and derivatives/ do not."""
    key: Key = ()
    for name in map(bare, relative.parts):
        key = key if _GENERIC.fullmatch(name) else _extended(key, name)
    return key


def file_key(relative: Path) -> Key:
    if who := bids_id(relative):
        return (who,)
    place, name = folder_key(relative.parent), bare(formats.IMAGE_SUFFIX.sub("", relative.name))
    return place if place and name in ("AP", "PA", "LR", "RL") else _extended(place, name)


def _extended(key: Key, name: str) -> Key:
    if not name or (key and name.casefold() in (key[-1].casefold(), person(key[-1]).casefold())):
        return key
    if key and _SESSION.fullmatch(name):
        return (*key[:-1], f"{key[-1]}_{name}")
    return (*key, name)


def distinct(keys: list[Key]) -> list[str]:
    """Name each row by the end of its key, and by as much more as it takes to tell them apart."""
    names = [key[-1] if key else "scan" for key in keys]
    for depth in range(2, max(map(len, keys), default=0) + 1):
        counts = Counter(name.casefold() for name in names)
        shared = {person(name) for name, count in counts.items() if count > 1}
        names = [
            "_".join(key[-depth:]) or name if person(name.casefold()) in shared else name
            for key, name in zip(keys, names, strict=True)
        ]
    return names
